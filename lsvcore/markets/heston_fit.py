"""Heston's five parameters, by least squares in implied vol."""

import itertools
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsvcore.common import black, checks
from lsvcore.common.blas import one_blas_thread
from lsvcore.common.checks import Floats, Mask
from lsvcore.markets.base import FlatCurveMarket, Market
from lsvcore.markets.heston import HestonMarket
from lsvcore.markets.heston_quadrature import HestonQuadrature
from lsvcore.markets.heston_targets import DEVIATIONS, targets
from lsvcore.quotes.request import QuoteWarning

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

BOUNDS = {
    "v0": (1e-4, 25.0),
    "kappa": (0.01, 50.0),
    "theta": (1e-4, 25.0),
    "xi": (0.01, 10.0),
    "rho": (-0.99, 0.99),
}
_ON_BOUND = 0.01  # In the search's coordinates. It nears a bound without ever touching it.
_MOST_EVALUATIONS = 200
_SMALLEST_PRICE = 1e-11  # Of the forward. Below it, the quadrature's error would steer the search.
_BUMP = 1e-6
_BP, _POINTS = 1e4, 100


def fit_heston(
    market: Market,
    *,
    maturity: float | None = None,
    min_maturity: float | None = None,
    deviations: float = DEVIATIONS,
) -> HestonMarket:
    """The Heston market nearest in implied vol, by least squares. Its `fit` has the errors.

    A `QuotedMarket` is fitted at its quotes' mid vols, each against its own forward, up to the
    first expiry that reaches `maturity`. Any other market is fitted at seven quantiles of five
    expiries up to `maturity`, or two years. The result has the market's spot, and its forward and
    discount factor at the last expiry fitted.

    Left out are expiries before `min_maturity` (for quotes, a week by default, or a quarter of the
    last expiry if that is less), and strikes with |log(strike / forward)| over `deviations` times
    vol sqrt(t), at their own vol.

    Warns with `QuoteWarning` if it leaves quotes out, has too few, ends on a bound or does not
    converge.
    """
    checks.instance("market", market, Market, "QuotedMarket(read_quotes(path))")
    table, dropped = targets(
        market,
        None if maturity is None else checks.positive("maturity", maturity),
        None if min_maturity is None else checks.number("min_maturity", min_maturity, 0),
        checks.positive("deviations", deviations),
    )
    left_out = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items())
    if table.empty:
        raise ValueError(f"fit_heston has no quote left to fit: it left out {left_out}")

    with one_blas_thread():
        misses = _Misses(table)
        result = _search(misses)
    notes = list(_doubts(misses, result))
    if dropped:
        total = sum(dropped.values())
        notes.insert(0, f"left out {total:,} of {total + len(table):,} quotes: {left_out}")
    curves = _flat_curves(market, table.maturity.max())
    for name in ("rate", "dividend"):
        if abs(curves[name]) > 1:
            notes.append(
                f"cut the {name} of {curves[name]:.3g} to a size of 1, so its forwards are not the "
                "market's: check the spot against the forwards, or give a longer maturity"
            )
            curves[name] = float(np.sign(curves[name]))

    heston = HestonMarket(*_parameters(result.x).tolist(), **curves)
    report = _by_expiry(table.maturity.to_numpy(), result.fun)
    report.attrs = {"dropped": dropped, "notes": notes}
    # Not a field: it stays out of ==, repr and saved files, and `replace` rightly loses it.
    object.__setattr__(heston, "_fit", report)
    for note in notes:
        warnings.warn(f"fit_heston {note}", QuoteWarning, stacklevel=2)
    return heston


def _coordinates(parameters: Floats) -> Floats:
    """Logarithms straighten the valleys along which kappa theta or xi / kappa is constant."""
    return np.append(np.log(parameters[:4]), np.arctanh(parameters[4]))


def _parameters(x: Floats) -> Floats:
    return np.append(np.exp(x[:4]), np.tanh(x[4]))


_LOW, _HIGH = map(_coordinates, np.transpose(list(BOUNDS.values())))


