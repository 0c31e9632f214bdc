# %% [markdown]
# # Table 1: the error at each strike
#
# The paper's only table gives the mean error of the one-year smile at six strikes in the Heston
# market, with the market's own implied volatilities and probabilities. We recompute all three rows,
# and none of them comes out as printed.
#
# **Assumes:** the plain average of calls of [Figure 1](fig1_smile_fit.ipynb), and the readings of
# [Figure 3](fig3_ghl_smile.ipynb).

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
particles = 100_000
steps = 500
repetitions = 10
reading_repetitions = 3
seed = 1
# Your own settings: fields that replace the paper's, as in {"rho": 0.0}. The figure then says so,
# and passes no verdict. The text goes on describing the paper's settings.
driver = {}
heston = {}
black_scholes = {}
kernel = {}

# %% [markdown]
# ## The market's two rows
#
# These involve no particles. They follow from the Heston parameters by a Fourier series, and the
# tests check ours against QuantLib.

# %%
import dataclasses

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.stats import chi2

import lsvcore as lsv
from lsvcore.study import claims
from lsvcore.study.artifacts import save_result
from lsvcore.study.experiments import (
    measures_misfit,
)
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import (
    BASELINE,
    LSTSQ,
    PRINTED_TABLE_1,
    READINGS,
    changes_in,
    labelled,
    read_as,
    with_changes,
)
from lsvcore.study.summaries import say, summarise

driver, heston, kernel = with_changes(driver=driver, heston=heston, kernel=kernel)
if changes_in(labelled(PRINTED_TABLE_1, black_scholes=black_scholes)):
    say("**This table has only the Heston market, so `black_scholes` changes nothing here.**")
strikes = (heston.spot * PRINTED_TABLE_1.strike).tolist()
exact = PRINTED_TABLE_1.assign(
    strike=strikes,
    market_vol=heston.implied_vol(1.0, strikes),
    probability=heston.cdf(1.0, strikes),
)
rows = ["probability", "printed_probability", "market_vol", "printed_vol"]
exact.set_index("strike")[rows].T.round(4)

# %% [markdown]
# Could the paper have rounded its parameters for print? Move each by half of its last digit, and
# add up the changes in the smile. Or is one misprinted? Let each in turn take any value near by.

# %%
half_digits = {"v0": 5e-5, "kappa": 5e-3, "theta": 5e-6, "xi": 5e-3, "rho": 5e-3}
if changes_in(labelled(exact, heston=heston)):
    say("This is not the paper's market, so its printed rows do not apply.")
else:
    nearby = [
        dataclasses.replace(heston, **{p: getattr(heston, p) + h}) for p, h in half_digits.items()
    ]
    room = sum(abs(other.implied_vol(1.0, strikes) - exact.market_vol) for other in nearby)
    gap = abs(exact.printed_vol - exact.market_vol)

    def miss(factor, name):
        other = dataclasses.replace(heston, **{name: factor * getattr(heston, name)})
        return np.abs(other.implied_vol(1.0, strikes) - exact.printed_vol).max()

    best = min(minimize_scalar(miss, bounds=(0.5, 1.2), args=(p,)).fun for p in half_digits)
    say(
        f"At strike {strikes[gap.idxmax()]} the printed vol is {1e4 * gap.max():.0f} bp from the "
        f"exact one. Rounding can explain {1e4 * room[gap.idxmax()]:.0f} bp. The best change to "
        f"one parameter still misses by {1e4 * best:.0f} bp."
    )

# %% [markdown]
# Or do the rows come from a simulation? Then their twelve gaps are sampling errors, whose
# covariance follows from the exact law. A chi-squared test says how well each number of paths would
# fit.

# %%
if not changes_in(labelled(exact, heston=heston)):
    spots = heston.quantile(1.0, (np.arange(2000) + 0.5) / 2000)[:, None]
    d = -np.log(exact.strike) / exact.market_vol + exact.market_vol / 2
    vega = np.exp(-(d.to_numpy() ** 2) / 2) / np.sqrt(2 * np.pi)
    covariance = np.cov(np.hstack([np.maximum(spots - strikes, 0) / vega, spots < strikes]).T)
    gaps = np.r_[
        exact.printed_vol - exact.market_vol, exact.printed_probability - exact.probability
    ]
    for count in (10_000, 100_000, 1_000_000):
        noise = covariance / count + np.eye(12) * 1e-8 / 12  # With rounding to four digits.
        statistic = gaps @ np.linalg.solve(noise, gaps)
        print(f"{count:>9,} paths: χ² = {statistic:5.1f}, p = {chi2.sf(statistic, 12):.2g}")

