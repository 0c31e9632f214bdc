# %% [markdown]
# # Figure 5: how small can the penalty be?
#
# The paper's theorems need a positive ridge penalty, and their constants explode as it shrinks.
# Section 5 claims that the error does not: it falls with the penalty, and then stays level.
#
# **Assumes:** the penalty $\lambda$, as [Build it yourself](build_it_yourself.ipynb) introduces it,
# and the readings of [Figure 3](fig3_ghl_smile.ipynb).

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
ridges = [1e-15, 1e-9, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1.0]
particles = 50_000
steps = 500
repetitions = 5
reading_repetitions = 2
seed = 1
# Your own settings: fields that replace the paper's, as in {"rho": 0.0}. The figure then says so,
# and passes no verdict. The text goes on describing the paper's settings.
driver = {}
heston = {}
black_scholes = {}
kernel = {}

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
import dataclasses

import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study import claims
from lsvcore.study.artifacts import save_result
from lsvcore.study.experiments import (
    measures_misfit,
)
from lsvcore.study.figures import lessons
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import (
    BASELINE,
    LSTSQ,
    SOLVE,
    labelled,
    read_as,
    with_changes,
)
from lsvcore.study.summaries import excess_over, summarise

driver, heston, black_scholes, kernel = with_changes(
    driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel
)
names = ["Black-Scholes", "Heston"]


def market_named(name):
    return {"Black-Scholes": black_scholes, "Heston": heston}[name]


cloud = measures_misfit(lsv.calibrate)(
    black_scholes, driver, 1.0, 10_000, steps, estimator=kernel, seed=seed
).cloud
x, y = cloud.spot.to_numpy() / black_scholes.forward(1.0), cloud.variance.to_numpy()
fits = {
    f"λ = {each:g}": [dataclasses.replace(kernel, ridge=each).fit(x, y)] for each in (1e-9, 1e-2, 1)
}
lessons.refits("One cloud, three penalties", x, y, fits)

# %% [markdown]
# ## The figure
#
# The error is that of the one-year implied volatility at the money (strike 1). As in the paper, the
# bars are the standard deviation between runs. On the log axis a bar stops at a tenth of its mean.
# The paper's sweep stops at $10^{-9}$. Ours goes on to where double precision loses the penalty.
#
# Our solver is a stable form of the paper's (4.3). The paper does not say how it solved that
# system, which is [singular in double precision](theory_regression.ipynb). So at the small
# penalties we also hand it, as printed, to NumPy's `lstsq` and to its `solve`.


# %%
@measures_misfit
def one_run(seed, market, ridge, reading=BASELINE):
    target, options = (
        market_named(market),
        read_as(reading, dataclasses.replace(kernel, ridge=ridge)),
    )
    model = lsv.calibrate(target, driver, 1.0, particles, steps, seed=seed, **options)
    smile = model.smile([target.spot], variance_reduction=False).iloc[0]
    floored = model.counts.expectation_floor / model.counts.particle_steps
    errors = {"error": smile.error, "abs_error": abs(smile.error), "std_error": smile.std_error}
    return errors | {"expectation_floored": floored}


def sweep(readings, ridges, repetitions):
    points = [
        {"market": market, "reading": reading, "ridge": ridge}
        for market in names
        for reading in readings
        for ridge in sorted({*ridges, kernel.ridge})
    ]
    return replicate(one_run, points, repetitions=repetitions, seed=seed)


small = [ridge for ridge in ridges if ridge <= 1e-6]
runs = [sweep([BASELINE], ridges, repetitions), sweep([LSTSQ, SOLVE], small, reading_repetitions)]
runs = pd.concat(runs, ignore_index=True)
runs["excess"] = excess_over(runs, runs.ridge == kernel.ridge, "market", "reading")
columns = ["abs_error", "error", "excess", "expectation_floored", "std_error"]
table = summarise(runs, ["market", "reading", "ridge"], *columns)
table = labelled(table, driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel)

figure = figures.ridge_sweep(table)
sizes = f"{profile} profile: N = {particles:,}, M = {steps}, {repetitions} runs"
sizes += f" ({reading_repetitions} as printed)"
save_result("fig5_ridge", figure, table, sizes=sizes)

# %% [markdown]
# ## What is the level stretch on the left?
#
# Even a perfect model would show an error here: that of averaging $N$ payoffs, which is
# $\sqrt{2/\pi}$ standard errors. This table, in bp and at the paper's penalty, sets that beside
# the error that we see. What is beyond it is the method's own.

# %%
level = table[table.ridge == kernel.ridge].set_index(["market", "reading"])
parts = {"error": level.abs_error, "its s.e.": level.abs_error_se, "bias": level.error}
parts["sampling alone"] = np.sqrt(2 / np.pi) * level.std_error
(1e4 * pd.DataFrame(parts)).sort_index().round(1)

# %% [markdown]
# ## The paper's claims beside ours
#
# The paper's points are means of 100 runs, so they can show a change of 15%. The verdicts are for
# our solver. With `solve` the error rises again below $10^{-6}$.

# %%
claims.judge("fig5_ridge", table)

# %%
claims.by_reading("fig5_ridge", table).T

# %% [markdown]
# ## Exercises
#
# **1.** At the first step all particles are at one point. What does the estimator return there?

# %% tags=["solution"]
# The kernel is 1 at its centre, so f = c costs (Y - c)² + λ c², and c = Y / (1 + λ). With λ = 1 the
# model starts with twice the right variance.
float(lsv.KernelRidge(ridge=1).fit([1.0, 1.0], [driver.y0, driver.y0])(1.0) / driver.y0)

# %% [markdown]
# **2.** Move $\lambda$ by one part in a million. How far does each solver's fit move?

# %% tags=["solution"]
# The problem has hardly changed, so what moves is rounding. Runs with `solve` can agree only in
# distribution: another machine will give other numbers.
for solver in ("stable", "lstsq", "solve"):
    one, other = (
        dataclasses.replace(kernel, solver=solver, ridge=factor * kernel.ridge).fit(x, y)(x)
        for factor in (1, 1 + 1e-6)
    )
    print(f"{solver:>6}: {np.std(one - other) / y.mean():.0e} of the mean of Y")

# %% [markdown]
# ---
#
# Previous:
# [Figure 4: do the two estimators give the same paths?](fig4_ghl_quadratic_variation.ipynb)
#
# Next: [Figure 6: how fast does the error fall with more particles?](fig6_particles.ipynb)
