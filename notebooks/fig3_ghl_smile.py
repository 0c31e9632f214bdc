# %% [markdown]
# # Figure 3: kernel ridge against the local average
#
# The established particle method, by Guyon and Henry-Labordère, estimates the conditional
# expectation by a local average. Section 5 claims that kernel ridge gives the same smile, even when
# only 1,000 particles are used to calibrate.
#
# **Assumes:** the local average and kernel ridge, both in [Build it
# yourself](build_it_yourself.ipynb). A *reading* is one way to take the paper's text where it
# allows several: of the kernel's width, the time step, the solver or the tails.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
particles = 1000
paths = 20_000
steps = 500
repetitions = 8
reading_repetitions = 2
seed = 1
# Your own settings: fields that replace the paper's, as in {"rho": 0.0}. The figure then says so,
# and passes no verdict. The text goes on describing the paper's settings.
driver = {}
heston = {}
black_scholes = {}
kernel = {}

# %% [markdown]
# ## One run
#
# The Nadaraya-Watson estimator averages the $Y$ of the particles within a *bandwidth* $h$ of $x$:
#
# $$ E[Y \mid X = x] \approx
#    \frac{\sum_n Y^n \, w((X^n - x)/h)}{\sum_n w((X^n - x)/h)},
#    \qquad w(u) = (1 - u^2)^2 \text{ for } |u| < 1 . $$
#
# It is local, while kernel ridge fits one curve to the whole cloud. Its bandwidth and knots follow
# Guyon and Henry-Labordère as secondary sources report them.
#
# A smile read from 1,000 particles would be mostly noise. So we calibrate with them, freeze the
# leverage, and price with many fresh paths. In the paper the extra paths move along with the 1,000
# but play no part in the regression, which comes to the same thing.

