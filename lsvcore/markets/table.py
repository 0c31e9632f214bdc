"""A market's local variance on the engine's grid."""

import functools
from typing import NamedTuple

import numpy as np

from lsvcore.common.checks import Floats, Mask
from lsvcore.engine import grid, time_grid
from lsvcore.markets.base import Market
from lsvcore.markets.black_scholes import BlackScholesMarket
from lsvcore.markets.heston import HestonMarket
from lsvcore.markets.quoted import QuotedMarket

# These very types. A subclass may change, be unhashable, or equal a market that it differs from.
_UNCHANGING = (BlackScholesMarket, HestonMarket, QuotedMarket)


class MarketTable(NamedTuple):
    """The market on the engine's grid, with a row for each step. Spots are over the forward."""

    scales: Floats
    levels: Floats
    spots: Floats
    variance: Floats
    guarded: Mask


def tabulate(market: Market, packed_times: bytes, cells: int, at_start: bool) -> MarketTable:
    """`packed_times` is the steps' ends as bytes, which a cache can hash."""
    build = _remembered if type(market) in _UNCHANGING else _build
    return build(market, packed_times, cells, at_start)


def _build(market: Market, packed_times: bytes, cells: int, at_start: bool) -> MarketTable:
    times = np.frombuffer(packed_times)
    read_at = (times[1:] + times[:-1]) / 2
    deviations = market.deviation(read_at)
    levels = deviations / np.sqrt(read_at)
    if at_start:  # Except at t = 0, where Dupire's formula is only a limit.
        read_at[1:] = times[1:-1]
    scales = grid.DEVIATIONS_PER_SCALE * deviations
    x = scales[:, None] * grid.unit_nodes(cells)
    if market.knots:  # Its local vol jumps in time, so a step takes the mean over its pieces.
        ends = time_grid.with_dates(times, [knot for knot in market.knots if knot < times[-1]])
        firsts, middles = np.searchsorted(ends, times[:-1]), (ends[1:] + ends[:-1]) / 2
        pieces, guarded = market.local_variance_table(
            middles, x[np.searchsorted(times, middles) - 1]
        )
        variance = (
            np.add.reduceat(pieces * np.diff(ends)[:, None], firsts) / np.diff(times)[:, None]
        )
        guarded = guarded[firsts]
    else:
        variance, guarded = market.local_variance_table(read_at, x)
    return MarketTable(scales, levels, np.exp(x, out=x), variance, guarded)


# Repetitions and sliders ask for one table again and again.
_remembered = functools.lru_cache(maxsize=2)(_build)