class _Misses:
    """Heston's implied vols less the targets, in vol points, at the search's coordinates x."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.t, self.k, self.vols = table[["maturity", "k", "vol"]].to_numpy().T
        self._quadrature = HestonQuadrature(self.t, self.k, self.vols)
        self._ceiling = (1 - 1e-9) * np.exp(np.minimum(self.k, 0))
        self._last: tuple[bytes, Floats, Floats] = (b"", self.k, self.k)

    def __call__(self, x: Floats) -> Floats:
        return _POINTS * (self._priced(x)[1] / np.sqrt(self.t) - self.vols)

    def jacobian(self, x: Floats) -> Floats:
        """Differences of prices over vega, which saves inverting Black's formula five times."""
        prices, deviations = self._priced(x)
        bumped = [self._quadrature.prices(_parameters(x + bump)) for bump in _BUMP * np.eye(5)]
        vega = np.maximum(black.vega(self.k, deviations) * np.sqrt(self.t), 1e-300)
        scale = np.where(self.resolved(x), _POINTS / _BUMP, 0) / vega
        return ((np.array(bumped) - prices) * scale).T

    def resolved(self, x: Floats) -> Mask:
        prices = self._priced(x)[0]
        return (prices > _SMALLEST_PRICE) & (prices < self._ceiling)

    def _priced(self, x: Floats) -> tuple[Floats, Floats]:
        if self._last[0] != x.tobytes():
            prices = self._quadrature.prices(_parameters(x))
            invertible = np.clip(prices, _SMALLEST_PRICE, self._ceiling)
            self._last = x.tobytes(), prices, black.implied_deviation(self.k, invertible)
        return self._last[1:]


def _search(misses: _Misses) -> "OptimizeResult":
    from scipy.optimize import least_squares

    return least_squares(
        misses,
        min(_starts(misses), key=lambda x: np.square(misses(x)).sum()),
        misses.jacobian,
        (_LOW, _HIGH),
        max_nfev=_MOST_EVALUATIONS,
    )


def _starts(misses: _Misses) -> Iterator[Floats]:
    """v0 and theta from the money at the first and last expiries, under a few shapes of smile."""
    ends = misses.t == misses.t[0], misses.t == misses.t[-1]
    v0, theta = (misses.vols[end][np.abs(misses.k[end]).argmin()] ** 2 for end in ends)
    for wildness, rho in itertools.product((1.5, 5.0), (-0.7, 0.0, 0.7)):
        x = _coordinates(np.array([v0, 2.0, theta, wildness * np.sqrt(theta), rho]))
        yield np.clip(x, _LOW + 0.1, _HIGH - 0.1)


def _doubts(misses: _Misses, result: "OptimizeResult") -> Iterator[str]:
    """Reasons not to trust the parameters, each with its fix."""
    narrow = "fit another range with maturity=, min_maturity= or deviations="
    expiries = len(np.unique(misses.t))
    if expiries < 2 or len(misses.t) < len(BOUNDS):
        yield (
            f"cannot pin five parameters with {len(misses.t):,} quote(s) at {expiries} "
            "maturity(s), so others fit as well: give it at least five quotes and two expiries"
        )
    if not result.success:
        yield f"did not converge in {result.nfev} steps, and returns the best so far: {narrow}"
    for (name, (low, high)), below, above in zip(
        BOUNDS.items(), result.x - _LOW, _HIGH - result.x, strict=True
    ):
        if min(below, above) < _ON_BOUND:
            side, bound = ("lower", low) if below < above else ("upper", high)
            yield (
                f"ended with {name} on its {side} bound of {bound:g}, so that value is not the "
                f"market's: {narrow}, or set it yourself with dataclasses.replace"
            )
    if unresolved := int((~misses.resolved(result.x)).sum()):
        yield (
            f"cannot resolve Heston's price of {unresolved:,} far quote(s), which therefore do not "
            "pull on the fit and whose errors are rough: lower deviations"
        )


def _flat_curves(market: Market, t: float) -> dict[str, float]:
    if isinstance(market, FlatCurveMarket):
        return {"spot": market.spot, "rate": market.rate, "dividend": market.dividend}
    rate = 0.0 - float(np.log(market.discount(t)) / t)  # Never -0.0.
    growth = float(np.log(market.forward(t) / market.spot) / t)
    return {"spot": market.spot, "rate": rate, "dividend": round(rate - growth, 14) + 0.0}


def _by_expiry(t: Floats, points: Floats) -> pd.DataFrame:
    squares = pd.Series(points**2, pd.Index(t, name="maturity")).groupby("maturity")
    return pd.DataFrame(
        {
            "quotes": squares.size(),
            "rms_bp": _BP / _POINTS * np.sqrt(squares.mean()),
            "worst_bp": _BP / _POINTS * np.sqrt(squares.max()),
            "sum_of_squares": squares.sum(),
        }
    )
