# %% [markdown]
# # Figure 5: how small can the penalty be?
#
# The paper's theorems need a positive ridge penalty, and their constants explode as it shrinks.
# Section 5 claims that the error does not: it falls with the penalty, and then stays level.

# %% tags=["parameters"]
profile = "standard"
ridges = [1e-9, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1.0]
particles = 100_000
steps = 500
repetitions = 12
seed = 1

# %% [markdown]
# ## What the penalty does
#
# At each step the estimate of $E[Y \mid X]$ is the function $f$ that minimises
#
# $$ \frac{1}{N} \sum_{n=1}^N \big( Y^n - f(X^n) \big)^2 + \lambda \, \| f \|^2 . $$
#
# The norm is large for a function that is tall or that wiggles. So a large $\lambda$ gives a smooth
# estimate, but one that is pulled toward zero. Here is one cloud, fitted three times.

# %%
import pandas as pd

import lsvcore as lsv
from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import BASELINE, DRIVER, ESTIMATOR, MARKETS
from lsvcore.study.summaries import excess_over, summarise

market = MARKETS["Black-Scholes"]
cloud = lsv.calibrate(market, DRIVER, 1.0, 10_000, steps, estimator=ESTIMATOR, seed=seed).cloud
spots = pd.Index([0.6, 0.8, 1.0, 1.2, 1.4], name="spot")
fits = {
    ridge: lsv.KernelRidge(ridge=ridge).fit(cloud.spot, cloud.variance) for ridge in (1e-9, 1e-2, 1)
}
pd.DataFrame({f"λ = {ridge:g}": fit(spots) for ridge, fit in fits.items()}, index=spots).round(4)

# %% [markdown]
# ## The figure
#
# The error is that of the one-year implied volatility at the money (strike 1). As in the paper, the
# bars are the standard deviation between runs. On the log axis a bar stops at a tenth of its mean.

# %%
shared = {"particles": particles, "steps": steps, "strikes": [1.0], "reading": BASELINE}
points = [
    {"market": market, "ridge": ridge, "centres": ESTIMATOR.centres, **shared}
    for market in MARKETS
    for ridge in ridges
]
runs = replicate(experiments.smile, points, repetitions=repetitions, seed=seed)
runs["excess"] = excess_over(runs, runs.ridge == min(ridges), "market")
table = summarise(runs, ["market", "ridge"], "abs_error", "error", "excess", "expectation_floored")

figure = figures.ridge_sweep(table)
sizes = f"{profile} profile: N = {particles:,}, M = {steps}, {repetitions} runs"
save_result("fig5_ridge", figure, table, sizes=sizes)

# %% [markdown]
# The level stretch on the left is mostly the Monte Carlo noise of $N$ particles, which no choice of
# $\lambda$ can remove.
#
# ## The paper's claims beside ours

# %%
claims.judge("fig5_ridge", table)

# %% [markdown]
# ## Exercises
#
# **1.** At the first step all particles are at one point. What does the estimator return there?
#
# <details><summary>Answer</summary>
#
# The kernel is 1 at its centre, so $f = c$ costs $(Y_0 - c)^2 + \lambda c^2$, and
# $c = Y_0 / (1 + \lambda)$. With $\lambda = 1$ the model starts with twice the right variance.
#
# </details>
#
# **2.** Add `1e-12` to `ridges`. Does the error blow up?
#
# <details><summary>Answer</summary>
#
# No. In double precision the kernel spans only about twenty distinct functions here, and $N$
# particles pin those down with no help from the penalty.
#
# </details>
