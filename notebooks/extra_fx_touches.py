# %% [markdown]
# # Extra: FX touches, and the mixing that prices them
#
# Every LSV model meets the vanilla quotes, so which one should a currency desk use? The one that
# also meets the prices of *touches*. A *one-touch* pays 1 if the exchange rate ever reaches a
# barrier, and a *double no-touch* pays 1 if it stays between two. We go from a sheet of vols to
# those prices, and back from a few prices to the model. All quotes here are synthetic.
#
# **Assumes:** [Start here](start_here.ipynb), and the *mixing* of [One smile, many exotic
# prices](extra_exotics.ipynb). It scales the driver's vol of vol, from local volatility at 0 to
# the full driver at 1.

# %% tags=["parameters"]
profile = "standard"  # Only a label here: run_all.py --profile sets the sizes.
mixings = [0.0, 0.25, 0.5, 0.75, 1.0]
hidden_mixing = 0.6  # It makes the synthetic touch quotes, and the fit is not told it.
barriers_per_side = 12
resolution = 1.0
particles = 100_000
paths = 400_000
seed = 1

# %% [markdown]
# ## From a vol sheet to a smile
#
# FX options are quoted by *delta*, the change in an option's Black-Scholes price for a unit change
# in the spot. A 25-delta call has a delta of 0.25 and a 25-delta put one of −0.25. The 10-delta
# options are farther out of the money. For each *tenor*, or time to expiry, a sheet gives in
# percent:
#
# - **ATM**, the implied vol at the money;
# - **RR**, the *risk reversal*: the call's vol less the put's, which is the smile's tilt;
# - **BF**, the *butterfly*: the mean of those two vols less ATM, which is its curvature.
#
# So the call's vol is ATM + BF + RR / 2, and the put's is ATM + BF − RR / 2. `read_quotes` finds
# the strike that has each delta, and says which [conventions](../docs/quotes.md) it assumed.

# %% tags=["setup"]
import warnings

import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.plotting import plots
from lsvcore.study import extras, theory
from lsvcore.study.artifacts import save_result
from lsvcore.study.summaries import say

# %%
sheet = pd.DataFrame(
    [
        ["1M", 8.0, -0.4, 0.20, -0.75, 0.65],
        ["3M", 8.2, -0.6, 0.26, -1.10, 0.90],
        ["6M", 8.5, -0.7, 0.30, -1.30, 1.05],
        ["1Y", 8.8, -0.8, 0.34, -1.50, 1.20],
    ],
    columns=["Tenor", "ATM", "25D RR", "25D BF", "10D RR", "10D BF"],
)
terms = {"spot": 1.10, "rate": 0.03, "dividend": 0.02}  # The dollar's rate, and the euro's.
with warnings.catch_warnings(action="ignore", category=lsv.QuoteWarning):  # Printed below.
    quotes = lsv.read_quotes(sheet, pair="EURUSD", **terms)
print(*quotes.attrs["notes"], sep="\n")

market = lsv.QuotedMarket(quotes)
driver = lsv.CIR.from_heston(lsv.fit_heston(market))  # The variance of the nearest Heston model.
smile = quotes[quotes.tenor == "6M"].set_index("pillar")
smile[["strike", "mid_vol"]].T.round(4)

# %% [markdown]
# ## The moustache
#
# Our one-touches last six months and pay at the end. A desk names each by its Black-Scholes price
# at the ATM vol, which is near 0 for a far barrier and near 100% for a close one. The *moustache*
# plots the model's price less that price, against that price, for barriers below the spot and
# above it.
#
# We also price one double no-touch. We calibrate and price [on a grid](extra_exact_leverage.ipynb),
# which has no sampling noise.

# %%
maturity, atm = smile.maturity["ATM"], smile.mid_vol["ATM"]
distances = np.linspace(1.6, 0.2, barriers_per_side) ** 2  # In standard deviations.
barriers = market.spot * np.exp(atm * np.sqrt(maturity) * np.append(-distances, distances[::-1]))
no_touch = lsv.DoubleNoTouch(1.04, 1.16, maturity)
trades = [*(lsv.OneTouch(barrier, maturity) for barrier in barriers), no_touch]


