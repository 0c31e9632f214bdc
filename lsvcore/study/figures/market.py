"""From quotes to an exotic price, on one page."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lsvcore as lsv
from lsvcore.plotting import plots
from lsvcore.plotting.plots import BP, PERCENT


def market_page(
    market: lsv.QuotedMarket,
    model: lsv.Model,
    repriced: pd.DataFrame,
    exotic: pd.DataFrame,
    heston: lsv.HestonMarket | None = None,
) -> tuple[Figure, pd.DataFrame]:
    """The figure, and every number in it as one table with a `panel` column.

    Given the result of `fit_heston`, panel (b) also has its error by expiry.
    """
    figure, axes = plots.panels(2, 3, "From quotes to an LSV price")
    figure.set_figheight(9)
    smiles, inside, errors, local, leverage, prices = axes.flat
    strips = errors.get_subplotspec().subgridspec(repriced.maturity.nunique(), 1)
    errors.remove()
    for index, (t, part) in enumerate(repriced.groupby("maturity")):
        colour, x = plots.COLOURS[index], part.strike / market.spot
        smiles.vlines(x, PERCENT * part.bid_vol, PERCENT * part.ask_vol, colour, linewidth=1)
        smiles.plot(x, PERCENT * part.mid_vol, "_", color=colour, markersize=3)
        smiles.plot(x, PERCENT * part.fitted_vol, color=colour, lw=0.7, label=f"T = {t:.2f}")
        to_bid, to_ask = (BP * (part[side] - part.fitted_vol) for side in ("bid_vol", "ask_vol"))
        strip = figure.add_subplot(strips[index])
        strip.fill_between(x, to_bid, to_ask, color="0.85", linewidth=0)
        plots.curve(strip, x, BP * part.error, 2 * BP * part.std_error, index)
        plots.zero_line(strip)
        strip.set_ylabel(f"T = {t:.2f}", size=8)
        strip.tick_params(labelsize=7)
        strip.locator_params(nbins=4)
        strip.set_title("" if index else "(c) error in bp; spread in grey")
    strip.set_xlabel("strike / spot")
    smiles.set(title="(a) bid to ask, and the surface", xlabel="strike / spot", ylabel="vol (%)")
    plots.legend_below(smiles)

    fit = market.fit.reset_index()
    parts = {"smiles": repriced, "fit": fit, "exotic": exotic}
    lowest = inside
    if heston is not None:
        halves = inside.get_subplotspec().subgridspec(2, 1)
        inside.remove()
        inside = figure.add_subplot(halves[0])
        lowest = figure.add_subplot(halves[1], sharex=inside)
        parts["heston"] = misses = heston.fit.reset_index()
        for index, (column, name) in enumerate({"rms_bp": "RMS", "worst_bp": "worst"}.items()):
            plots.curve(lowest, misses.maturity, misses[column], None, index, name)
        lowest.set(title="and the error of Heston's fit", ylabel="bp of vol", ylim=(0, None))
        plots.legend_below(lowest)
    plots.curve(inside, fit.maturity, PERCENT * fit.inside, None, 0)
    inside.set(title="(b) quotes that the surface meets", ylabel="%")
    inside.set_ylim(-3, 103)
    lowest.set_xlabel("expiry (years)")
    plots.plain_log(lowest, "x")

    times = np.linspace(0, model.maturity, 81)[1:]
    low, high = market.quantile(model.maturity, [0.02, 0.99])
    spots, maps = np.linspace(low, high, 64), []
    for axis, title, name, values in (
        (local, "(d) local vol", "local vol", market.local_vol(times[:, None], spots)),
        (leverage, "(e) leverage", "leverage", model.leverage(times[:, None], spots)),
    ):
        shown = plots.visited(market, times, spots, values)
        plots.surface(axis, times, spots, shown, name)
        axis.set_title(title)
        cells = pd.DataFrame(shown, pd.Index(times, name="maturity"), pd.Index(spots, name="spot"))
        maps.append(
            cells.stack().dropna().rename("value").reset_index().round(5).assign(panel=name)
        )

    plots.curves(prices, exotic, "model", "distance", "price")
    prices.set(title=f"(f) double no-touch, T = {exotic.maturity.iloc[0]:.2f}")
    prices.set(xlabel="barriers' distance (standard deviations)", ylabel="price ± 2 s.e.")
    plots.legend_below(prices)
    return figure, pd.concat([*(part.assign(panel=name) for name, part in parts.items()), *maps])
