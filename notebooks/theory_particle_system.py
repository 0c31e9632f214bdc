# %% [markdown]
# # Theory: the general particle system
#
# The paper's theorems cover far more than one asset. We solve its general system, measure how fast
# the particles approach their limit, and try the examples of its introduction.
#
# The system, in $d$ dimensions, is
#
# $$ dX = H\big(t, X, Y, E[A_1(Y) \mid X]\big) \, dt + F\big(t, X, Y, E[A_2(Y) \mid X]\big) \, dW ,
# $$
#
# $$ dY = b(t, Y) \, dt + \sigma(t, Y) \, dB . $$
#
# `lsvcore.mckean_vlasov` takes those six functions and any estimator of the expectations.

# %% tags=["parameters"]
profile = "standard"
particle_counts = [32, 64, 128, 256, 512]
limit_particles = 8000
particles = 4000
steps = 40
repetitions = 12
seed = 1

# %% [markdown]
# ## The Lacker-Shkolnikov-Zhang system (Section 1)
#
# With independent $W$ and $B$, take
#
# $$ dX = -X \frac{h(Y)}{E[h(Y) \mid X]} \, dt + \sqrt{\frac{2 g(Y)}{E[g(Y) \mid X]}} \, dW ,
#    \qquad dY = -Y \, dt + \sqrt{2} \, dB . $$
#
# Given $X$, both ratios average to 1. So by Gyöngy's theorem $X$ has the law of a plain
# Ornstein-Uhlenbeck process, whatever $h$ and $g$ are, and a standard normal $X$ stays so. Dividing
# by the unconditional means, which are 1 here, does not achieve that.

# %%
import dataclasses

import numpy as np
import pandas as pd

from lsvcore import mckean_vlasov as mv
from lsvcore.study import claims, theory
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures.grids import panel_grid
from lsvcore.study.settings import DRIVER
from lsvcore.study.summaries import power_law, say


def h(y):
    return 1 - 0.8 * np.tanh(y)


def g(y):
    return 1 + 0.8 * np.tanh(y)


system = mv.System(
    H=lambda t, x, y, z: (
        -x * h(y) / np.maximum(z, 0.2)
    ),  # h and g are at least 0.2, so z should be.
    F=lambda t, x, y, z: np.sqrt(2 * g(y) / np.maximum(z, 0.2)),
    A1=h,
    A2=g,
    b=lambda t, y: -y,
    sigma=lambda t, y: np.sqrt(2),
)
unconditional = dataclasses.replace(
    system, H=lambda t, x, y, z: -x * h(y), F=lambda t, x, y, z: np.sqrt(2 * g(y)), A1=None, A2=None
)
with_constant = mv.WithPrior(mv.Gaussian(1.0), lambda x: np.ones(len(x)))
estimator, curves = mv.Ridge(with_constant, ridge=1e-4, centres=12), []


def run(system, count, seed, estimator=estimator, maturity=1.0, steps=steps):
    x0, y0 = np.random.default_rng(seed).standard_normal((count, 2)).T
    return mv.solve(
        system, x0, y0, maturity, steps, estimator=estimator, seed=seed, keep_paths=True
    )


