# %% [markdown]
# # Figure 8: are the two floors needed?
#
# The paper holds the variance above a floor $\varepsilon_{CIR}$, and its estimated conditional
# expectation above a floor $\varepsilon$, both 0.001. It reports that the smile may be missed when
# either is too small or too large, and calls $\varepsilon$ the less critical.
#
# **Assumes:** the control variates of [Figure 1](fig1_smile_fit.ipynb), and the loop of
# [Build it yourself](build_it_yourself.ipynb), whose `floor` was both of these.

# %% [markdown]
# **The floor on the estimate is essential, and the floor on the variance matters far less: the
# reverse of the paper's ranking.** At the `paper` profile, lowering $\varepsilon$ alone from 0.001
# to $10^{-8}$ raises the smile error in Heston's market from 4 bp to over 1,000. Doing the same to
# $\varepsilon_{CIR}$ raises it from 1 to 26 bp in the flat market, so both floors are needed, as
# the paper says.
#
# The *smile error* here is the size of the bias in the one-year implied volatility, priced with
# control variates and averaged over 13 strikes. Once the fit has broken down, its exact size means
# little: the plain average then has no implied volatility at half the strikes.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
levels = [1e-8, 1e-5, 1e-3, 1e-2, 1e-1]
particles = 50_000
steps = 500
repetitions = 3
reading_particles = 10_000  # Acts only in the audit.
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
import dataclasses

import pandas as pd

import lsvcore as lsv
from lsvcore.study.artifacts import save_result
from lsvcore.study.experiments import (
    central_strikes,
    measures_misfit,
)
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import (
    BASELINE,
    labelled,
    with_changes,
)
from lsvcore.study.summaries import left_to_audit, summarise

driver, heston, black_scholes, kernel = with_changes(
    driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel
)
settings = {"driver": driver, "heston": heston, "black_scholes": black_scholes, "kernel": kernel}
markets = {"Black-Scholes": black_scholes, "Heston": heston}

# %% [markdown]
# ## The experiment
#
# After each step a variance $Y$ below $\varepsilon_{CIR}$ is set to that floor, which is named
# after the paper's driver, a Cox-Ingersoll-Ross process. Likewise, an estimate $m$ of $E[Y \mid X]$
# below $\varepsilon$ is set to $\varepsilon$ before anything is divided by it. With $\sigma$ the
# market's local volatility,
#
# $$ Y \leftarrow \max(Y, \varepsilon_{CIR}), \qquad
#    dX = \sigma(t, X) \sqrt{\frac{Y}{\max(m, \varepsilon)}} \; X \, dW . $$
#
# We move one floor, then the other, then both. The paper's text names neither its levels nor its
# market. The figure has our levels in Heston's market, by plain averages, and a curve stops where
# no volatility gives the model's price.


# %%
@measures_misfit
def one_run(seed, market, on_y=driver.floor, on_estimate=1e-3, estimator=kernel):
    target, floored = markets[market], dataclasses.replace(driver, floor=on_y)
    options = {"estimator": estimator, "expectation_floor": on_estimate, "seed": seed}
    model = lsv.calibrate(target, floored, 1.0, particles, steps, **options)
    strikes, counts = central_strikes(target, 1.0, 13), model.counts
    return model.smile(strikes, variance_reduction=False).assign(
        reduced_error=model.smile(strikes).error,  # With control variates.
        y_floored=counts.variance_floor / counts.particle_steps,
        expectation_floored=counts.expectation_floor / counts.particle_steps,
    )


moves, sweeps = {"ε_CIR": ["on_y"], "ε": ["on_estimate"], "both": ["on_y", "on_estimate"]}, []
for varied, floors in moves.items():
    base = {"on_y": driver.floor, "on_estimate": 1e-3}
    points = [{"market": m} | base | dict.fromkeys(floors, at) for m in markets for at in levels]
    runs = replicate(one_run, points, repetitions=repetitions, seed=seed)
    sweeps.append(runs.assign(varied=varied, level=runs[floors[0]]))


# %% tags=["setup"]
def tabulate(runs):
    keys = ["reading", "varied", "market", "level", "strike", "market_vol"]
    columns = ["model_vol", "error", "y_floored", "expectation_floored", "reduced_error"]
    return labelled(summarise(runs, keys, *columns), **settings)


runs = pd.concat(sweeps).assign(reading=BASELINE)
table = tabulate(runs)
sizes = f"{profile} profile: N = {particles:,}, M = {steps}, {repetitions} runs"

