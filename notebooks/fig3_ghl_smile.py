# %% [markdown]
# # Figure 3: kernel ridge against the local average
#
# The established particle method, by Guyon and Henry-Labordère, estimates the conditional
# expectation by a local average. The paper calibrates with only 1,000 particles by each method, and
# reports that the two smiles agree closely.
#
# **Assumes:** [Figure 1](fig1_smile_fit.ipynb), and the leverage and the two estimators of
# [Build it yourself](build_it_yourself.ipynb).

# %% [markdown]
# **On average both smiles are within about 50 bp of the market's, but they miss it in different
# ways.** At the `paper` profile they are 34 bp apart in the flat market and 19 bp in Heston's,
# averaged over the strikes, and that falls to 5 and 11 bp if we halve the local average's window,
# whose width the paper does not give.
#
# The top row is the paper's experiment, and the bottom row averages its error over many runs.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
particles = 1000
paths = 20_000
most_repeated_paths = 100_000  # For each run after the first.
steps = 500
repetitions = 8
reading_repetitions = 2  # Acts only in the audit.
seed = 1
# Your own settings: fields that replace the paper's, as in {"rho": 0.0}. The figure then says so,
# and gets no verdict. The text goes on describing the paper's settings.
driver = {}
heston = {}
black_scholes = {}
kernel = {}

# %% tags=["setup"]
# ruff: noqa: E501  (a picture's alt text stays on one line)
import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study.artifacts import save_result
from lsvcore.study.experiments import (
    LOCAL_AVERAGE,
    LOCAL_VOL,
    RIDGE,
    central_strikes,
    measures_misfit,
)
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import ANY_READING, BASELINE, labelled, with_changes
from lsvcore.study.summaries import excess_over, left_to_audit, summarise

driver, heston, black_scholes, kernel = with_changes(
    driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel
)
settings = {"driver": driver, "heston": heston, "black_scholes": black_scholes, "kernel": kernel}
markets = {"Black-Scholes": black_scholes, "Heston": heston}

# %% [markdown]
# ## The experiment
#
# The local average, or *Nadaraya-Watson* estimator, is a weighted mean of the variances $Y^n$ of
# the particles whose spots $X^n$ lie within a *bandwidth* $h$ of $x$:
#
# $$ E[Y \mid X = x] \approx
#    \frac{\sum_n Y^n \, w((X^n - x)/h)}{\sum_n w((X^n - x)/h)},
#    \qquad w(u) = (1 - u^2)^2 \text{ for } |u| < 1 . $$
#
# Kernel ridge instead fits one curve to the whole cloud. Our $h$ follows Guyon and
# Henry-Labordère's rule, as secondary sources report it. The code's `bandwidth` is a factor in that
# rule, 1.5 by default, and not $h$ itself.
#
# A smile read from 1,000 particles would be mostly noise. So we calibrate with them, store the
# leverage $L(t, x)$, and price with many fresh `paths`, which use that leverage and new noise. We
# use control variates too. The paper uses a million paths, which move along with the 1,000 but play
# no part in the regression. Local volatility needs no regression, so it shows the error of the time
# step and the pricing alone.
#
# The first run, which the top row shows, takes all the `paths`. The later ones serve only the mean,
# whose noise is nearly all the calibration's, so they take at most `most_repeated_paths`.

# %%
models = {
    RIDGE: (driver, kernel),
    LOCAL_AVERAGE: (driver, lsv.NadarayaWatson()),
    LOCAL_VOL: (lsv.ConstantVariance(), lsv.NadarayaWatson()),
}


@measures_misfit
def one_run(seed, market, method, paths):
    target, (variance, estimator) = markets[market], models[method]
    model = lsv.calibrate(target, variance, 1.0, particles, steps, estimator=estimator, seed=seed)
    return model.smile(central_strikes(target, 1.0, 13), paths=paths, seed=seed)


def repeat(task, points, repetitions):
    full, fewer = ([p | {"paths": n} for p in points] for n in (paths, most_repeated_paths))
    if paths <= most_repeated_paths:
        return replicate(task, full, repetitions=repetitions, seed=seed)
    first = replicate(task, full, repetitions=1, seed=seed)
    later = replicate(task, fewer, repetitions=repetitions, seed=seed).query("repetition > 0")
    return pd.concat([first, later], ignore_index=True)


points = [{"market": market, "method": method} for market in markets for method in models]
runs = repeat(one_run, points, repetitions)


