"""What every market offers, in terms of four functions of time and log-moneyness."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lsvcore.common import black, checks
from lsvcore.common.checks import Floats, Mask

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIRST_INSTANT = 1e-6  # Half a minute. Dupire's formula is a limit at t = 0, and is read here.


class Market(ABC):
    """Vanilla prices at every strike and maturity. Times are in years and vols are decimals.

    Times and strikes broadcast against each other. A subclass works with a unit forward, in
    k = log(strike / forward).
    """

    spot: float

    @abstractmethod
    def forward(self, t: ArrayLike) -> Floats:
        """The forward price for delivery at t."""

    @abstractmethod
    def discount(self, t: ArrayLike) -> Floats:
        """Today's value of 1 paid at t."""

    @abstractmethod
    def deviation(self, t: Floats) -> Floats:
        """Roughly the standard deviation of log-spot at each t, cheaply. It sizes grids."""

    @abstractmethod
    def _otm_price(self, t: float, k: Floats) -> Floats:
        """The out-of-the-money price, or 0 where it is too small to resolve."""

    @abstractmethod
    def _cdf(self, t: float, k: Floats) -> Floats: ...

    @abstractmethod
    def _local_variance(self, t: float, k: Floats) -> tuple[Floats, Mask]:
        """Dupire's variance, and where it was extrapolated or bounded."""

    @property
    def knots(self) -> tuple[float, ...]:
        """Times at which the local vol may jump, and on which a time step should end."""
        return ()

    def call(self, t: ArrayLike, strikes: ArrayLike) -> Floats:
        """Present values of European calls."""
        price = self._evaluate(
            lambda t, k: self._otm_price(t, k) + black.call_intrinsic(k), t, strikes
        )
        return self.discount(t) * self.forward(t) * price

    def put(self, t: ArrayLike, strikes: ArrayLike) -> Floats:
        """Present values of European puts."""
        price = self._evaluate(
            lambda t, k: self._otm_price(t, k) + np.maximum(np.expm1(k), 0), t, strikes
        )
        return self.discount(t) * self.forward(t) * price

    def implied_vol(self, t: ArrayLike, strikes: ArrayLike) -> Floats:
        """Black implied vols; NaN, with a warning, where the price is too small to give one."""
        vols = self._evaluate(self._implied_vol, t, strikes)
        if missing := int(np.isnan(vols).sum()):
            warnings.warn(
                f"no implied vol for {missing} of {np.size(vols)} strikes: their time value is "
                "below rounding error. Use strikes nearer the forward, or see market.quantile.",
                black.NoImpliedVolWarning,
                stacklevel=2,
            )
        return vols

    def local_vol(self, t: ArrayLike, spots: ArrayLike) -> Floats:
        """Dupire's local vol."""
        t = np.maximum(checks.time_array("t", t), _FIRST_INSTANT)
        return np.sqrt(
            self._evaluate(lambda t, k: self._local_variance(t, k)[0], t, spots, "spots")
        )

    def cdf(self, t: ArrayLike, strikes: ArrayLike) -> Floats:
        """P(S_t < strike) under the pricing measure."""
        return self._evaluate(self._cdf, t, strikes)

    def quantile(self, t: float, probabilities: ArrayLike) -> Floats:
        """The strikes K at which P(S_t < K) takes the given values."""
        t = checks.positive("t", t)
        levels = checks.finite_array("probabilities", probabilities)
        if ((levels < 1e-9) | (levels > 1 - 1e-9)).any():
            raise ValueError(f"probabilities must be between 1e-9 and 1 - 1e-9, got {levels}")
        k = np.zeros(levels.size)
        reach = 128 * float(self.deviation(np.array(t)))
        for halving in range(1, 48):
            k -= np.where(self._cdf(t, k) > levels.ravel(), reach, -reach) / 2**halving
        return (self.forward(t) * np.exp(k.reshape(levels.shape)))[()]

    def plot(self, maturity: float = 1.0) -> "Figure":
        """The smiles, the spot's densities and the local vol, out to `maturity`."""
        from lsvcore.plotting.pictures import market_picture
        from lsvcore.plotting.plots import returned

        return returned(market_picture(self, checks.positive("maturity", maturity)))

    def local_variance_table(self, times: Floats, k: Floats) -> tuple[Floats, Mask]:
        """Dupire's variance on a grid with a row of k for each time, and where it was guarded."""
        rows = [self._local_variance(float(t), row) for t, row in zip(times, k, strict=True)]
        return np.array([row[0] for row in rows]), np.array([row[1] for row in rows])

    def _implied_vol(self, t: float, k: Floats) -> Floats:
        return black.implied_deviation(k, self._otm_price(t, k)) / np.sqrt(t)

    def _evaluate(
        self,
        function: Callable[[float, Floats], Floats],
        t: ArrayLike,
        levels: ArrayLike,
        name: str = "strikes",
    ) -> Floats:
        times, prices = checks.positive_array("t", t), checks.positive_array(name, levels)
        times, prices = checks.broadcast(times, name, prices)
        values, shape = np.empty(times.size), times.shape
        times, prices = times.ravel(), prices.ravel()
        order = np.argsort(times, kind="stable")  # A mask for each time would cost their square.
        firsts = np.flatnonzero(np.diff(times[order], prepend=0))
        for here in np.split(order, firsts)[1:]:
            time = times[here[0]]
            values[here] = function(float(time), np.log(prices[here] / self.forward(time)))
        return values.reshape(shape)[()]


@dataclass(frozen=True, kw_only=True)
class FlatCurveMarket(Market):
    """A market with one continuously compounded rate and one dividend yield."""

    spot: float = 1.0
    rate: float = 0.0
    dividend: float = 0.0

    def __post_init__(self) -> None:
        checks.positive("spot", self.spot)
        checks.number("rate", self.rate, -1, 1)
        checks.number("dividend", self.dividend, -1, 1)

    def forward(self, t: ArrayLike) -> Floats:
        return self.spot * np.exp((self.rate - self.dividend) * checks.time_array("t", t))

    def discount(self, t: ArrayLike) -> Floats:
        return np.exp(-self.rate * checks.time_array("t", t))
