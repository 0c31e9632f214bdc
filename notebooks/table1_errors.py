# %% [markdown]
# # Table 1: the error at each strike
#
# The paper's only table gives the mean error of the one-year smile at six strikes in the Heston
# market, with the market's own implied volatilities and probabilities. We recompute all three rows,
# and none of them comes out as printed.

# %% tags=["parameters"]
profile = "standard"
particles = 100_000
steps = 500
repetitions = 24
seed = 1

# %% [markdown]
# ## The market's two rows
#
# These involve no particles. They follow from the Heston parameters by a Fourier series, and the
# tests check ours against QuantLib.

# %%
import dataclasses

from lsvcore.study import claims, experiments
from lsvcore.study.artifacts import save_result
from lsvcore.study.figures import paper as figures
from lsvcore.study.replication import replicate
from lsvcore.study.settings import BASELINE, MARKETS, PRINTED_TABLE_1, READINGS
from lsvcore.study.summaries import say, summarise

market = MARKETS["Heston"]
strikes = PRINTED_TABLE_1.strike.tolist()
exact = PRINTED_TABLE_1.assign(
    market_vol=market.implied_vol(1.0, strikes), probability=market.cdf(1.0, strikes)
)
rows = ["probability", "printed_probability", "market_vol", "printed_vol"]
exact.set_index("strike")[rows].T.round(4)

# %% [markdown]
# Could the paper have rounded its parameters for print? Move each by half of its last digit, and
# add up the changes in the smile.

# %%
half_digits = {"v0": 5e-5, "kappa": 5e-3, "theta": 5e-6, "xi": 5e-3, "rho": 5e-3}
nearby = [
    dataclasses.replace(market, **{p: getattr(market, p) + h}) for p, h in half_digits.items()
]
room = sum(abs(other.implied_vol(1.0, strikes) - exact.market_vol) for other in nearby)
gap = abs(exact.printed_vol - exact.market_vol)
say(
    f"At strike {strikes[gap.idxmax()]} the printed vol is {1e4 * gap.max():.0f} bp from the exact "
    f"one, and rounding can explain {1e4 * room[gap.idxmax()]:.0f} bp. The printed rows may come "
    "from a simulation or from a coarser Fourier sum. We do not know."
)

# %% [markdown]
# ## The errors
#
# Each run prices calls by the plain average over its particles, and the table is
#
# $$ \frac{1}{R} \sum_{r=1}^R \big| \text{vol}_r(K) - \text{vol}_{\text{market}}(K) \big| $$
#
# over $R$ runs. The paper does not give its $R$. Its text also allows other kernels and another
# time step than ours, so we run each of those readings on the same noise.

# %%
shared = {"market": "Heston", "particles": particles, "steps": steps, "strikes": strikes}
points = [shared | {"reading": reading} for reading in READINGS]
runs = replicate(experiments.smile, points, repetitions=repetitions, seed=seed)
table = summarise(runs, ["reading", "strike"], "abs_error", "error", "absorbed").merge(exact)

figure = figures.table_one(table)
sizes = f"{profile} profile: N = {particles:,}, M = {steps}, {repetitions} runs"
save_result("table1_errors", figure, table, sizes=sizes)

# %%
errors = table.pivot_table("abs_error", "reading", "strike", sort=False)
errors.loc["printed in the paper"] = exact.printed_error.to_numpy()
(1e4 * errors).round(0).astype(int)

# %%
ours = table[table.reading == BASELINE].set_index("strike")
say(
    f"The table is in bp. No reading gives the printed pattern. At strike 0.6 one run scatters by "
    f"{1e4 * ours.error_sd[0.6]:.0f} bp, so a mean absolute error of 11 bp there would need puts, "
    "variance reduction, or the absolute value taken after averaging. At strikes 1.2 and 1.4 our "
    "errors are smaller than the paper's, and we do not know why. The arithmetic step took "
    f"{table.absorbed.max():.1f} particles a run to zero."
)

# %% [markdown]
# ## The paper's claims beside ours

# %%
claims.judge("table1_errors", table)

# %% [markdown]
# ## Exercises
#
# **1.** Panel (a) is largest at the lowest strike, and panel (b) is not. Why?
#
# <details><summary>Answer</summary>
#
# At low strikes the error is noise, which averages out in (b). At high strikes it is bias, which
# does not.
#
# </details>
#
# **2.** The paper's kernel is too wide for the young cloud, which causes the bias at high strikes.
# Why, then, is the narrowest kernel the worst there?
#
# <details><summary>Answer</summary>
#
# Strike 1.6 lies beyond the last centre, at the 99th percentile. Out there the estimate falls to
# zero, and the narrower the kernel, the sooner. The leverage is then too high.
#
# </details>