def on_grid(market, driver):
    """The trades' prices and the grid's errors, in percent of the payout."""
    model = lsv.calibrate_pde(market, driver, maturity, resolution=resolution, progress=False)
    # The figure shades the barriers that this warning is about.
    with warnings.catch_warnings(action="ignore", category=lsv.UnquotedStrikeWarning):
        prices = model.price(trades, method="pde", resolution=resolution, progress=False)
    return 100 * pd.DataFrame({"price": p.value, "error": p.std_error} for p in prices)


black_scholes = on_grid(lsv.BlackScholesMarket(atm, **terms), lsv.ConstantVariance())
lsv_prices = {mixing: on_grid(market, driver.with_mixing(mixing)) for mixing in mixings}
moustaches = {mixing: each.price - black_scholes.price for mixing, each in lsv_prices.items()}

# %% [markdown]
# ## Which mixing?
#
# The sheet cannot say, since the leverage makes every mixing meet it. Touch prices can. A desk gets
# them from brokers. We make three from a model with a hidden mixing, by particles and paths, so
# that they are noisy and do not come from the grid that fits them.

# %%
quoted = {
    "one-touch at 1.05": lsv.OneTouch(1.05, maturity),
    "one-touch at 1.15": lsv.OneTouch(1.15, maturity),
    "double no-touch, 1.04 to 1.16": no_touch,
}
hidden = driver.with_mixing(hidden_mixing)
broker = lsv.calibrate(market, hidden, maturity, particles, seed=seed, progress=False)
touch_quotes = broker.price(quoted.values(), paths, seed, progress=False)

fitted = lsv.fit_mixing(market, driver, quoted.values(), touch_quotes, progress=False)

# %% [markdown]
# `fit_mixing` calibrates at several mixings, draws a curve through each trade's prices, and finds
# where the curves best meet the quotes. With `by_expiry=True` it fits one mixing for each expiry.
# The table is in percent of the payout.

# %% tags=["setup"]
fit, noise = fitted.mixing_fit.set_axis(list(quoted)), "quote's standard error"
fit[noise] = [quote.std_error for quote in touch_quotes]
(100 * fit[["quote", noise, "model", "miss"]]).round(2)

# %% tags=["setup", "lead"] alt="More mixing lowers the moustaches and lifts the no-touch."
best = on_grid(market, fitted)
every = dict(sorted((lsv_prices | {fitted.mixing: best}).items()))
no_touches = pd.DataFrame({mixing: each.iloc[-1] for mixing, each in every.items()}).T
grid_error = max(each.error.max() for each in every.values())
say(
    "**The mixing moves a one-touch's price by up to "
    f"{np.ptp([each[:-1] for each in moustaches.values()], axis=0).max():.1f}% of its payout**, "
    f"between mixings {min(mixings):g} and {max(mixings):g}, and a double no-touch's from "
    f"{no_touches.price[min(mixings)]:.1f}% to {no_touches.price[max(mixings)]:.1f}%. Three touch "
    f"quotes made with a mixing of {hidden_mixing:g} give back **{fitted.mixing:.3f} ± "
    f"{fit.mixing_error.iloc[0]:.3f}** (one standard error). Panels (a) and (b) are the "
    "*moustache*: the model's price less the Black-Scholes price at the at-the-money vol. The "
    f"quotes' bars, two standard errors, are at most ±{200 * fit[noise].max():.2f}%, and the "
    f"curves' grid error is at most {grid_error:.2g}%."
)

flat = lsv.BlackScholesMarket(atm, **terms)
flat = lsv.calibrate_pde(flat, lsv.ConstantVariance(), maturity, None, resolution, progress=False)
named = [100 * p.value for p in flat.price(quoted.values(), method="pde", progress=False)]
values, errors = 100 * fit.quote.to_numpy(), 100 * fit[noise].to_numpy()
lines = {f"mixing {mixing:g}": each for mixing, each in lsv_prices.items()}
lines[f"fitted, {fitted.mixing:.2f}"] = best
quote_style = {"fmt": "*", "color": "black", "markersize": 10, "zorder": 6, "label": "quote"}

