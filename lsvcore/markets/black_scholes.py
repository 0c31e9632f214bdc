"""The market with a flat smile."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from lsvcore.common import black, checks
from lsvcore.common.checks import Floats, Mask
from lsvcore.markets.base import FlatCurveMarket


@dataclass(frozen=True)
class BlackScholesMarket(FlatCurveMarket):
    """dS / S = (rate - dividend) dt + sigma dW."""

    sigma: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("sigma", self.sigma)

    def deviation(self, t: Floats) -> Floats:
        return self.sigma * np.sqrt(checks.time_array("t", t))

    def local_variance_table(self, times: Floats, k: Floats) -> tuple[Floats, Mask]:
        return self._local_variance(0.0, k)

    def _otm_price(self, t: float, k: Floats) -> Floats:
        return black.otm_price(k, self.sigma * np.sqrt(t))

    def _implied_vol(self, t: float, k: Floats) -> Floats:
        return np.full(k.shape, float(self.sigma))

    def _cdf(self, t: float, k: Floats) -> Floats:
        s = self.sigma * np.sqrt(t)
        return ndtr(k / s + s / 2)

    def _local_variance(self, t: float, k: Floats) -> tuple[Floats, Mask]:
        return np.full(k.shape, float(self.sigma) ** 2), np.zeros(k.shape, dtype=bool)
