"""Which implied vols a Heston fit aims at."""

import numpy as np
import pandas as pd

from lsvcore.markets.base import Market
from lsvcore.markets.quoted import QuotedMarket

DEVIATIONS = 4.0
_WEEK = 7 / 365
_SLACK = 1e-9  # Years. An expiry that equals a limit but for rounding is on it.
_HORIZON = 2.0
_SHARES_OF_HORIZON = (1 / 24, 1 / 8, 1 / 4, 1 / 2, 1)
_PROBABILITIES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98)


def targets(
    market: Market, maturity: float | None, min_maturity: float | None, deviations: float
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Rows of maturity, k and vol, sorted by maturity; and the count left out for each reason."""
    if isinstance(market, QuotedMarket):
        table = _quotes(market, maturity)
    else:
        table = _quantiles(market, _HORIZON if maturity is None else maturity)
    if min_maturity is None:  # A short horizon must keep some expiries.
        min_maturity = min(_WEEK, table.maturity.max() / 4)
        if not isinstance(market, QuotedMarket):
            min_maturity = 0.0
    reasons = {
        "with no implied vol (give a shorter maturity)": ~(table.vol > 0),
        f"expiring within {round(365 * min_maturity, 1):g} days (min_maturity=0 keeps them)": (
            table.maturity < min_maturity - _SLACK
        ),
        f"over {deviations:g} deviations from the forward (raise deviations to keep them)": (
            table.k.abs() > deviations * table.vol * np.sqrt(table.maturity)
        ),
    }
    kept, dropped = np.ones(len(table), bool), {}
    for reason, applies in reasons.items():
        if count := int((kept & applies).sum()):
            dropped[reason] = count
        kept &= ~applies.to_numpy()
    return table[kept], dropped


def _quotes(market: QuotedMarket, maturity: float | None) -> pd.DataFrame:
    quotes = market.quotes
    if maturity is not None:  # The expiry just past the horizon is what pins its far end.
        covering = [t for t in market.knots if t >= maturity - _SLACK]
        quotes = quotes[quotes.maturity <= min(covering, default=np.inf)]
    k = np.log(quotes.strike / quotes.forward)
    return pd.DataFrame({"maturity": quotes.maturity, "k": k, "vol": quotes.mid_vol})


def _quantiles(market: Market, horizon: float) -> pd.DataFrame:
    times = horizon * np.array(_SHARES_OF_HORIZON)
    strikes = np.concatenate([market.quantile(t, _PROBABILITIES) for t in times])
    t = np.repeat(times, len(_PROBABILITIES))
    k = np.log(strikes / market.forward(t))
    return pd.DataFrame({"maturity": t, "k": k, "vol": market.implied_vol(t, strikes)})
