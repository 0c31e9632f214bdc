"""The variance process Y.

To add a driver: subclass `Driver`, write its block kernel, and give it a line in `step_driver`.

A block kernel moves `y` one step, in place, from two independent normals a particle. It overwrites
those normals with what the spot needs: `first` becomes the shock, the step's integral of
sqrt(Y) dW, and `second` becomes the step's integral of Y dt. It returns how often it floored Y.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numba import float32 as f32
from numpy.typing import ArrayLike

from lsvcore import checks
from lsvcore.checks import Floats
from lsvcore.jit import kernel
from lsvcore.vector_math import Singles, exp32, log32, normal_tail32

_FLOORED_EULER, _QUADRATIC_EXPONENTIAL, _LOGNORMAL = range(3)


class Driver(ABC):
    """A positive process Y that starts at y0."""

    y0: float

    @property
    @abstractmethod
    def is_random(self) -> bool:
        """False where Y is a known function of time, and the model is pure local volatility."""

    @property
    def roughness(self) -> float:
        """How many times the usual number of steps it needs, when they are chosen for the user."""
        return 1.0

    @abstractmethod
    def step_constants(self, dt: Floats) -> Floats:
        """A row for each step: the kernel's number, then the constants that the kernel reads."""

    def step_variance(self, dt: Floats) -> tuple[Floats, Floats]:
        """(a, b) such that a step from Y = y has the mean variance a + b y.

        This, not y itself, is what the calibration must regress on the spot.
        """
        return np.zeros_like(dt), np.ones_like(dt)


def _rows(*columns: ArrayLike) -> Floats:
    return np.column_stack(np.broadcast_arrays(*columns))


@dataclass(frozen=True)
class ConstantVariance(Driver):
    """Y = y0 for ever. Calibrating with it gives Dupire's local-volatility model."""

    y0: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("y0", self.y0)

    @property
    def is_random(self) -> bool:
        return False

    def step_constants(self, dt: Floats) -> Floats:
        return _rows(_FLOORED_EULER, dt, 0, 1, 0, 0, 0, 0)


@dataclass(frozen=True)
class CIR(Driver):
    """dY = kappa (theta - Y) dt + mixing eta sqrt(Y) dB, where B has correlation rho with the spot.

    With a positive `floor`, Y takes the paper's Euler step and is then raised to the floor, which
    changes the model. With `floor=0` it takes Andersen's quadratic-exponential step, which needs no
    floor however badly Feller's condition fails. `mixing` runs from local volatility (0) to the
    full driver (1).
    """

    y0: float
    kappa: float
    theta: float
    eta: float
    rho: float
    floor: float = 1e-3
    mixing: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("y0", self.y0)
        checks.positive("theta", self.theta)
        for name in ("kappa", "eta", "floor"):
            checks.number(name, getattr(self, name), 0)
        checks.number("rho", self.rho, -1, 1)
        checks.number("mixing", self.mixing, 0, 1)

    @property
    def is_random(self) -> bool:
        return self.mixing * self.eta > 0

    @property
    def roughness(self) -> float:
        """Past Feller's condition Y rests at zero and leaves it in bursts, which steps must see."""
        if self.floor > 0:
            return 1.0
        excess = (self.mixing * self.eta) ** 2 / max(2 * self.kappa * self.theta, 1e-300)
        return min(max(excess**0.6, 1.0), 4.0)

    def step_constants(self, dt: Floats) -> Floats:
        eta = self.mixing * self.eta
        shared = (dt, self.rho, np.sqrt(1 - self.rho**2))
        if self.floor > 0:
            rate = self.kappa * dt
            return _rows(_FLOORED_EULER, *shared, rate, self.theta, eta, self.floor)
        decay, pull = np.exp(-self.kappa * dt), -np.expm1(-self.kappa * dt)
        noise = eta**2 * (pull / self.kappa if self.kappa else dt)
        mean = (self.theta * pull, decay)
        variance = (noise * self.theta * pull / 2, noise * decay)
        return _rows(_QUADRATIC_EXPONENTIAL, *shared, *mean, *variance)

    def step_variance(self, dt: Floats) -> tuple[Floats, Floats]:
        if self.floor > 0:
            return super().step_variance(dt)
        pull = -np.expm1(-self.kappa * dt)
        return self.theta * pull / 2, 1 - pull / 2


