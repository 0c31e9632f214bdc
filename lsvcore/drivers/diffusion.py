"""One factor, with the user's own drift and volatility."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from lsvcore.common import checks
from lsvcore.common.checks import Floats
from lsvcore.drivers.base import OneFactor
from lsvcore.drivers.custom import CustomDriver, Noise, one_a_path

_NAMES = ("drift", "volatility")
_PROBES_A_YEAR, _MOST_PROBES = 730, 20_000
_SUDDEN = 10.0  # A change this many times those nearby is a jump.


@dataclass(frozen=True)
class Diffusion(CustomDriver, OneFactor):
    """dY = drift(t, Y) dt + volatility(t, Y) dB, where B has correlation rho with the spot.

    Both are plain NumPy functions of one time and an array of Y. Paths take Euler's step. If that
    can take Y below zero, give a `floor`: Y is raised to it after each step, or on a grid
    reflected.
    """

    y0: float
    drift: Callable[[float, Floats], ArrayLike]
    volatility: Callable[[float, Floats], ArrayLike]
    rho: float
    floor: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checks.positive("y0", self.y0)
        checks.number("rho", self.rho, -1, 1)
        if self.floor is not None:
            checks.number("floor", self.floor, 0)
        for name in _NAMES:
            if not callable(function := getattr(self, name)):
                raise ValueError(f"{name} must be a function of (t, y), got {function!r}")

    def __repr__(self) -> str:
        drift, volatility = (getattr(getattr(self, n), "__name__", "<function>") for n in _NAMES)
        return (
            f"Diffusion(y0={self.y0}, drift={drift}, volatility={volatility}, rho={self.rho}, "
            f"floor={self.floor})"
        )

    @property
    def lowest(self) -> float:
        return self.floor or 0.0

    @property
    def _maker_of_y(self) -> str:
        return "Euler's step with this drift and volatility"

    def snapshot(self) -> "Diffusion":
        return self

    def knots(self, maturity: float) -> list[float]:
        """Found by probing each half day, at and beside Y's start, and then by bisection."""
        y = self.start * np.array([1.0, 1.01])

        def at(t: float) -> Floats:
            return np.ravel(self._evaluate(t, y))

        probes = int(np.clip(_PROBES_A_YEAR * maturity, 100, _MOST_PROBES))
        times = np.linspace(0, maturity, probes + 1)
        values = np.array([at(t) for t in times[:-1].tolist()])
        changes = np.abs(np.diff(values, axis=0)).sum(axis=1)
        nearby = np.median(sliding_window_view(np.pad(changes, 4, "reflect"), 9), axis=1)
        found = []
        for i in np.flatnonzero(changes > _SUDDEN * nearby + 1e-9 * np.abs(values).max()):
            low, high = times[i : i + 2].tolist()
            while high - low > 1e-11 * max(high, 1):
                middle = (low + high) / 2
                before, after = np.abs(values[i : i + 2] - at(middle)).sum(axis=1)
                low, high = (middle, high) if before < after else (low, middle)
            found.append(high)
        return [t for t in found if t > 1e-6]

    def step(self, state: Floats, t: float, dt: float, noise: Noise) -> Floats:
        y = state if self.floor is None else np.maximum(state, self.floor)
        drift, volatility = self._evaluate(t, y)
        dB = self.rho * noise.dW + np.sqrt(1 - self.rho**2) * noise.dZ
        return y + drift * dt + volatility * dB

    def coefficients(self, t: Floats, y: Floats) -> tuple[Floats, Floats]:
        rows = np.array([self._evaluate(*each) for each in zip(t.tolist(), y, strict=True)], float)
        return rows[:, 0], rows[:, 1]

    def is_defined(self, y: Floats) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = [np.isfinite(self._call(name, 0.0, y.copy())) for name in _NAMES]
        return np.broadcast_to(values[0] & values[1], y.shape)

    def _evaluate(self, t: float, y: Floats) -> list[Floats]:
        y = y.view()
        y.setflags(write=False)  # A function that changed its argument would change the paths.
        return [one_a_path(name, self._call(name, t, y), len(y), t) for name in _NAMES]

    def _call(self, name: str, t: float, y: Floats) -> ArrayLike:
        try:
            return getattr(self, name)(t, y)
        except Exception as error:
            error.add_note(
                f"This is from the driver's {name} at t = {t:g}. It is called as {name}(t, y) with "
                "an array y, so write it with NumPy's functions: np.sqrt, np.where and the like."
            )
            raise
