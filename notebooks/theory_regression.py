# %% [markdown]
# # Theory: kernel ridge as a conditional expectation
#
# Sections 2 to 4 of the paper rest on one regression. We run it on cases with a closed form, and
# measure what the theorems state: its error, its smoothness in the data, and what a prior buys.
#
# A kernel $k$ defines a space of functions, the RKHS, made of sums of bells $k(z, \cdot)$. Its norm
# $\|f\|$ is small for a low, smooth function, and a single bell has norm 1. In place of
# $m(x) = E[A(Y) \mid X = x]$ the paper uses
#
# $$ m^\lambda = \text{the } f \text{ that minimises} \quad
#    E\big(A(Y) - f(X)\big)^2 + \lambda \|f\|^2 . $$

# %% tags=["parameters"]
profile = "standard"
sample_size = 20_000
repetitions = 20
seed = 1

# %% [markdown]
# ## The price of the penalty (Theorem 3.5 and Corollary 3.6)
#
# Averaging against the kernel is an operator, with eigenfunctions $a_n$ and eigenvalues $\sigma_n$.
# The penalty shrinks the part of $m$ along $a_n$ by $\sigma_n / (\sigma_n + \lambda)$, so
#
# $$ E\big(m(X) - m^\lambda(X)\big)^2
#    = \sum_n \frac{\lambda^2}{(\sigma_n + \lambda)^2} \langle m, a_n \rangle^2 . $$
#
# If $m$ is itself in the RKHS, the root of this is at most $\sqrt{\lambda} \, \|m\| / 2$. For a
# normal $X$ and a Gaussian kernel the $a_n$ are Hermite functions, so the sum is known. We try one
# bell, which is in the RKHS, and a step, which is not. Evenly spaced quantiles of $X$, with no
# noise in $Y$, stand for an infinite sample.

# %%
import numpy as np
import pandas as pd
from scipy.special import ndtri

import lsvcore as lsv
from lsvcore import mckean_vlasov as mv
from lsvcore import reference
from lsvcore.study import claims, theory
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures.grids import panel_grid
from lsvcore.study.settings import DRIVER, ESTIMATOR, MARKETS

random, curves = np.random.default_rng(seed), []
kernel, ridges = mv.Gaussian(variance=1.0), np.logspace(-4, 0, 9)
x = ndtri((np.arange(sample_size) + 0.5) / sample_size)
eigenvalues, eigenfunctions = theory.gaussian_spectrum(1.0, x)


def rms(values):
    return np.sqrt(np.mean(values**2))


for panel, m in {"in the RKHS": np.exp(-((x - 0.5) ** 2) / 2), "a step": np.sign(x)}.items():
    errors = [rms(mv.Ridge(kernel, ridge, 40).fit(x, m)(x) - m) for ridge in ridges]
    parts = (eigenfunctions[:25] @ m / sample_size) ** 2
    beyond = max(np.mean(m**2) - parts.sum(), 0)  # Along later a_n the penalty removes everything.
    shrinkage = (ridges[:, None] / (eigenvalues[:25] + ridges[:, None])) ** 2
    curves.append(theory.series(panel, "fit", ridges, errors))
    curves.append(
        theory.series(panel, "spectral formula", ridges, (shrinkage @ parts + beyond) ** 0.5)
    )
curves.append(theory.series("in the RKHS", "bound", ridges, np.sqrt(ridges) / 2))

# %% [markdown]
# ## Smoothness in the data (Theorem 2.4)
#
# The true conditional expectation can jump when the law $\mu$ of $(X, Y)$ barely moves. That is why
# the calibration equation is hard. The penalised one cannot:
#
# $$ | m^\lambda(x; \mu) - m^\lambda(x'; \nu) | \le C_1 W_1(\mu, \nu) + C_2 |x - x'| , $$
#
# $$ C_1 = \Big( \frac{D}{\lambda^2} + \frac{1}{\lambda} \Big) D^2 \|A\| , \qquad
#    C_2 = \frac{D^2 \|A\|}{\lambda} . $$
#
# The Wasserstein distance $W_1$ is the mean distance that points must move to turn $\mu$ into
# $\nu$. $D^2$ bounds the kernel's derivatives, and is 2 here. For $A = \tanh$, the height plus the
# slope is $\|A\| = 2$. We nudge each point of a small sample in turn, and keep the worst case.

# %%
x = random.standard_normal(40)
y = x + random.standard_normal(40)
measured = [theory.lipschitz_constants(mv.Ridge(kernel, r, rule="all"), x, y) for r in ridges]
constants = {
    "in the measure": np.array(measured)[:, 0],
    "in x": np.array(measured)[:, 1],
    "C₁": (np.sqrt(2) / ridges**2 + 1 / ridges) * 2 * 2,
    "C₂": 2 * 2 / ridges,
}
curves += [theory.series("Lipschitz", name, ridges, values) for name, values in constants.items()]

# %% [markdown]
# ## What a prior buys (Section 1)
#
# If you expect $m$ to look like some $f$, use the kernel $k(x, z) + f(x) f(z)$. Multiples of $f$
# then cost little, and the bells need only fit what is left. Here $m(x) = e^{-x} + 0.2 \sin 2x$.

