# %% [markdown]
# # Extra: an autocallable, and where its vega lies
#
# An *autocallable* is a note that repays early, with a coupon, if an index is high on one of its
# dates. Do vanilla quotes fix its price, and which of them does it depend on? They do not fix it:
# local volatility, Heston and LSV share a smile and still disagree. And it depends on the vols of
# all its dates, not only the last. All quotes here are synthetic.
#
# **Assumes:** [Start here](start_here.ipynb). The *mixing* scales the driver's vol of vol, from
# local volatility at 0 to the full driver at 1. *Vega* is the change in a price when implied vols
# rise by one point, as from 20% to 21%.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
mixing = 0.5
resolution = 1.0
particles = 100_000
steps = 64
paths = 800_000
seed = 1

# %% [markdown]
# ## The note
#
# It has four dates, half a year apart, and a face value of 1.
#
# - **Autocall.** On the first date on which the index is at or above today's level, the note ends.
#   It pays 1, and a *coupon* of 4% for each half year so far.
# - **Knock-in.** If that never happens it repays 1 after two years, unless the index is then below
#   70% of today's level. In that case the holder bears the index's whole fall.
#
# So the holder earns the coupon by selling insurance against a crash. To see what matters, we also
# price the note without its knock-in, and without its three early dates.
#
# The quotes are an *option chain*, bids and asks by strike and expiry, made from a Heston model
# with noise added. [Calibrate to your own quotes](extra_market_quotes.ipynb) explains the fit.

# %% tags=["setup"]
import warnings

import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.plotting import plots
from lsvcore.study import synthetic, theory
from lsvcore.study.artifacts import save_result
from lsvcore.study.summaries import say

with warnings.catch_warnings(action="ignore", category=lsv.QuoteWarning):  # Printed below.
    quotes = lsv.read_quotes(synthetic.chain(seed, days=(182, 365, 548, 730)))
dropped = ", ".join(f"{count} {reason}" for reason, count in quotes.attrs["dropped"].items())
print(f"{len(quotes)} synthetic quotes kept; dropped: {dropped}", *quotes.attrs["notes"], sep="\n")

# %%
market = lsv.QuotedMarket(quotes)
spot, dates = market.spot, market.knots  # The note's dates are the chain's four expiries.
notes = {
    "the note": lsv.Autocallable(dates, trigger=spot, coupon=0.04, knock_in=0.7 * spot),
    "no knock-in": lsv.Autocallable(dates, trigger=spot, coupon=0.04),
    "no early dates": lsv.Autocallable(dates[-1:], trigger=spot, coupon=0.16, knock_in=0.7 * spot),
}

# %% [markdown]
# ## Three models, one smile
#
# Local volatility has no random variance. Heston's model is fitted to the quotes, and needs no
# leverage for its own smile: $L = 1$. LSV takes Heston's variance with less vol of vol, and its
# leverage makes up the rest. We calibrate and price [on a grid](extra_exact_leverage.ipynb), which
# has no sampling noise. Prices are in percent of the face value, with the grid's estimated error.

# %%
heston = lsv.fit_heston(market)
driver = lsv.CIR.from_heston(heston, mixing=mixing)
models = {
    "local vol": (market, lsv.ConstantVariance()),
    f"LSV, mixing {mixing:g}": (market, driver),
    "Heston": (heston, lsv.CIR.from_heston(heston)),
}
prices = {}
for name, parts in models.items():
    model = lsv.calibrate_pde(*parts, dates[-1], resolution=resolution, progress=False)
    prices[name] = model.price(notes.values(), method="pde", resolution=resolution, progress=False)

# %% tags=["setup"]
prices = pd.DataFrame(prices, list(notes))
value, error = 100 * prices.map(lambda p: p.value), 100 * prices.map(lambda p: p.std_error)
value.map("{:.3f}".format) + error.map(" ± {:.1g}".format)

# %% tags=["setup"]
gap = 100 * (value["Heston"] - value["local vol"])  # In basis points of the face value.
say(
    f"Heston's price less local volatility's is {gap['the note']:+.0f} basis points (bp) of the "
    f"face value. Without the early dates it is {gap['no early dates']:+.0f} bp: that note depends "
    "on the last spot alone, so the smile fixes its price. (Our guess is that what is left comes "
    "from the grid, and from Heston's fit, which misses the quotes by "
    f"{heston.fit.rms_bp.mean():.0f} bp of vol.) "
    "**So the models disagree about how the dates are linked**, on which vanillas are "
    f"silent. Without the knock-in the gap is {gap['no knock-in']:+.0f} bp, which leaves "
    f"{gap['the note'] - gap['no knock-in']:+.0f} bp to the crash insurance."
)

# %% [markdown]
# ## Vega, by expiry
#
# A vol is a quote, not a parameter of the model. So to find the vega we *bump* the market, which
# means to move it a little, then calibrate again and reprice. Here the model is the LSV one, by
# particles. `recalibrate` keeps its steps and its noise, so that little but the bump changes.

# %%
options = {"dates": dates, "order": 2, "variance_reduction": True, "seed": seed, "progress": False}
model = lsv.calibrate(market, driver, dates[-1], particles, steps, **options)
bumped = model.recalibrate(market.bumped(vol=0.01), progress=False)
before, after = (m.price(notes["the note"], method="pde", progress=False) for m in (model, bumped))
print(f"vega by one bump: {1e4 * (after.value - before.value):.0f} bp of the face value")

