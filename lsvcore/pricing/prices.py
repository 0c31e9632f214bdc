"""Prices by fresh paths, and the plan of a simulation that several payoffs share."""

from collections.abc import Sequence
from typing import NamedTuple

from lsvcore.common.checks import Floats
from lsvcore.pricing.averages import Price, average
from lsvcore.pricing.hedging import rebalancing_dates
from lsvcore.pricing.payoffs import Payoff
from lsvcore.pricing.request import Sampling
from lsvcore.pricing.simulation import Corridor, Dynamics, simulate


class Plan(NamedTuple):
    """What the paths must keep. `hedge_dates` maps a maturity to its rebalancing, or is empty."""

    dates: list[float]
    corridors: list[Corridor]
    hedge_dates: dict[float, Floats]

    @classmethod
    def of(cls, payoffs: Sequence[Payoff], times: Floats, hedged: bool) -> "Plan":
        maturities = sorted({each.maturity for each in payoffs})
        hedge_dates = {t: rebalancing_dates(times, t) for t in maturities if hedged}
        dates = maturities + list({t for each in payoffs for t in each.observations})
        dates += [t for rebalancing in hedge_dates.values() for t in rebalancing]
        return cls(dates, sorted({each.corridor for each in payoffs if each.corridor}), hedge_dates)


def path_prices(dynamics: Dynamics, payoffs: Sequence[Payoff], sampling: Sampling) -> list[Price]:
    """Each payoff's price, from one simulation."""
    paths, seed, hedged, progress = sampling
    dates, corridors, hedge_dates = Plan.of(payoffs, dynamics.leverage.times, hedged)
    batches = simulate(dynamics, dates, corridors, paths, seed, progress)
    return average(dynamics.market, payoffs, batches if payoffs else [], hedge_dates)