@kernel()
def _floored_euler(constants: Singles, y: Singles, first: Singles, second: Singles) -> int:
    dt, rho, rho_bar = constants[1], constants[2], constants[3]
    rate, theta, eta, floor = constants[4], constants[5], constants[6], constants[7]
    floored = np.int32(0)
    for i in range(len(y)):
        now, own, other = y[i], first[i], second[i]
        root = np.sqrt(now * dt)
        proposal = now + rate * (theta - now) + eta * root * own
        floored = np.int32(floored + np.int32(proposal < floor))
        y[i] = max(proposal, floor)
        first[i] = root * (rho * own + rho_bar * other)
        second[i] = now * dt
    return int(floored)


@kernel()
def _quadratic_exponential(constants: Singles, y: Singles, first: Singles, second: Singles) -> int:
    """Andersen (2008): draw the next Y from a simple law with its exact mean and variance.

    The spot takes a normal shock, correlated with the normal behind that draw. Andersen's own spot
    step follows Y's skewed jumps instead, and a large leverage turns that skew into smile error.
    """
    half_dt, rho, rho_bar = f32(0.5) * constants[1], constants[2], constants[3]
    mean_0, mean_1, variance_0, variance_1 = constants[4], constants[5], constants[6], constants[7]
    one = f32(1)
    for i in range(len(y)):
        now, z = y[i], first[i]
        mean = mean_0 + mean_1 * now
        psi = (variance_0 + variance_1 * now) / (mean * mean + f32(1e-37))
        # Far from zero: a squared normal, written so that psi = 0 needs no special case.
        q = np.sqrt(one - f32(0.5) * min(psi, f32(1.5)))
        root = q + np.sqrt(f32(0.5) * psi * q / (one + q)) * z
        # Near zero: an atom at zero and an exponential tail.
        tail_mean = f32(0.5) * (psi + one)
        tail = tail_mean * max(-log32(tail_mean * normal_tail32(z)), f32(0))
        y[i] = mean * (tail if psi > f32(1.5) else root * root / q)
        variance = (now + mean) * half_dt
        first[i] = np.sqrt(variance) * (rho * z + rho_bar * second[i])
        second[i] = variance
    return 0


@dataclass(frozen=True)
class Lognormal(Driver):
    """d log Y = kappa (log theta - log Y) dt + mixing eta dB: exponential Ornstein-Uhlenbeck.

    theta is the long-run median of Y, and B has correlation rho with the spot.
    """

    y0: float
    kappa: float
    theta: float
    eta: float
    rho: float
    mixing: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("y0", self.y0)
        checks.positive("theta", self.theta)
        checks.number("kappa", self.kappa, 0)
        checks.number("eta", self.eta, 0)
        checks.number("rho", self.rho, -1, 1)
        checks.number("mixing", self.mixing, 0, 1)

    @property
    def is_random(self) -> bool:
        return self.mixing * self.eta > 0

    def step_constants(self, dt: Floats) -> Floats:
        pull = -np.expm1(-self.kappa * dt)
        span = -np.expm1(-2 * self.kappa * dt) / (2 * self.kappa) if self.kappa else dt
        shared = (dt, self.rho, np.sqrt(1 - self.rho**2))
        noise = self.mixing * self.eta * np.sqrt(span)
        return _rows(_LOGNORMAL, *shared, pull, np.log(self.theta), noise)


@kernel()
def _lognormal(constants: Singles, y: Singles, first: Singles, second: Singles) -> int:
    dt, rho, rho_bar = constants[1], constants[2], constants[3]
    pull, log_theta, noise = constants[4], constants[5], constants[6]
    for i in range(len(y)):
        now, own = y[i], first[i]
        y[i] = now * exp32(pull * (log_theta - log32(now)) + noise * own)
        first[i] = np.sqrt(now * dt) * (rho * own + rho_bar * second[i])
        second[i] = now * dt
    return 0


@kernel()
def step_driver(constants: Singles, y: Singles, first: Singles, second: Singles) -> int:
    """Run the block kernel that `constants[0]` names."""
    if constants[0] == _QUADRATIC_EXPONENTIAL:
        return _quadratic_exponential(constants, y, first, second)
    if constants[0] == _LOGNORMAL:
        return _lognormal(constants, y, first, second)
    return _floored_euler(constants, y, first, second)