# %%
kernels = {
    "Gaussian": kernel,
    "Laplace": mv.Laplace(scale=3.0),
    "Gaussian, prior exp(−x)": mv.WithPrior(kernel, lambda x: np.exp(-x)),
    "Gaussian, wrong prior sin 5x": mv.WithPrior(kernel, lambda x: np.sin(5 * x)),
}
sizes, test = [25, 50, 100, 200, 400], ndtri((np.arange(500) + 0.5) / 500)


def target(x):
    return np.exp(-x) + 0.2 * np.sin(2 * x)


def error(kernel, size, repetition):
    x, noise = np.random.default_rng([seed, repetition]).standard_normal((2, size))
    fit = mv.Ridge(kernel, 0.1 / size, rule="all").fit(x, target(x) + 0.3 * noise)
    return rms(fit(test) - target(test))


for name, each in kernels.items():
    runs = [[error(each, size, run) for size in sizes] for run in range(repetitions)]
    curves.append(theory.mean_series("prior", name, sizes, runs))

# %% [markdown]
# ## Why we do not solve the printed equations (Section 4.1)
#
# With $K_{nj} = k(X^n, Z_j)$ and $R_{ij} = k(Z_i, Z_j)$ the paper solves
#
# $$ (K^\top K + N \lambda R) \, \beta = K^\top G . $$
#
# The penalty would help if it were $N \lambda I$, but $R$ is singular in just the directions in
# which $K^\top K$ is. And forming $K^\top K$ squares the condition number. A harmless test shows
# it: shuffle the particles, which changes nothing but the rounding, and solve again. `lsvcore`
# first changes to a basis in which $R$ is the identity.

# %%
model = lsv.calibrate(MARKETS["Black-Scholes"], DRIVER, 1.0, sample_size, 100, estimator=ESTIMATOR)
X, G = model.cloud.spot.to_numpy(), model.cloud.variance.to_numpy()
order, counts = random.permutation(sample_size), [2, 3, 5, 7, 10, 20, 50, 100]


def printed(X, G, L):
    Z = np.quantile(X, np.arange(1, L + 1) / (L + 1), method="hazen")[:, None]
    k = mv.Gaussian(0.1)
    K = k(X[:, None], Z)
    matrix = K.T @ K + len(X) * 1e-9 * k(Z, Z)
    beta = np.linalg.solve(matrix, K.T @ G)
    return (lambda x: k(x[:, None], Z) @ beta), np.linalg.cond(matrix)


solvers = {
    "as printed": lambda X, G, L: printed(X, G, L)[0],
    "in R's eigenvectors": lambda X, G, L: reference.kernel_ridge(X, G, lsv.KernelRidge(centres=L)),
}
for name, solver in solvers.items():
    gaps = [rms(solver(X, G, L)(X) - solver(X[order], G[order], L)(X)) / G.mean() for L in counts]
    curves.append(theory.series("shuffle", name, counts, np.maximum(gaps, 1e-17)))
curves.append(
    theory.series("condition", "as printed", counts, [printed(X, G, L)[1] for L in counts])
)
curves.append(theory.series("condition", "all digits lost", counts, 1 / np.finfo(float).eps))

# %% [markdown]
# ## The figure

# %%
table = pd.concat(curves, ignore_index=True)
labels = {
    "in the RKHS": ("m is one bell", "ridge λ", "RMS error", "xy"),
    "a step": ("m is a step", "ridge λ", "RMS error", "xy"),
    "Lipschitz": ("Lipschitz constants", "ridge λ", "constant", "xy"),
    "prior": ("a prior in the kernel", "sample size", "RMS error ± 2 s.e.", "xy"),
    "condition": ("the printed matrix", "centres L", "condition number", "xy"),
    "shuffle": ("change on shuffling the particles", "centres L", "relative RMS", "xy"),
}
exact = ["spectral formula", "bound", "C₁", "C₂", "all digits lost"]
figure = panel_grid(table, "Kernel ridge regression, measured", labels, exact)
sizes = f"{profile} profile: {sample_size:,} points, {repetitions} runs in (d)"
save_result("theory_regression", figure, table, sizes=sizes)

# %% [markdown]
# **(a, b)** The formula holds in both cases, but only a function in the RKHS converges quickly.
# **(c)** The theorem's constants are safe, and very pessimistic. **(d)** A good guess helps most in
# the tails, where data are few, and a wrong one costs little. **(e, f)** From about ten centres on,
# the printed system has no correct digit left in $\beta$, and its fit depends on the rounding.
#
# ## The paper's claims beside ours

# %%
claims.judge("theory_regression", table)

# %% [markdown]
# ## Exercises
#
# **1.** Derive the bound in (a) from the spectral formula.
#
# <details><summary>Answer</summary>
#
# Since $(\sigma + \lambda)^2 \ge 4 \sigma \lambda$, each factor is at most $\lambda / (4\sigma_n)$.
# And $\sum_n \langle m, a_n \rangle^2 / \sigma_n$ is $\|m\|^2$.
#
# </details>
#
# **2.** Panels (a) and (b) say that a smaller $\lambda$ is always better. What do they leave out?
#
# <details><summary>Answer</summary>
#
# Noise. With a finite, noisy sample a small $\lambda$ lets the fit follow the noise, which is the
# growing sensitivity in (c).
#
# </details>