figure, ((*sides, last),) = plots.panels(1, 3, "Six-month touches under one synthetic EURUSD smile")
figure.set_figheight(4.8)
sides[1].sharey(sides[0])
rows = []
for index, (axis, side) in enumerate(zip(sides, ["below", "above"], strict=True)):
    chosen = np.flatnonzero((barriers > market.spot) == index)
    x = black_scholes.price[chosen]
    for colour, (name, each) in enumerate(lines.items()):
        y = each.price[chosen] - x
        rows.append(theory.series(side, name, x, y, each.error[chosen]))
        if each is best:
            axis.plot(x, y, "--", color="black", lw=1.2, label=name, zorder=5)
        else:
            plots.curve(axis, x, y, None, colour, name)
    point = named[index], values[index] - named[index]
    axis.errorbar(*point, 2 * errors[index], **quote_style)
    rows.append(theory.series(side, "quote", *point, errors[index]))
    edge = np.interp(smile.strike[["10P", "10C"][index]], barriers[chosen], x)
    axis.axvspan(0, edge, color="0.9", label="beyond the quotes")
    plots.zero_line(axis)
    axis.set(title=f"{plots.letter(index)} one-touch, barrier {side} the spot", xlim=(0, 100))
    axis.set(xlabel="Black-Scholes price (% of payout)", ylabel="model less Black-Scholes (%)")

last.plot(no_touches.price, ".-", color="0.35", label="LSV")
last.axhline(named[2], color="black", ls=":", lw=1.1, label="Black-Scholes")
last.errorbar(fitted.mixing, values[2], 2 * errors[2], **quote_style)
last.set(title=f"(c) {list(quoted)[2]}", xlabel="mixing", ylabel="price (% of payout)")
rows += [
    theory.series("double no-touch", "LSV", no_touches.index, no_touches.price, no_touches.error),
    theory.series("double no-touch", "Black-Scholes", [0, 1], named[2]),
    theory.series("double no-touch", "quote", fitted.mixing, values[2], errors[2]),
]
for axis in figure.axes:
    plots.legend_below(axis)
sizes = f"SYNTHETIC quotes; {profile} profile: resolution {resolution:g}, {paths:,} paths"
save_result("extra_fx_touches", figure, pd.concat(rows, ignore_index=True), sizes=sizes)

# %% [markdown]
# More mixing makes a touch cheaper and a no-touch dearer, and exercise 2 looks at why. The curves
# are farthest apart in the middle, so those are the touches to fit. In the shaded strips the
# barrier lies beyond the 10-delta strike, where the smile is extrapolated and the price is partly a
# guess. One mixing meets our three quotes because one mixing made them. Real quotes will leave
# larger misses. The fitted mixing's error covers only the quotes' noise. Our guess at any gap
# beyond it is the time step of the paths that made the quotes, which is worth up to 0.01.

# %% [markdown]
# ## Exercises
#
# **1.** Watch the double no-touch only at month ends, with `dates=`. Is it worth more?

# %%

# %% tags=["solution"]
# Solution
# Yes. A path that crosses a barrier and returns between two dates now survives.
monthly = lsv.DoubleNoTouch(1.04, 1.16, maturity, dates=np.linspace(0, maturity, 7)[1:])
extras.price_table(broker, {"always": no_touch, "monthly": monthly}, paths, seed).round(4)

# %% [markdown]
# **2.** Why is the no-touch worth more with more mixing? Draw daily paths with `model.simulate`,
# sort them by their *realised vol*, the annualised size of their daily moves, and count survivors.

# %%

# %% tags=["solution"]
# Solution
# Mixing moves paths from the middle band into the calm and the wild ones. Most calm paths survive,
# and most of the middle ones were lost anyway, so more survivors are gained than lost. (Watched
# only daily, more paths survive than the prices above imply.)
days, counts = np.linspace(0, maturity, 127), {}
for mixing in (0, 1):
    mixed = driver.with_mixing(mixing)
    model = lsv.calibrate_pde(market, mixed, maturity, resolution=resolution, progress=False)
    spots = model.simulate(days, paths // 10, seed, progress=False)
    realised = np.sqrt((np.diff(np.log(spots)) ** 2).sum(axis=1) / maturity)
    band = pd.cut(realised / atm, [0, 0.75, 1.25, np.inf], labels=["calm", "middle", "wild"])
    survives = pd.Series(((spots > 1.04) & (spots < 1.16)).all(axis=1))
    counts[f"mixing {mixing}"] = survives.groupby(band, observed=False).agg(
        paths="size", survivors="sum"
    )
print(f"Percent of all paths, each with a standard error under {50 / len(spots) ** 0.5:.2f}:")
(100 * pd.concat(counts, axis="columns") / len(spots)).round(1)

# %% [markdown]
# ---
#
# Previous: [Extra: one smile, many exotic prices](extra_exotics.ipynb)
#
# Next: [Extra: an autocallable, and where its vega lies](extra_autocallable.ipynb)