# %%
import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study import claims
from lsvcore.study.artifacts import save_result
from lsvcore.study.claims.smiles import HALF_BANDWIDTH
from lsvcore.study.experiments import (
    LOCAL_AVERAGE,
    LOCAL_VOL,
    RIDGE,
    central_strikes,
    measures_misfit,
)
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import (
    ANY_READING,
    BASELINE,
    FLAT_TAILS,
    READINGS,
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


def calibrated(seed, market, method, particles, reading=BASELINE):
    options = read_as(reading, kernel) if method == RIDGE else {"estimator": lsv.NadarayaWatson()}
    variance = lsv.ConstantVariance() if method == LOCAL_VOL else driver
    return lsv.calibrate(
        market_named(market), variance, 1.0, particles, steps, seed=seed, **options
    )


@measures_misfit
def one_run(seed, paths, **case):
    model = calibrated(seed, **case)
    return model.smile(central_strikes(model.market, 1.0, 13), paths=paths, seed=seed)


one_run(seed, paths, market="Heston", method=LOCAL_AVERAGE, particles=particles)[::4].round(4)

# %% [markdown]
# Fresh paths use control variates by default, so that `std_error` is small. It covers only the
# pricing paths. The leverage has noise of its own, from the few particles, and it takes
# repeated calibrations to see it.
#
# ## The figure
#
# The top row is the paper's figure, from one calibration. Its bars are the scatter between runs,
# which has both kinds of noise. The bottom row averages over many. The local-volatility model needs
# no regression, so its error is that of the time step alone.
#
# Beyond the cloud the local average is held flat, while a sum of bells falls to zero. That is
# the paper's (4.4), but it makes the comparison unequal, so we draw kernel ridge both ways:
# `KernelRidge(tails="flat")` holds it flat from the same points. The paper does not give the local
# average's bandwidth, so we try half of ours too.

# %%
drawn = [(RIDGE, BASELINE), (RIDGE, FLAT_TAILS), (LOCAL_AVERAGE, ANY_READING)]
drawn.append((LOCAL_VOL, ANY_READING))
others = [(RIDGE, reading) for reading in READINGS if (RIDGE, reading) not in drawn]


def sweep(cases, repetitions, particles=particles):
    shared = {"particles": particles, "paths": paths}
    points = [
        {"market": market, "method": method, "reading": reading, **shared}
        for market in names
        for method, reading in cases
    ]
    return replicate(one_run, points, repetitions=repetitions, seed=seed).assign(maturity=1.0)


@measures_misfit
def narrower(seed, market, particles, paths):
    estimator, target = lsv.NadarayaWatson(bandwidth=0.75), market_named(market)
    model = lsv.calibrate(target, driver, 1.0, particles, steps, estimator=estimator, seed=seed)
    return model.smile(central_strikes(target, 1.0, 13), paths=paths, seed=seed)


points = [{"market": market, "particles": particles, "paths": paths} for market in names]
halved = replicate(narrower, points, repetitions=repetitions, seed=seed)
halved = halved.assign(maturity=1.0, method=HALF_BANDWIDTH, reading=ANY_READING)
runs = [sweep(drawn, repetitions), sweep(others, reading_repetitions), halved]
runs = pd.concat(runs, ignore_index=True)
compared = [LOCAL_AVERAGE, HALF_BANDWIDTH, LOCAL_VOL]
for other in compared:  # Run by run, since the models share their noise.
    runs[f"less {other}"] = excess_over(
        runs, runs.method == other, "market", "strike", column="error"
    )
keys = ["market", "maturity", "method", "reading", "strike", "market_vol"]
table = summarise(runs, keys, "error", *(f"less {other}" for other in compared))
first = runs[runs.repetition == 0]
table["first_run_vol"], table["first_run_vol_se"] = first[["model_vol", "std_error"]].to_numpy().T
table = labelled(table, driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel)

shown = table[table.reading.isin([BASELINE, FLAT_TAILS, ANY_READING])]
shown = shown.assign(method=shown.method.mask(shown.reading == FLAT_TAILS, f"{RIDGE}, flat tails"))
figure = figures.smiles(shown, "method", "{}", "Figure 3. Two estimators, and local volatility")
sizes = f"{profile} profile: N = {particles:,}, {paths:,} paths, M = {steps}, {repetitions} runs"
save_result("fig3_ghl_smile", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours
#
# The threshold is that of Figure 1's match, and so is the statistic: the mean gap over the strikes.
# The second table has that gap under each reading, with ✓ inside the threshold, ✗ outside and ? for
# too noisy.

# %%
claims.judge("fig3_ghl_smile", table)

# %%
claims.by_reading("fig3_ghl_smile", table)

# %% [markdown]
# The paper shows one run, which has the calibration's noise as well. Here is the same gap run by
# run, in bp, beside that of the mean smiles with ten times the particles.

# %%
more = sweep(drawn, reading_repetitions, 10 * particles)


def gaps(runs, by):
    """Kernel ridge's mean gap over the strikes to each other model."""
    own = runs[runs.reading.isin([BASELINE, ANY_READING])]
    errors = 1e4 * own.pivot_table("error", [*by, "strike"], "method")
    return errors.sub(errors.pop(RIDGE), axis="index").abs().groupby(by).mean()


single = gaps(runs, ["market", "repetition"]).groupby("market")
cases = {"one run, median": single.median(), "one run, best": single.min()}
cases |= {"mean smiles": gaps(runs, ["market"]), "mean smiles, 10 N": gaps(more, ["market"])}
pd.concat(cases, axis="columns").round()

# %% [markdown]
# ## Why is kernel ridge's smile too high in the wings?
#
# A path's variance is multiplied by $Y / m$, which should average 1. But $1/m$ is convex: an
# estimate that is too low adds more than an equally high one takes away. If that is the cause, then
# averaging many small fits *before* dividing should end it, since that removes their noise and
# keeps their bias. We try it on one large cloud, which stands for the fresh paths.

# %%
large = measures_misfit(calibrated)(seed, "Black-Scholes", RIDGE, 30 * particles).cloud
x, y = large.spot.to_numpy() / black_scholes.forward(1.0), large.variance.to_numpy()
parts = np.array_split(np.arange(len(x)), 30)
fits = np.array([kernel.fit(x[part], y[part])(x) for part in parts])
ratio = y / np.maximum(fits, 1e-3)
excess = {
    "on fresh particles": [np.delete(ratio[i], part).mean() for i, part in enumerate(parts)],
    "on the fit's own particles": [ratio[i, part].mean() for i, part in enumerate(parts)],
    "on all, with the fits averaged first": [(y / np.maximum(fits.mean(axis=0), 1e-3)).mean()],
}
rows = {name: 100 * (pd.Series(values) - 1).agg(["mean", "sem"]) for name, values in excess.items()}
pd.DataFrame(rows).T.rename_axis("excess variance, %").round(1)

# %% [markdown]
# Averaging first all but ends it. The local average is off too, by another pattern, which comes
# from its smoothing: half the bandwidth brings it toward kernel ridge, and exercise 1 goes the
# other way.
#
# ## Exercises
#
# **1.** What does a very wide window do? Try `lsv.NadarayaWatson(bandwidth=30)`.

# %% tags=["solution"]
# It flattens the estimate toward the overall mean of Y. The leverage then no longer undoes the
# driver's own skew, and the model's smile is steeper than the market's.
wide = lsv.NadarayaWatson(bandwidth=30)
model = measures_misfit(lsv.calibrate)(black_scholes, driver, 1.0, 10_000, steps, estimator=wide)
measures_misfit(model.smile)(central_strikes(black_scholes, 1.0, 4)).round(3)

# %% [markdown]
# **2.** In that last table, why do a fit's own particles get less excess variance than fresh ones?
#
# <details><summary>Answer</summary>
#
# The table shows that they do. Our guess at why: they made the estimate. Where it is low by chance,
# their own $Y$ is low too, so $Y / m$ stays near 1. A smile read from them hides the fault.
#
# </details>

# %% [markdown]
# ---
#
# Previous: [Figure 2: is it more than local volatility?](fig2_quadratic_variation.ipynb)
#
# Next:
# [Figure 4: do the two estimators give the same paths?](fig4_ghl_quadratic_variation.ipynb)