# %% [markdown]
# That number has no error bar, and does not say which options to hedge with. A *vega bucket* does:
# it is the change in price when the vols of one expiry rise by a point, and the rise fades to
# nothing at the neighbouring expiries. The buckets add up to the vega. `model.risk` makes all these
# bumps, and repeats them on independent noise for a standard error. The table is in bp of the face
# value, and each bucket is named by its expiry in years.

# %%
compared = ["the note", "no early dates"]
risks = model.risk([notes[name] for name in compared], dates, paths, seed, progress=False)
vegas = {name: 1e4 * risks[n].filter(like="vega", axis=0) for n, name in enumerate(compared)}
pd.concat(vegas, axis="columns").round(1)

# %% tags=["setup", "lead"] alt="Early dates make the models disagree, and spread the vega."
total, buckets = vegas["the note"].iloc[0], vegas["the note"].iloc[1:]
say(
    f"**The note is worth {value.iloc[0, 0]:.2f}% of its face value under local volatility, "
    f"{value.iloc[0, 1]:.2f}% under LSV and {value.iloc[0, 2]:.2f}% under Heston.** Its vega under "
    f"LSV is {total.value:.1f} ± {total.std_error:.1f} basis points (bp) of the face value, of "
    f"which only {buckets.value.iloc[-1]:.1f} ± {buckets.std_error.iloc[-1]:.1f} lies at its "
    "two-year maturity (± is one standard error). The figure compares it with a note that "
    "has only the last date, and so cannot end early."
)

figure, ((left, right),) = plots.panels(1, 2, "A two-year autocallable on synthetic index quotes")
figure.set_figheight(4.4)
rows, places = [], np.arange(len(dates))
for index, name in enumerate(compared):
    style = {"width": 0.36, "color": plots.COLOURS[index], "label": name, "capsize": 3}
    shift = 0.38 * (index - 0.5)
    excess = 100 * (value.loc[name] - value.loc[name, "local vol"]).iloc[1:]
    bars = 100 * np.hypot(error.loc[name], error.loc[name, "local vol"]).iloc[1:]
    drawn = left.bar(places[:2] + shift, excess, yerr=2 * bars, **style)
    left.bar_label(drawn, [f"{round(each):d}" for each in excess], padding=2)
    part = vegas[name].iloc[1:]
    right.bar(places + shift, part.value, yerr=2 * part.std_error, **style)
    rows.append(theory.series("vega (bp)", name, dates, part.value, part.std_error))
for name in notes:
    rows.append(theory.series("price (%)", name, [0, mixing, 1], value.loc[name], error.loc[name]))
    rows[-1]["model"] = list(models)
left.set_xticks(places[:2], list(models)[1:])
left.set(title="(a) price less local volatility's", xlabel="model")
left.set(ylabel="bp of face value ± 2 grid errors")
left.margins(y=0.12)
right.set_xticks(places, [f"{t:.1f}" for t in dates])
right.set(title=f"(b) vega by expiry, LSV at mixing {mixing:g}", xlabel="expiry (years)")
right.set(ylabel="bp for one vol point ± 2 s.e.")
for axis in (left, right):
    plots.zero_line(axis)
    plots.legend_below(axis)
    axis.grid(False, axis="x")
sizes = f"SYNTHETIC quotes; {profile} profile: N = {particles:,}, {paths:,} paths"
save_result("extra_autocallable", figure, pd.concat(rows, ignore_index=True), sizes=sizes)

# %% [markdown]
# The vega is negative, so the holder loses when vols rise. The early dates are what spread it over
# the expiries, since without them it all lies at two years, up to noise. A hedge made of two-year
# options alone could match the total, and would still gain or lose whenever short vols moved
# against long ones.

# %% [markdown]
# ## Exercises
#
# **1.** How long does this two-year note live? Use `model.simulate` to find the chance that it is
# called on each date.

# %%

# %% tags=["solution"]
# Solution
# It usually ends on its first date. These are the pricing model's odds, not a forecast.
is_high = model.simulate(dates, paths // 4, seed, progress=False) >= spot
called = np.where(is_high.any(axis=1), np.round(dates, 1)[is_high.argmax(axis=1)], np.inf)
odds = pd.Series(called, name="called at (years)").value_counts(normalize=True).sort_index()
noise = np.sqrt(odds * (1 - odds) / len(called))
pd.DataFrame({"chance": odds, "std_error": noise}).rename({np.inf: "never"}).round(4)

# %% [markdown]
# **2.** What coupon makes the note worth its face value under local volatility, and under Heston?

# %%

# %% tags=["solution"]
# Solution
# The price is a straight line in the coupon, so two prices give it. The model that values the note
# more needs the smaller coupon.
ends = [lsv.Autocallable(dates, spot, coupon, knock_in=0.7 * spot) for coupon in (0.0, 0.1)]
for name in ("local vol", "Heston"):
    each = lsv.calibrate_pde(*models[name], dates[-1], resolution=resolution, progress=False)
    low, high = (p.value for p in each.price(ends, method="pde", progress=False))
    print(f"{name}: {0.1 * (1 - low) / (high - low):.2%} for each half year")

# %% [markdown]
# ---
#
# Previous: [Extra: FX touches, and the mixing that prices them](extra_fx_touches.ipynb)
#
# Next: [Extra: calibrate to your own quotes](extra_market_quotes.ipynb)
