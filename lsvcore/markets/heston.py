"""The Heston market, by the COS method of Fang and Oosterlee (2008).

With x = log(S_t / forward), the density p(x) is a cosine series on an interval that holds all but
1e-14 of the mass. Prices integrate that series term by term. Dupire's variance is E[v_t | x], the
ratio of a second series to p: no price is ever differenced.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import exprel, log1p

from lsvcore.common import checks
from lsvcore.common.checks import Floats, Mask
from lsvcore.markets.base import FlatCurveMarket

Complexes = NDArray[np.complexfloating]

_LOG_NEGLIGIBLE = np.log(1e-14)
_SMALLEST_PRICE = 1e-12  # Of the larger of strike and forward. Rounding leaves a few 1e-15.
_TRUSTED_DENSITY = 1e-8  # Of the density's peak.
_MOST_TERMS = 2**20
_EXACT_ROWS_PER_E_FOLD = 4


class _Series(NamedTuple):
    """Coefficients of cos(frequency (x - low)) on [low, high], the first one already halved."""

    low: float
    high: float
    frequency: Floats
    density: Floats
    variance_density: Floats


class _Process(NamedTuple):
    """All that a series depends on. It keys the cache, since a market may be unhashable."""

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def deviation(self, t: Floats) -> Floats:
        return np.sqrt(t * (self.theta + (self.v0 - self.theta) * exprel(-self.kappa * t)))


@dataclass(frozen=True)
class HestonMarket(FlatCurveMarket):
    """dS / S = (rate - dividend) dt + sqrt(v) dW, dv = kappa (theta - v) dt + xi sqrt(v) dB.

    v starts at v0, and W and B have correlation rho.
    """

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("v0", self.v0)
        for name in ("kappa", "theta", "xi"):
            checks.number(name, getattr(self, name), 0)
        checks.number("rho", self.rho, -1, 1)

    @property
    def fit(self) -> pd.DataFrame:
        """From `fit_heston`, by expiry: quotes, errors in bp, and their squares in vol points."""
        if "_fit" not in vars(self):
            raise AttributeError(
                "this HestonMarket has no fit: only the one that fit_heston returns does, and "
                "dataclasses.replace and model.save do not keep it"
            )
        return vars(self)["_fit"].copy()

    def deviation(self, t: Floats) -> Floats:
        return self._process.deviation(checks.time_array("t", t))

    def local_variance_table(self, times: Floats, k: Floats) -> tuple[Floats, Mask]:
        """Exact rows at geometrically spaced times, and cubics in log t between them.

        The rows of k must vary smoothly with time, as those of the engine's grid do.
        """
        clock = np.log(times)
        wanted = np.linspace(
            clock[0], clock[-1], 4 + int(_EXACT_ROWS_PER_E_FOLD * (clock[-1] - clock[0]))
        )
        exact = np.unique(np.searchsorted(clock, wanted))
        if len(exact) < 4:
            return super().local_variance_table(times, k)
        variance, guarded = super().local_variance_table(times[exact], k[exact])
        following = np.searchsorted(exact, np.arange(len(times)))
        stencil = np.clip(following - 2, 0, len(exact) - 4)[:, None] + np.arange(4)
        knots = clock[exact][stencil]
        weights = np.ones(stencil.shape)
        for shift in (1, 2, 3):
            other = np.roll(knots, shift, axis=1)
            weights *= (clock[:, None] - other) / (knots - other)
        table = np.einsum("tj,tjk->tk", weights, np.log(variance)[stencil])
        return np.exp(table), guarded[following]

    @property
    def _process(self) -> _Process:
        return _Process(*map(float, (self.v0, self.kappa, self.theta, self.xi, self.rho)))

    def _otm_price(self, t: float, k: Floats) -> Floats:
        low, high, u, density, _ = _series(self._process, t)
        damped = density / (1 + u**2)
        sine_weights = damped[1:] / u[1:]
        prices = np.zeros(k.shape)
        for i in np.flatnonzero((k > low) & (k < high)):
            # The put's payoff is bounded, so its series is the stable one. Parity gives the call.
            phase = u * (k[i] - low)
            put = np.exp(low) * damped.sum() + np.exp(k[i]) * (
                density[0] * (k[i] - low)
                + (sine_weights * np.sin(phase[1:])).sum()
                - (damped * np.cos(phase)).sum()
            )
            price = put - max(np.expm1(k[i]), 0.0)
            prices[i] = price if price > _SMALLEST_PRICE * max(1.0, np.exp(k[i])) else 0.0
        return prices

    def _cdf(self, t: float, k: Floats) -> Floats:
        low, high, u, density, _ = _series(self._process, t)
        weights = density[1:] / u[1:]
        distances = np.clip(k, low, high) - low
        below = [density[0] * d + (weights * np.sin(u[1:] * d)).sum() for d in distances]
        return np.clip(below, 0.0, 1.0)

    def _local_variance(self, t: float, k: Floats) -> tuple[Floats, Mask]:
        series = _series(self._process, t)
        # Summing on a grid far finer than the last term lets straight lines join the points.
        points = max(2 ** int(np.ceil(np.log2(3 * len(series.frequency)))), 4096)
        sums = np.fft.rfft([series.density, series.variance_density], 2 * points).real
        peak = int(sums[0].argmax())
        faint = np.flatnonzero((sums[0] < _TRUSTED_DENSITY * sums[0, peak]) | (sums[1] <= 0))
        first = faint[faint < peak].max(initial=-1) + 1
        last = faint[faint > peak].min(initial=points + 1)
        x = series.low + (series.high - series.low) * np.arange(first, last) / points
        trusted = sums[1, first:last] / sums[0, first:last]
        variance = np.interp(k, x, trusted)
        # Heston's local variance is asymptotically linear in x. Never let a wing fall.
        span = max(len(x) // 20, 1)
        for end, inner in ((0, span), (-1, -1 - span)):
            rise = max(trusted[end] - trusted[inner], 0.0)
            variance += rise * np.maximum((k - x[end]) / (x[end] - x[inner]), 0.0)
        return variance, (k < x[0]) | (k > x[-1])


def log_moments(parameters: Floats, t: Floats, z: Complexes) -> Complexes:
    """log E[exp(z x)] at times t, given (v0, kappa, theta, xi, rho)."""
    return _transforms(_Process(*parameters), t, z)[0]


def _transforms(process: _Process, t: float | Floats, z: Complexes) -> tuple[Complexes, Complexes]:
    """log E[exp(z x)] and E[v exp(z x)] / E[exp(z x)], in a form that also holds at xi = 0."""
    w = z * z - z
    beta = process.kappa - process.rho * process.xi * z
    d = np.sqrt(beta**2 - process.xi**2 * w)
    d = np.where(d == 0, 1e-12, d)
    rise = -np.expm1(-d * t)
    f = rise / d
    loading = f / (beta * f + 2 - rise)
    root = w / (beta + d)
    y = 0.5 * process.xi**2 * root * f
    y = np.where(y == 0, 1e-300, y)
    inflow = process.kappa * process.theta
    log_moment = inflow * root * (t - f * log1p(y) / y) + process.v0 * w * loading
    from_start = 1 - 2 * beta * loading + process.xi**2 * w * loading**2
    return log_moment, 2 * inflow * loading + process.v0 * from_start


def _interval(process: _Process, t: float) -> tuple[float, float]:
    """Chernoff's bounds on both tails, over the moments that are still finite at t."""
    orders = 1.3 ** np.arange(-80.0, 12.0) / float(process.deviation(np.array(t)))
    orders = orders[orders > 1e-8]
    ends = []
    for p in (-orders, 1 + orders):
        beta = process.kappa - process.rho * process.xi * p
        gap = beta**2 - process.xi**2 * (p * p - p)
        root = np.sqrt(np.abs(gap))
        with np.errstate(all="ignore"):  # Each formula is used only where it is defined.
            real_roots = np.where(beta >= 0, np.inf, np.log((beta - root) / (beta + root)) / root)
            explosion = np.where(gap < 0, 2 * np.arctan2(root, -beta) / root, real_roots)
        finite = explosion > 1.001 * t
        log_moment = _transforms(process, t, p[finite].astype(complex))[0].real
        ends.append(np.min((log_moment - _LOG_NEGLIGIBLE) / orders[finite], initial=np.inf))
    return -ends[0], ends[1]


@functools.lru_cache(maxsize=16)
def _series(process: _Process, t: float) -> _Series:
    low, high = _interval(process, t)
    spacing = np.pi / (high - low)
    sizes = np.geomspace(32, _MOST_TERMS, 80)
    enough = sizes[_transforms(process, t, 1j * spacing * sizes)[0].real < _LOG_NEGLIGIBLE]
    if not enough.size:
        raise ValueError(
            f"the Fourier series of HestonMarket{tuple(process)} needs over {_MOST_TERMS:,} terms "
            f"at t = {t:g}; lower xi or |rho|, or raise v0"
        )
    u = np.arange(int(enough[0]), dtype=np.float64) * spacing
    log_moment, variance = _transforms(process, t, 1j * u)
    terms = np.exp(log_moment - 1j * u * low) * 2 / (high - low)
    terms[0] /= 2
    return _Series(low, high, u, terms.real, (terms * variance).real)