# %% [markdown]
# ## The errors
#
# Each run prices calls by the plain average over its particles, and the table is
#
# $$ \frac{1}{R} \sum_{r=1}^R \big| \text{vol}_r(K) - \text{vol}_{\text{market}}(K) \big| $$
#
# over $R$ runs. The paper does not give its $R$. We run every reading of its text on the same
# noise. Two of them are its algorithm just as printed: the step in spot, and (4.3) handed to NumPy.


# %%
@measures_misfit
def one_run(seed, reading):
    model = lsv.calibrate(
        heston, driver, 1.0, particles, steps, seed=seed, **read_as(reading, kernel)
    )
    smile = model.smile(strikes, variance_reduction=False)
    return smile.assign(
        abs_error=smile.error.abs(),
        reduced_abs_error=model.smile(strikes).error.abs(),  # With puts and control variates.
        absorbed=model.counts.absorbed,
    )


others = [{"reading": name} for name in READINGS if name != BASELINE]
runs = [replicate(one_run, [{"reading": BASELINE}], repetitions=repetitions, seed=seed)]
runs.append(replicate(one_run, others, repetitions=reading_repetitions, seed=seed))
columns = ["abs_error", "error", "absorbed", "reduced_abs_error"]
table = summarise(pd.concat(runs), ["reading", "strike"], *columns).merge(exact)
table = labelled(table, driver=driver, heston=heston, kernel=kernel)

figure = figures.table_one(table)
sizes = f"{profile} profile: N = {particles:,}, M = {steps}, {repetitions} runs"
sizes += f" ({reading_repetitions} of each other reading)"
save_result("table1_errors", figure, table, sizes=sizes)

# %%
errors = table.pivot_table("abs_error", "reading", "strike", sort=False)
errors.loc["printed in the paper"] = exact.printed_error.to_numpy()
(1e4 * errors).round().astype("Int64")

# %%
ours = table[table.reading == BASELINE].set_index("strike")
say(
    "The table is in bp. At the lowest strike one run scatters by "
    f"{1e4 * ours.error_sd.iloc[0]:.0f} bp. The arithmetic step took up to "
    f"{table.absorbed.max():.1f} particles a run to zero."
)
if not changes_in(table):
    lstsq = errors.loc[LSTSQ] * 1e4
    say(
        "So a mean absolute error of 11 bp at strike 0.6 needs variance reduction, or the absolute "
        "value taken after averaging. On the right the solver decides. As printed, `lstsq` gives "
        f"{lstsq[1.4]:.0f} bp at strike 1.4, where the paper has 43. But it gives {lstsq[1.6]:.0f} "
        "bp at 1.6, where the paper has 11."
    )

# %% [markdown]
# ## The paper's claims beside ours
#
# The row of errors is judged as a whole, so that no strike can choose its own reading, and no miss
# can cancel another. The second
# table crosses each reading with three ways to take "average error".

# %%
claims.judge("table1_errors", table)

# %%
claims.by_reading("table1_errors", table).filter(like="error")

# %% [markdown]
# ## Exercises
#
# **1.** Panel (a) is largest at the lowest strike, and panel (b) is not. Split the error into bias
# and scatter to see why.

# %% tags=["solution"]
# At low strikes the error is scatter, which averages out in (b). At high strikes there is bias too,
# which does not.
(1e4 * ours[["error", "error_sd"]]).round().set_axis(["bias", "scatter"], axis="columns").T

# %% [markdown]
# **2.** The narrowest kernel does badly at strike 1.6, which lies beyond the last centre. Out there
# a sum of bells falls to zero, and the narrower the bells, the sooner. Test whether that is why.

# %% tags=["solution"]
# With 2,000 centres the last one lies beyond that strike, and most of the error goes.
for centres in (100, 2000):
    narrow = dataclasses.replace(kernel, variance=0.01, centres=centres)
    calibrate = measures_misfit(lsv.calibrate)
    model = calibrate(heston, driver, 1.0, particles, steps, estimator=narrow, seed=seed)
    last, smile = model.cloud.spot.quantile(centres / (centres + 1)), model.smile(strikes[-1:])
    error, noise = 1e4 * smile.error[0], 1e4 * smile.std_error[0]
    print(f"{centres:5} centres, the last at {last:.2f}: {error:.0f} ± {noise:.0f} bp")

# %% [markdown]
# ---
#
# Previous: [Figure 6: how fast does the error fall with more particles?](fig6_particles.ipynb)
#
# Next: [Figure 7: how many centres does the fit need?](fig7_centres.ipynb)
