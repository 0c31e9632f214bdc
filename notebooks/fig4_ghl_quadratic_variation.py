# %% [markdown]
# # Figure 4: do the two estimators give the same paths?
#
# Two models can share a smile and still move differently. Section 5 claims that kernel ridge and
# the local average also agree on options on realised variance, and that both differ from local
# volatility. At the paper's 1,000 particles, that depends on what kernel ridge does beyond them.
#
# **Assumes:** the option of [Figure 2](fig2_quadratic_variation.ipynb), and the two estimators and
# the readings of [Figure 3](fig3_ghl_smile.ipynb).

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
particles = 1000
more_particles = 30_000
paths = 20_000
steps = 500
repetitions = 6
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
# The option is that of [Figure 2](fig2_quadratic_variation.ipynb), a call on the sum of squared
# log-returns,
#
# $$ \Big( \sum_{i} (\log X_{i+1} - \log X_i)^2 - K \Big)^+ , $$
#
# and the set-up is that of [Figure 3](fig3_ghl_smile.ipynb): few particles calibrate, and many
# fresh paths price.

# %%
import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.study import claims
from lsvcore.study.artifacts import save_result
from lsvcore.study.experiments import LOCAL_AVERAGE, LOCAL_VOL, RIDGE, measures_misfit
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
from lsvcore.study.summaries import summarise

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
def one_run(seed, paths, strikes, **case):
    calls = [lsv.QuadraticVariationCall(strike, maturity=1.0) for strike in strikes]
    model = calibrated(seed, **case)
    try:
        prices = [each.value for each in model.price(calls, paths, seed, variance_reduction=False)]
    except FloatingPointError:  # An arithmetic step took a path to zero: its variation is infinite.
        prices = np.inf
    return pd.DataFrame({"strike": strikes, "price": prices})


for method in (RIDGE, LOCAL_AVERAGE):
    run = one_run(seed, paths, [0.09], market="Black-Scholes", method=method, particles=particles)
    print(f"{method:>15}: {run.price[0]:.4f}")

# %% [markdown]
# ## The figure
#
# (a) and (b) have the paper's number of calibration particles, and (c) and (d) have more. The
# bottom row shows each curve less the local average's. As in Figure 3, kernel ridge comes with its
# own tails and with flat ones.

# %%
strikes = np.linspace(0, 0.3, 21).round(3).tolist()
drawn = [(RIDGE, BASELINE), (RIDGE, FLAT_TAILS), (LOCAL_AVERAGE, ANY_READING)]
drawn.append((LOCAL_VOL, ANY_READING))
others = [(RIDGE, reading) for reading in READINGS if (RIDGE, reading) not in drawn]


def sweep(cases, counts, repetitions):
    points = [
        {"market": market, "method": method, "reading": reading, "particles": count}
        | {"paths": paths, "strikes": strikes}
        for count in counts
        for market in names
        for method, reading in cases
    ]
    return replicate(one_run, points, repetitions=repetitions, seed=seed)


runs = [sweep(drawn, [particles, more_particles], repetitions)]
runs.append(sweep(others, [particles], reading_repetitions))
runs = pd.concat(runs).rename(columns={"method": "model"})
table = summarise(runs, ["particles", "market", "model", "reading", "strike"], "price")
closed_form = (table.market == "Black-Scholes") & (table.model == LOCAL_VOL)
flat_variance = black_scholes.deviation(1.0) ** 2
table["exact_price"] = np.where(closed_form, np.maximum(flat_variance - table.strike, 0), np.nan)
table = labelled(table, driver=driver, heston=heston, black_scholes=black_scholes, kernel=kernel)

shown = table[table.reading.isin([BASELINE, FLAT_TAILS, ANY_READING])]
shown = shown.assign(model=shown.model.mask(shown.reading == FLAT_TAILS, f"{RIDGE}, flat tails"))
rows = {f"N = {count:,}": part for count, part in shown.groupby("particles")}
figure = figures.variation_calls("Figure 4. Quadratic variation under two estimators", rows)
sizes = f"{profile} profile: {paths:,} paths, M = {steps}, T = 1, {repetitions} runs"
save_result("fig4_ghl_quadratic_variation", figure, table, sizes=sizes)

# %% [markdown]
# ## The paper's claims beside ours
#
# They are judged on (a) and (b), by Figure 2's rule. The yardstick is the local average's noise, so
# that kernel ridge cannot pass by being noisy. A price is infinite where the arithmetic step took a
# path to zero.

# %%
claims.judge("fig4_ghl_quadratic_variation", table)

# %%
claims.by_reading("fig4_ghl_quadratic_variation", table).filter(like="alike")

# %% [markdown]
# **This rule was chosen after we had seen the results,** and the choice matters. Figure 2 says how.
# These are the verdicts, for kernel ridge with its own tails, under fixed thresholds of 5%.

# %%
claims.other_rules("fig4_ghl_quadratic_variation", table)

# %% [markdown]
# ## What goes wrong in (b)?
#
# With its own tails, kernel ridge's curve has the right shape but is lifted by a constant. That is
# the mark of a few paths with an enormous variation. A fresh path that falls below the small cloud
# finds an estimate that has dropped to its floor, and so a huge leverage. It falls further, and
# runs away toward zero. The smile hardly notices, since that path was far below every strike.
#
# If so, the runaways should vanish when the tails are flat, and grow rare when the cloud is larger.
# This cell counts them. How far they run depends on the local volatility at spots near zero, and
# the paper does not say what it used there.

# %%
point = {"market": "Heston", "particles": particles, "strikes": [4.0, 4.01]}
point |= {"paths": min(paths, 100_000), "method": RIDGE, "reading": BASELINE}
points = [point, point | {"reading": FLAT_TAILS}, point | {"particles": more_particles}]
points.append(point | {"method": LOCAL_AVERAGE})
causes = replicate(one_run, points, repetitions=reading_repetitions, seed=seed)
spread = causes.pivot_table("price", ["method", "particles", "reading"], "strike")
(100 * (spread[4.0] - spread[4.01]) / 0.01).rename("paths with a variation above 4, %").round(3)

# %% [markdown]
# ## Exercises
#
# **1.** What is the exact price at $K = 0$ in the Black-Scholes market? How near does each model
# come?

# %% tags=["solution"]
# σ²T, whatever the driver, since the smile fixes the mean variation.
at_zero = shown[(shown.market == "Black-Scholes") & (shown.strike == 0)]
at_zero.pivot_table("price", "model", "particles").assign(exact=flat_variance).round(4)

# %% [markdown]
# **2.** If the estimate at each particle were that particle's own $Y$, which curve would you get?
#
# <details><summary>Answer</summary>
#
# Local volatility's: $Y / m = 1$ on every path. A local average with too small a bandwidth does
# [just this](theory_particle_system.ipynb), and local volatility fits the smile too. This figure is
# the check that catches it.
#
# </details>

# %% [markdown]
# ---
#
# Previous: [Figure 3: kernel ridge against the local average](fig3_ghl_smile.ipynb)
#
# Next: [Figure 5: how small can the penalty be?](fig5_ridge.ipynb)
