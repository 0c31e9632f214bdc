# %% [markdown]
# # Audit of Figure 3: the two estimators' smiles
#
# Whether kernel ridge has the local average's smile depends on a bandwidth that the paper does not
# give. This page tries half of ours, every reading of the kernel, and more particles.
#
# **Assumes:** [Figure 3](fig3_ghl_smile.ipynb), and
# [how to read an audit](audit_fig1_smile_fit.ipynb).

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
particles = 1000
paths = 20_000
most_repeated_paths = 100_000  # For each run after the first.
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

# %% tags=["setup"]
# ruff: noqa: E501  (a picture's alt text stays on one line)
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
from lsvcore.study.replication import rerun_lesson
from lsvcore.study.settings import ANY_READING, BASELINE, FLAT_TAILS, READINGS, read_as

lesson = rerun_lesson(
    "fig3_ghl_smile",
    profile=profile,
    particles=particles,
    paths=paths,
    most_repeated_paths=most_repeated_paths,
    steps=steps,
    repetitions=repetitions,
    seed=seed,
    driver=driver,
    heston=heston,
    black_scholes=black_scholes,
    kernel=kernel,
)
markets, driver, kernel = lesson.markets, lesson.driver, lesson.kernel

# %% [markdown]
# ## The other readings
#
# Beyond the cloud the local average is held flat, while a sum of bells falls to zero. The paper's
# estimate (4.4) is such a sum, but this makes the comparison unequal, so we draw kernel ridge both
# ways. The curves that are drawn have `repetitions` runs, and the other readings have
# `reading_repetitions`.


# %%
@measures_misfit
def one_run(seed, market, method, reading, particles, paths):
    target, variance = markets[market], lsv.ConstantVariance() if method == LOCAL_VOL else driver
    average = (
        lsv.NadarayaWatson(bandwidth=0.75) if method == HALF_BANDWIDTH else lsv.NadarayaWatson()
    )
    options = read_as(reading, kernel) if method == RIDGE else {"estimator": average}
    model = lsv.calibrate(target, variance, 1.0, particles, steps, seed=seed, **options)
    return model.smile(central_strikes(target, 1.0, 13), paths=paths, seed=seed)


def sweep(cases, repetitions, particles=particles):
    points = [
        {"market": market, "method": method, "reading": reading, "particles": particles}
        for market in markets
        for method, reading in cases
    ]
    return lesson.repeat(one_run, points, repetitions)


drawn = sweep([(RIDGE, FLAT_TAILS), (HALF_BANDWIDTH, ANY_READING)], repetitions)
others = [(RIDGE, reading) for reading in READINGS if reading not in (BASELINE, FLAT_TAILS)]
runs = pd.concat([lesson.runs, drawn, sweep(others, reading_repetitions)], ignore_index=True)
table = lesson.tabulate(runs)

# %% tags=["setup"] alt="Figure 3 with two more curves, kernel ridge with flat tails and the local average with half the bandwidth, which lie close together."
shown = table[table.reading.isin([BASELINE, FLAT_TAILS, ANY_READING])]
shown = shown.assign(method=shown.method.mask(shown.reading == FLAT_TAILS, f"{RIDGE}, flat tails"))
figure = figures.smiles(shown, "method", "{}", "Figure 3 with flat tails and half the bandwidth")
sizes = f"{lesson.sizes} ({reading_repetitions} of each other reading)"
save_result("audit_fig3_ghl_smile", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours
#
# As in the audit of Figure 1, two smiles match if the gap between them, averaged over the strikes,
# is at most 20.2 bp.

# %%
claims.judge("fig3_ghl_smile", table)

# %%
claims.by_reading("fig3_ghl_smile", table)

# %% [markdown]
# Those gaps are between smiles averaged over the runs. One run has the calibration's noise as well.
# Here is the same gap run by run, in bp, beside that of the mean smiles with ten times the
# particles.

# %%
cases = [(RIDGE, BASELINE), (LOCAL_AVERAGE, ANY_READING), (LOCAL_VOL, ANY_READING)]
more = sweep(cases, reading_repetitions, 10 * particles)


def gaps(runs, by):
    """Kernel ridge's mean gap over the strikes to each other model."""
    own = runs[runs.reading.isin([BASELINE, ANY_READING])]
    errors = 1e4 * own.pivot_table("error", [*by, "strike"], "method")
    return errors.sub(errors.pop(RIDGE), axis="index").abs().groupby(by).mean()


single = gaps(runs, ["market", "repetition"]).groupby("market")
cases = {"one run, median": single.median(), "one run, best": single.min()}
cases |= {"mean smiles": gaps(runs, ["market"]), "mean smiles, 10 N": gaps(more, ["market"])}
pd.concat(cases, axis="columns").round().T

# %% [markdown]
# ---
#
# Previous: [Audit of Figure 2: realised variance](audit_fig2_quadratic_variation.ipynb)
#
# Next: [Audit of Figure 4: the two estimators' paths](audit_fig4_ghl_quadratic_variation.ipynb)