for name, each in {"conditional": system, "unconditional": unconditional}.items():
    times, x, y = (
        array[:: steps // 2] for array in run(each, particles, seed, maturity=4, steps=5 * steps)
    )
    squares = x[..., 0].T ** 2
    curves.append(theory.mean_series("stationary", name, times, squares))
    if each is system:
        for side, chosen in {"Y < 0": y[-1, :, 0] < 0, "Y > 0": y[-1, :, 0] > 0}.items():
            print(f"E[X² | {side}] = {squares[chosen, -1].mean():.2f}")
curves.append(theory.series("stationary", "stationary law", times, 1.0))

# %% [markdown]
# $X$ keeps its law, but it is far from independent of $Y$.
#
# ## Propagation of chaos (Theorem 2.3)
#
# As $N$ grows, each particle should follow the path that it would take, on the same noise, if it
# knew the exact law. The theorem bounds two squared distances together, in one dimension by
#
# $$ E \sup_t |X^{N}_t - \hat X_t|^2 + \sup_t E \, W_2(\mu^N_t, \hat\mu_t)^2 \le C N^{-1/2} . $$
#
# We *couple* the runs: particle $n$ has the same start and the same noise whatever $N$ is, and a
# very large run stands for the limit. For the second term we pair the final cloud optimally with as
# many other particles of the large run.

# %%
smooth = dataclasses.replace(estimator, ridge=1e-2)  # The theorem is for a fixed penalty.
distances = {"paths": [], "Wasserstein": []}
for repetition in range(seed, seed + repetitions):
    limit = run(system, limit_particles, repetition, smooth)
    finals = np.hstack([limit.x[-1], limit.y[-1]])
    small = [run(system, count, repetition, smooth) for count in particle_counts]
    gaps = [each.x - limit.x[:, : each.x.shape[1]] for each in small]
    clouds = [np.hstack([each.x[-1], each.y[-1]]) for each in small]
    distances["paths"].append([(gap**2).max(axis=0).mean() for gap in gaps])
    distances["Wasserstein"].append(
        [theory.squared_wasserstein(c, finals[-len(c) :]) for c in clouds]
    )

for name, runs in distances.items():
    curves.append(curve := theory.mean_series("chaos", name, particle_counts, runs))
    exponent, error = power_law(curve.x, curve.y, curve.y_se)
    say(f"*{name}*: the fitted exponent is {exponent:.2f} ± {error:.2f}; the theorem's is −0.5.")
rate = curve.y[0] * (curve.x / curve.x[0]) ** -0.5
curves.append(theory.series("chaos", "the theorem's rate", particle_counts, rate))

# %% [markdown]
# ## Two dimensions, with a closed form
#
# Let $Y$ stay still, and $dX = u \, E[Y_1 + Y_2 \mid X] \, dt$ for a fixed vector $u$. Each $X_t$
# is then a function of $X_0$, and tells us no more about $Y$ than $X_0$ did. If $Y$ is $X_0 / 2$
# plus independent noise, the particles must move in straight lines:
#
# $$ X_t = X_0 + t \, u \, (X_{0,1} + X_{0,2}) / 2 . $$
#
# The solver does not know this. It regresses afresh at each step, with each kernel and each way of
# choosing centres.

# %%
u = np.array([1.0, -0.5])
drifting = mv.System(
    H=lambda t, x, y, z: z * u,
    F=lambda t, x, y, z: 0,
    A1=lambda y: y.sum(axis=1),
    b=lambda t, y: 0,
    sigma=lambda t, y: 0,
)
estimators = {
    "Gaussian, percentiles": mv.Ridge(mv.Gaussian(9.0), 1e-4, 36),
    "Gaussian, all points": mv.Ridge(mv.Gaussian(9.0), 1e-4, rule="all"),
    "Laplace, random centres": mv.Ridge(mv.Laplace(10.0), 1e-3, 36, rule="random"),
}


def miss(estimator, count, seed):
    x0, noise = np.random.default_rng(seed).standard_normal((2, count, 2))
    x = mv.solve(drifting, x0, x0 / 2 + noise / 2, 1.0, 10, estimator=estimator).x[-1]
    return np.sqrt(np.mean((x - x0 - u * x0.sum(axis=1, keepdims=True) / 2) ** 2))


for name, each in estimators.items():
    runs = [[miss(each, n, seed + r) for n in particle_counts] for r in range(repetitions)]
    curves.append(theory.mean_series("two dimensions", name, particle_counts, runs))

# %% [markdown]
# ## How a local average collapses (Section 1)
#
# Shrink the bandwidth of a Nadaraya-Watson estimate until each particle sees only itself. Then the
# estimate is that particle's own $Y$, the ratio $Y / m$ is 1, and the model is local volatility.
# The smile still fits perfectly, so nothing warns you. What gives it away is that realised variance
# no longer differs from path to path. Here $X$ is the log-spot, in the paper's flat 30% market.

# %%
lsv_system = mv.System(
    H=lambda t, x, y, z: -0.5 * 0.3**2 * y / z,
    F=lambda t, x, y, z: 0.3 * np.sqrt(y / z),
    A1=lambda y: y,
    A2=lambda y: y,
    b=lambda t, y: DRIVER.kappa * (DRIVER.theta - y),
    sigma=lambda t, y: DRIVER.eta * np.sqrt(y),
    correlation=DRIVER.rho,
    constrain=lambda y: np.maximum(y, DRIVER.floor),
)
bandwidths, start = np.logspace(-6, -1, 6), np.ones(200)


def variance_spread(bandwidth, seed):
    average = mv.LocalAverage(mv.Gaussian(bandwidth**2))
    paths = mv.solve(
        lsv_system,
        0 * start,
        DRIVER.y0 * start,
        1.0,
        50,
        estimator=average,
        seed=seed,
        keep_paths=True,
    )
    return (np.diff(paths.x, axis=0) ** 2).sum(axis=0).std()


runs = [[variance_spread(width, seed + r) for width in bandwidths] for r in range(repetitions)]
curves.append(theory.mean_series("collapse", "local average", bandwidths, runs))
# A sum of 50 squared normals, each of variance 0.09 / 50.
curves.append(theory.series("collapse", "local vol", bandwidths, 0.09 * np.sqrt(2 / 50)))

# %% [markdown]
# ## The figure

# %%
table = pd.concat(curves, ignore_index=True)
labels = {
    "stationary": ("Lacker, Shkolnikov and Zhang", "time", "E[X²] ± 2 s.e.", ""),
    "chaos": ("propagation of chaos", "particles N", "squared distance ± 2 s.e.", "xy"),
    "two dimensions": ("d = 2, against the closed form", "particles N", "RMS error ± 2 s.e.", "xy"),
    "collapse": ("the collapse to local vol", "bandwidth", "s.d. of realised variance", "x"),
}
exact = ["stationary law", "the theorem's rate", "local vol"]
figure = panel_grid(table, "The general particle system", labels, exact, columns=2)
sizes = f"{profile} profile: limit of {limit_particles:,} particles, {repetitions} runs"
save_result("theory_particle_system", figure, table, sizes=sizes)

# %% [markdown]
# In (b) both distances beat the theorem's rate. The paths converge like $1/N$ in mean square, the
# rate of a plain average. The Wasserstein term is the slow one, because any $N$ points cover a
# plane unevenly. It is what holds the theorem back, and option prices do not feel it. In (c) the
# two Gaussian curves coincide: 36 centres do as well as all the points.
#
# ## The paper's claims beside ours

# %%
claims.judge("theory_particle_system", table)

# %% [markdown]
# ## Exercises
#
# **1.** Make `h` equal to `g`. What happens to the two printed conditional moments?
#
# <details><summary>Answer</summary>
#
# Both become 1. Now $Y$ only changes the speed of $X$'s clock, which leaves a stationary law as it
# is, so $X$ and $Y$ stay independent and the conditional expectations are constants.
#
# </details>
#
# **2.** With 200 particles the collapse starts near a bandwidth of $10^{-3}$. Where would it start
# with 20,000?
#
# <details><summary>Answer</summary>
#
# Near $10^{-5}$. What counts is the bandwidth against the gap between neighbours, which is about
# the cloud's width over $N$.
#
# </details>
