"""The one style of all figures: Okabe and Ito's colour-blind-safe palette, backed by markers."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]
MARKERS = ["o", "s", "^", "D", "v", "P", "X"]
COLOUR_MAP = "cividis"
BP, PERCENT = 1e4, 1e2

STYLE: dict[Any, Any] = {
    "figure.dpi": 96,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
}


def panels(rows: int, columns: int, title: str, **options: Any) -> tuple[Figure, Any]:
    """A figure and its rows-by-columns array of axes."""
    plt.rcParams.update(STYLE)
    size = (min(4.9 * columns, 12.5), 3.2 * rows + 0.6)
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    figure.suptitle(title, fontweight="bold")
    return figure, axes


def curve(axis: Axes, x: Any, y: Any, bars: Any, index: int, label: str | None = None) -> None:
    """The `index`-th series of a panel, with error bars unless `bars` is None."""
    axis.errorbar(
        x,
        y,
        bars,
        color=COLOURS[index % len(COLOURS)],
        marker=MARKERS[index % len(MARKERS)],
        elinewidth=0.8,
        label=label,
    )


def curves(
    axis: Axes,
    table: pd.DataFrame,
    by: str,
    x: str,
    y: str,
    unit: float = 1,
    label: str = "{}",
    apart: bool = False,
) -> None:
    """A series for each value of `by`, with bars of two standard errors if the table has them.

    `apart` draws each a little to the right of the last, so that their bars do not overlap.
    """
    groups = table.groupby(by, sort=False)
    for index, (name, part) in enumerate(groups):
        bars = 2 * unit * part[f"{y}_se"] if f"{y}_se" in part else None
        shift = apart * 0.008 * (index - (len(groups) - 1) / 2)
        if axis.get_xscale() == "log":
            places = part[x] * (table[x].max() / table[x].min()) ** shift
        else:
            places = part[x] + shift * (table[x].max() - table[x].min()) if apart else part[x]
        curve(axis, places, unit * part[y], bars, index, label.format(name))


def truth(axis: Axes, x: Any, y: Any, label: str | None = None) -> None:
    """An exact curve, against which the others are judged."""
    axis.plot(x, y, color="black", linestyle="--", linewidth=1.1, label=label, zorder=5)


def zero_line(axis: Axes) -> None:
    """The line of no error."""
    axis.axhline(0, color="black", linewidth=0.7, zorder=1)


def plain_log(axis: Axes, which: str) -> None:
    """A logarithmic "x" or "y" axis, labelled 1, 2, 5, 10 and not in powers of ten."""
    axis.set(**{f"{which}scale": "log"})
    side = axis.xaxis if which == "x" else axis.yaxis
    low, high = side.get_view_interval()
    has_long_labels = which == "x" and (high > 2000 or low < 0.005)
    decades = 2.4 if has_long_labels else 2.8
    side.set_major_locator(LogLocator(subs=(1, 2, 5) if np.log10(high / low) < decades else (1,)))
    side.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}"))
    side.set_minor_formatter(NullFormatter())


def letter(index: int) -> str:
    """A panel's label: (a), (b) and so on."""
    return f"({chr(ord('a') + index)})"


def wide_range(axis: Axes, linear: float) -> None:
    """A y axis that is linear within ±`linear`, a grey band, and logarithmic beyond."""
    axis.axhspan(-linear, linear, color="0.94", zorder=0)
    axis.set_yscale("symlog", linthresh=linear, linscale=1.5)
    decades = 10.0 ** np.arange(np.floor(np.log10(linear)) + 1, 7)
    sizes = np.array([linear / 2, linear, 3 * linear, *decades[decades > 6 * linear]])
    axis.yaxis.set_major_locator(FixedLocator([*-sizes[::-1], 0, *sizes]))
    axis.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,.8g}".replace("-", "−")))


def legend_below(axis: Axes) -> None:
    """The panel's legend, under its x label, where it can cover nothing."""
    if labels := axis.get_legend_handles_labels()[1]:
        longest = max(map(len, labels))
        under = axis.transAxes + ScaledTranslation(0, -0.45, axis.figure.dpi_scale_trans)
        columns = 3 if longest <= 9 else 2 if longest <= 20 else 1
        axis.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, ncols=columns
        )


def legend_beside(figure: Figure, *axes: Axes, title: str | None = None) -> None:
    """One legend for the whole figure, of the series in these panels."""
    entries: dict[str, Any] = {}
    for axis in axes:
        handles, labels = axis.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside right center", title=title)


def returned(figure: Figure) -> Figure:
    """A figure to hand back. Jupyter shows what a cell returns, and would show it a second time."""
    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure


def surface(axis: Axes, times: Any, spots: Any, values: Any, label: str) -> None:
    """A positive function of time (rows) and spot (columns) as a map with a logarithmic scale."""
    low, high = np.nanquantile(values, [0.005, 0.995])
    mesh = axis.pcolormesh(
        times,
        spots,
        np.transpose(values),
        cmap=COLOUR_MAP,
        norm=LogNorm(low, high),
        rasterized=True,
    )
    ticks = MaxNLocator(5) if high < 3 * low else LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    bar = axis.figure.colorbar(mesh, label=label, ticks=ticks, format=plain)
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    axis.set(xlabel="time (years)", ylabel="spot")
    axis.grid(False)


def visited(market: Any, times: Any, spots: Any, values: Any) -> Any:
    """`values`, blank at spots beyond the market's 0.1% and 99.9% quantiles."""
    forwards, deviations = market.forward(times)[:, None], market.deviation(times)[:, None]
    # In deviations the quantiles move slowly, so a few times are enough.
    few = np.unique(np.geomspace(1, len(times), 5).round().astype(int)) - 1
    ends = np.array([market.quantile(times[i], [1e-3, 1 - 1e-3]) for i in few])
    reach = np.log(ends / forwards[few]) / deviations[few]
    low, high = (np.interp(times, times[few], side)[:, None] for side in reach.T)
    distance = np.log(spots / forwards) / deviations
    return np.where((distance > low) & (distance < high), values, np.nan)