# %% tags=["setup", "lead"] alt="Three panels of smiles at five levels of the floors: they all lie on the market's when only the variance's floor moves, and leave it when the estimate's floor does."
shown = table[table.market == "Heston"].drop(columns="model_vol_se")
shown = shown.assign(
    panel="varying " + shown.varied.replace("ε_CIR", r"$\varepsilon_{CIR}$"),
    curve=shown.level.map("floor {:g}".format),
)
title = "Figure 8. The one-year smile in Heston's market under different floors"
figure = figures.by_strike(
    title, shown, "model_vol", "mean implied vol (%)", 100, ("market_vol", "market")
)
save_result("fig8_truncation", figure, table, sizes=sizes)

# %% [markdown]
# Here is the smile error in each of those cases, in bp. It uses control variates, so where the fit
# has failed it need not be the gap that the figure shows.

# %%
errors = table.assign(bp=1e4 * table.reduced_error.abs()).query("market == 'Heston'")
errors.pivot_table("bp", "varied", "level", sort=False).rename(columns="{:g}".format).round()

# %% [markdown]
# ## Why does $\varepsilon$ matter so much?
#
# A large $\varepsilon$ overrides an estimate that was right: see exercise 1. A small one should be
# harmless, because $Y \ge 0.001$, and so is its conditional expectation. But a sum of bell curves
# can dip below every value that it fits, and then only $\varepsilon$ stops the volatility from
# exploding. A local average is a weighted mean of those values, and can hardly dip below. So if
# the dips are the cause, the local average should not mind the smallest $\varepsilon$. (Our guess
# at why the curves bend down on the left is that exploded paths end near zero, which pulls the
# particles' mean below 1 and makes plain calls too cheap.)


# %%
def local_average(seed):
    return one_run(seed, "Heston", on_estimate=min(levels), estimator=lsv.NadarayaWatson())


averaged = replicate(local_average, [{}], repetitions=repetitions, seed=seed)

# %% tags=["setup"]
ridge = runs[(runs.varied == "ε") & (runs.market == "Heston") & (runs.level == min(levels))]
dips = {
    name: {
        "steps at the floor, per million": 1e6 * rows.expectation_floored.mean(),
        "smile error, bp": 1e4 * rows.groupby("strike").reduced_error.mean().abs().mean(),
    }
    for name, rows in {"kernel ridge": ridge, "local average": averaged}.items()
}
pd.DataFrame(dips).T.rename_axis(f"ε = {min(levels):g}").round()

# %% [markdown]
# The local average still fits the smile. So the need for this floor comes from the estimator.
#
# ## Try it
#
# **1. Pen and paper.** Over the year, the mean of $Y$ is about 0.023. (Its floor lifts it above
# $\theta = 0.0144$.) With $\varepsilon = 0.1$, estimate the model's volatility in the flat market,
# where $\sigma$ is 30%.
#
# <details><summary>Answer</summary>
#
# The estimate is below 0.1 nearly everywhere, so we divide by 0.1, and the mean variance is
# $\sigma^2 E[Y] / 0.1$. The volatility is about $0.3 \sqrt{0.23}$, or 14%.
#
# </details>

# %% [markdown]
# **2.** The smile in (c) fits well with both floors at 0.1. Show that this is another model all the
# same, by the spread of `model.cloud.quadratic_variation` in the flat market. With few particles,
# `lsv.calibrate` may warn that the fit is poor.

# %%

# %% tags=["solution"]
# Solution
# Its realised variance varies far less from path to path: it has moved toward local volatility.
for level in (1e-3, 0.1):
    floored, options = dataclasses.replace(driver, floor=level), {"expectation_floor": level}
    model = measures_misfit(lsv.calibrate)(
        black_scholes, floored, 1.0, 10_000, steps, estimator=kernel, **options
    )
    print(f"floors at {level}: standard deviation {model.cloud.quadratic_variation.std():.3f}")

# %% [markdown]
# [The audit](audit_fig8_truncation.ipynb) has both markets, and judges the paper's claims one by
# one.

# %% tags=["setup"]
left_to_audit(
    "fig8_truncation", reading_particles=reading_particles, reading_repetitions=reading_repetitions
)

# %% [markdown]
# ---
#
# Previous: [Figure 7: how many centres does the fit need?](fig7_centres.ipynb)
#
# Next: [Theory: why the calibration equation is hard](theory_motive.ipynb)
