"""How a measurement becomes a verdict on one of the paper's claims."""

import math
from typing import NamedTuple

REPRODUCED, DIFFERS, TOO_NOISY, NOT_RUN = "reproduced", "differs", "too noisy to tell", "not run"


class Measured(NamedTuple):
    """A value and its standard error. Arithmetic on two of them takes them as independent."""

    value: float
    error: float = 0.0

    def less(self, other: "Measured") -> "Measured":
        return Measured(self.value - other.value, math.hypot(self.error, other.error))

    def over(self, other: "Measured") -> "Measured":
        ratio = self.value / other.value
        return Measured(ratio, math.hypot(self.error, ratio * other.error) / abs(other.value))

    def times(self, factor: float) -> "Measured":
        return Measured(self.value * factor, self.error * abs(factor))

    def __str__(self) -> str:
        return self._digits().replace("-", "−")

    def _digits(self) -> str:
        if not 0 < self.error < math.inf:
            return f"{self.value:.3g}" if abs(self.value) < 999 else f"{self.value:,.0f}"
        digits = max(0, -math.floor(math.log10(self.error / 2)))
        return f"{self.value:,.{digits}f} ± {self.error:,.{digits}f}"


def verdict(measured: Measured, low: float, high: float) -> str:
    """Whether the value ± 2 standard errors lies inside [low, high], outside it, or across it."""
    least, most = measured.value - 2 * measured.error, measured.value + 2 * measured.error
    if low <= least and most <= high:
        return REPRODUCED
    return DIFFERS if most < low or least > high else TOO_NOISY
