"""A forward and a discount factor for each expiry: from put-call parity, else from rates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lsvcore.common.checks import Floats
from lsvcore.quotes.request import Request

_RATE_SPREAD = 0.003  # How far one expiry's rate is expected to lie from the whole file's.
_NEAREST_PAIRS = 12


class _Pairs(NamedTuple):
    """One expiry's strikes with both a call and a put: call - put = discount (forward - strike)."""

    strike: Floats
    gap: Floats
    width: Floats


def curves(quotes: pd.DataFrame, is_american: bool, request: Request) -> pd.DataFrame:
    """Columns forward and discount, indexed by maturity. Sets the spot if it is still unknown."""
    stated = quotes.columns.intersection(["forward", "discount", "rate", "dividend"])
    file = quotes[["maturity", *stated]].groupby("maturity").median()
    file = file.reindex(columns=["forward", "discount", "rate", "dividend"])
    t = file.index.to_numpy()
    # Prices in units of the file's forward were multiplied by it, so parity adds only rounding.
    in_forwards = request.units.get("price") == "underlying" and file.forward.notna().all()
    pairs = _pairs(quotes) if "bid" in quotes and not in_forwards else {}

    rates = _parity_rates(pairs, is_american).reindex(t)
    if request.rate is not None:
        if rates.notna().any():
            request.notes.append("Discount factors come from rate=, and not from put-call parity.")
        rates[:] = request.rate
    rates = rates.fillna(-np.log(file.discount.where(file.discount > 0)) / t).fillna(file.rate)
    if rates.isna().all():
        request.notes.append("No interest rate is given, so it is zero; rate= sets it.")
    rates = _interpolated(rates, 0.0)
    discounts = np.exp(-rates * t)

    forwards = pd.Series({time: _forward(each, discounts[time]) for time, each in pairs.items()})
    forwards = forwards.reindex(t).astype(float)
    forwards = forwards.where(forwards > 0).fillna(file.forward.where(file.forward > 0))
    if request.spot is None:
        if forwards.isna().all():
            raise ValueError("the file has no spot, no forwards and no put-call pairs; pass spot=")
        first = forwards.first_valid_index()
        request.spot = float(forwards[first] * discounts[first])
        request.notes.append(
            f"No spot is given, so it is the first forward, discounted: {request.spot:.6g}."
        )
    yields = rates - np.log(forwards / request.spot) / t
    if request.dividend is not None and forwards.notna().all():
        request.notes.append("dividend= is not used, since the quotes give every forward.")
    yields = yields.fillna(file.dividend if request.dividend is None else request.dividend)
    if yields.isna().all():
        request.notes.append("No dividend yield is given, so it is zero; dividend= sets it.")
    elif missing := yields.isna().sum():
        request.notes.append(f"{missing} expiries take their forward from their neighbours'.")
    implied = request.spot * np.exp((rates - _interpolated(yields, 0.0)) * t)
    return pd.DataFrame({"forward": forwards.fillna(implied), "discount": discounts})


def _interpolated(by_time: pd.Series, default: float) -> pd.Series:
    known = by_time.dropna()
    values = np.interp(by_time.index, known.index, known) if len(known) else default
    return pd.Series(values, by_time.index, dtype=float)


def _pairs(quotes: pd.DataFrame) -> dict[float, _Pairs]:
    if "strike" not in quotes:
        return {}
    sides = quotes.assign(mid=(quotes.bid + quotes.ask) / 2, width=quotes.ask - quotes.bid)
    calls, puts = (sides[sides.is_call == flag] for flag in (1, 0))
    both = calls.merge(puts, on=["maturity", "strike"]).sort_values("strike")
    both["gap"] = both.mid_x - both.mid_y
    both["width"] = np.hypot(both.width_x, both.width_y) + 1e-5 * both.strike
    return {
        t: _Pairs(*part[["strike", "gap", "width"]].to_numpy().T)
        for t, part in both.groupby("maturity")
    }


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(np.interp(0.5 * cumulative[-1], cumulative - weights[order] / 2, values[order]))


def _forward(pairs: _Pairs, discount: float) -> float:
    """The median over strikes near the money, where spreads and early exercise matter least."""
    implied = pairs.strike + pairs.gap / discount
    near = np.argsort(np.abs(pairs.strike - np.median(implied)))[:_NEAREST_PAIRS]
    return _weighted_median(implied[near], 1 / pairs.width[near])


def _slope(pairs: _Pairs) -> tuple[float, float]:
    """The discount factor and its standard error, by a line fit that ignores stale quotes."""
    strike, gap, width = pairs
    half = (len(strike) + 1) // 2
    discount = float(np.median((gap[:-half] - gap[half:]) / (strike[half:] - strike[:-half])))
    residual = gap + discount * strike - np.median(gap + discount * strike)
    for _ in range(8):
        scale = max(1.5 * float(np.median(np.abs(residual) / width)), 1e-6)
        weight = 1 / (width**2 + (residual / (2.5 * scale)) ** 2)
        centred = strike - np.average(strike, weights=weight)
        discount = -float((weight * centred * gap).sum() / (weight * centred**2).sum())
        residual = gap - np.average(gap, weights=weight) + discount * centred
    # A few quotes can line up by luck, so their scatter is not trusted below their spreads'.
    return discount, max(scale, 1 / len(strike)) / np.sqrt((weight * centred**2).sum())


def _parity_rates(pairs: dict[float, _Pairs], is_american: bool) -> pd.Series:
    """Each expiry's rate, drawn toward the file's as far as its own is uncertain.

    A short expiry, or a narrow range of strikes, says almost nothing about the rate.
    """
    found = {}
    for t, each in pairs.items():
        # Early exercise bends the line, least where the put is far out of the money.
        kept = each.gap > (max(each.gap.max(), 0) / 2 if is_american else -np.inf)
        if kept.sum() >= 3:
            discount, error = _slope(_Pairs(*(column[kept] for column in each)))
            if 0.05 < discount < 1.5:
                found[t] = -np.log(discount) / t, error / discount / t
    if not found:
        return pd.Series(dtype=float)
    rates, errors = np.array(list(found.values())).T
    overall = _weighted_median(rates, 1 / (errors**2 + _RATE_SPREAD**2))
    trust = _RATE_SPREAD**2 / (errors**2 + _RATE_SPREAD**2)
    return pd.Series(overall + trust * (rates - overall), list(found))