# %% tags=["setup"]
def tabulate(runs):
    """The means over the runs. Gaps are taken run by run, since the models share their noise."""
    gaps = {
        f"less {other}": excess_over(runs, runs.method == other, "market", "strike", column="error")
        for other in runs.method[runs.method != RIDGE].unique()
    }
    keys = ["market", "maturity", "method", "reading", "strike", "market_vol"]
    table = summarise(runs.assign(maturity=1.0, **gaps), keys, "error", *gaps)
    first = runs[runs.repetition == 0][["model_vol", "std_error"]]
    table[["first_run_vol", "first_run_vol_se"]] = first.to_numpy()
    return labelled(table, **settings)


runs["reading"] = np.where(runs.method == RIDGE, BASELINE, ANY_READING)
table = tabulate(runs)
sizes = f"{profile} profile: N = {particles:,}, {paths:,} paths, M = {steps}, {repetitions} runs"
if paths > most_repeated_paths:
    sizes += f", with {most_repeated_paths:,} paths after the first"

# %% tags=["setup", "lead"] alt="Smiles from kernel ridge, the local average and local volatility in two markets, above their mean errors; kernel ridge is too high, most of all at high strikes."
figure = figures.smiles(table, "method", "{}", "Figure 3. Two estimators, and local volatility")
save_result("fig3_ghl_smile", figure, table, sizes=sizes)

# %% [markdown]
# ## Why is kernel ridge's smile too high on average?
#
# A path's variance is $L^2 Y = \sigma^2 \, Y / m$, where $\sigma$ is the local volatility and $m$
# is the estimate of $E[Y \mid X]$. The ratio $Y / m$ should average 1. But $1/m$ is convex: an
# estimate that is too low adds more than an equally high one takes away. So noise in $m$ alone
# should give too much variance.
#
# To test this, cut one large cloud into 30 small ones and fit each. The *excess variance* is the
# mean of $Y / m - 1$, which for a small fit we take over the particles that it has not seen.
# Averaging the fits *before* dividing removes their noise and keeps their bias.

# %%
model = measures_misfit(lsv.calibrate)(
    black_scholes, driver, 1.0, 30 * particles, steps, estimator=kernel, seed=seed
)
x, y = model.cloud.spot.to_numpy() / black_scholes.forward(1.0), model.cloud.variance.to_numpy()
parts = np.array_split(np.arange(len(x)), 30)
fits = np.array([kernel.fit(x[part], y[part])(x) for part in parts])
excess = y / np.maximum(fits, 1e-3) - 1  # The paper holds the estimate above 0.001.
fresh = pd.Series([np.delete(excess[i], part).mean() for i, part in enumerate(parts)])
averaged_first = (y / np.maximum(fits.mean(axis=0), 1e-3) - 1).mean()
print(f"excess variance from one small fit: {fresh.mean():.1%} ± {fresh.sem():.1%}")
print(f"from the average of the fits: {averaged_first:.1%}")

# %% [markdown]
# Averaging first all but removes the excess, so at this date it comes from the fits' noise. The
# local average errs in another pattern, which changes with its bandwidth: see exercise 2.
#
# ## Try it
#
# **1. Pen and paper.** Suppose that the estimate is $m (1 + e)$, where $m$ is right and $e$ is a
# small error with mean zero and standard deviation 0.15. By how much is a volatility of 30% too
# high?
#
# <details><summary>Answer</summary>
#
# $1 / (1 + e) \approx 1 - e + e^2$, whose mean is $1 + 0.15^2$. The variance is about 2.25% too
# high, and the volatility, its square root, half as much: 1.1% of 30%, or about 34 bp.
#
# </details>

# %% [markdown]
# **2.** What does a very wide window do? Calibrate to the flat market with
# `lsv.NadarayaWatson(bandwidth=30)`, and look at the smile. Expect a warning that the fit is poor.

# %%

# %% tags=["solution"]
# Solution
# It flattens the estimate toward the overall mean of Y. The leverage then no longer undoes the
# driver's own skew, and the model's smile is steeper than the market's.
wide = lsv.NadarayaWatson(bandwidth=30)
model = measures_misfit(lsv.calibrate)(black_scholes, driver, 1.0, 10_000, steps, estimator=wide)
measures_misfit(model.smile)(central_strikes(black_scholes, 1.0, 4)).round(3)

# %% [markdown]
# [The audit](audit_fig3_ghl_smile.ipynb) tries half the bandwidth, more particles, and other ways
# to read the paper's text.

# %% tags=["setup"]
left_to_audit("fig3_ghl_smile", reading_repetitions=reading_repetitions)

# %% [markdown]
# ---
#
# Previous: [Figure 2: is it more than local volatility?](fig2_quadratic_variation.ipynb)
#
# Next: [Figure 4: do the two estimators give the same paths?](fig4_ghl_quadratic_variation.ipynb)
