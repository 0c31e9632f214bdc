"""Prices of vanillas as implied vols, beside the market's."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lsvcore.common import black
from lsvcore.common.checks import Floats, Mask
from lsvcore.markets.base import Market
from lsvcore.pricing.averages import Price


def smile_table(
    market: Market, t: float, strikes: Floats, is_call: Mask, prices: Sequence[Price]
) -> pd.DataFrame:
    """The table that `Model.smile` returns. A warning points at that method's caller."""
    forward = float(market.forward(t))
    k = np.log(strikes / forward)
    value, noise = np.array([(p.value, p.std_error) for p in prices]).reshape(-1, 2).T
    unit = forward * market.discount(t)
    deviation = black.implied_deviation(k, value / unit - is_call * black.call_intrinsic(k))
    if np.isnan(deviation).any():
        warnings.warn(
            f"no model vol at {np.isnan(deviation).sum()} of {len(k)} strikes, "
            f"{strikes[np.isnan(deviation)]}: the simulated price has no time value. "
            "Use more paths, or strikes nearer the forward.",
            black.NoImpliedVolWarning,
            stacklevel=3,
        )
    market_vol, model_vol = market.implied_vol(t, strikes), deviation / np.sqrt(t)
    return pd.DataFrame(
        {
            "strike": strikes,
            "market_vol": market_vol,
            "model_vol": model_vol,
            "error": model_vol - market_vol,
            "std_error": noise / unit / (black.vega(k, deviation) * np.sqrt(t)),
        }
    )
