"""Estimators for a sample in any dimension and with any kernel, in plain NumPy.

Points are arrays of shape (n, d); a flat array is n points in one dimension.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsvcore.common import checks, limits
from lsvcore.common.checks import Floats

KernelFunction = Callable[[Floats, Floats], Floats]
Prediction = Callable[[ArrayLike], Floats]


def _squared_distances(x: Floats, z: Floats) -> Floats:
    needed = (16 * x.shape[1] + 8) * len(x) * len(z)
    checks.memory(needed, f"a kernel matrix of {len(x):,} by {len(z):,} points")
    return np.sum([(a[:, None] - b) ** 2 for a, b in zip(x.T, z.T, strict=True)], axis=0)


@dataclass(frozen=True)
class Gaussian:
    """k(x, z) = exp(-|x - z|^2 / (2 variance))."""

    variance: float

    def __post_init__(self) -> None:
        checks.positive("variance", self.variance)

    def __call__(self, x: Floats, z: Floats) -> Floats:
        return np.exp(_squared_distances(x, z) / (-2 * self.variance))


@dataclass(frozen=True)
class Laplace:
    """k(x, z) = exp(-|x - z| / scale). Its kink puts it outside the paper's Theorem 2.4."""

    scale: float

    def __post_init__(self) -> None:
        checks.positive("scale", self.scale)

    def __call__(self, x: Floats, z: Floats) -> Floats:
        return np.exp(np.sqrt(_squared_distances(x, z)) / -self.scale)


@dataclass(frozen=True)
class WithPrior:
    """kernel(x, z) + f(x) f(z), which makes multiples of the guess f cheap. f maps (n, d) to n."""

    kernel: KernelFunction
    f: Callable[[Floats], ArrayLike]

    def __call__(self, x: Floats, z: Floats) -> Floats:
        at_x, at_z = (checks.finite_array("the prior f", self.f(p)).ravel() for p in (x, z))
        if len(at_x) != len(x):
            raise ValueError(
                f"the prior f must give one number a point, got {len(at_x)} for {len(x)}"
            )
        return self.kernel(x, z) + np.outer(at_x, at_z)


def _points(x: ArrayLike, dimension: int | None = None) -> Floats:
    points = checks.finite_array("x", x)
    points = points.reshape(-1, 1) if points.ndim < 2 else points
    if points.ndim > 2 or not len(points) or dimension not in (None, points.shape[1]):
        raise ValueError(f"x must have shape (n, {dimension or 'd'}), got {np.shape(x)}")
    return points


def _sample(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    points, values = _points(x), checks.finite_array("y", y)
    if values.shape != points.shape[:1]:
        raise ValueError(f"y must have shape {points.shape[:1]}, got {values.shape}")
    return points, values


@dataclass(frozen=True)
class Ridge:
    """Minimise mean((y - f(x))^2) + ridge |f|^2 over the span of the kernel at some centres.

    rule: "percentiles" puts `centres` points at the sample's j / (J + 1) quantiles; in d dimensions
        that is a product grid of about as many points. "random" picks them from the sample, by
        `seed`. "all" uses every point: the exact solution (4.2), at a cost of N^3.
    """

    kernel: KernelFunction
    ridge: float
    centres: int = 100
    rule: str = "percentiles"
    seed: int = 0

    def __post_init__(self) -> None:
        if not callable(self.kernel):
            raise ValueError(f"kernel must be callable, such as Gaussian(1.0), got {self.kernel!r}")
        checks.positive("ridge", self.ridge)
        # The other rules take no more centres than the sample has points.
        most = limits.DENSE_CENTRES if self.rule == "percentiles" else limits.POINTS
        object.__setattr__(self, "centres", checks.count("centres", self.centres, high=most))
        checks.choice("rule", self.rule, ("percentiles", "random", "all"))
        checks.seed(self.seed)

    def fit(self, x: ArrayLike, y: ArrayLike) -> Prediction:
        x, y = _sample(x, y)
        z, penalty = self._centres(x), len(x) * self.ridge
        checks.memory(24 * (len(x) + len(z)) * len(z), f"a fit with {len(z):,} centres")
        if self.rule == "all":
            beta = np.linalg.solve(self.kernel(x, x) + penalty * np.eye(len(x)), y)
        else:
            # In R's eigenvectors the paper's singular system (4.3) is a plain ridge regression.
            spectrum, vectors = np.linalg.eigh(self.kernel(z, z))
            kept = spectrum > len(z) * np.finfo(float).eps * spectrum[-1]
            to_beta = vectors[:, kept] / np.sqrt(spectrum[kept])
            phi = self.kernel(x, z) @ to_beta
            beta = to_beta @ np.linalg.solve(phi.T @ phi + penalty * np.eye(kept.sum()), phi.T @ y)
        return lambda points: self.kernel(_points(points, x.shape[1]), z) @ beta

    def _centres(self, x: Floats) -> Floats:
        if self.rule == "all":
            return x
        if self.rule == "random":
            return np.random.default_rng(self.seed).permutation(x)[: self.centres]
        count = round(self.centres ** (1 / x.shape[1]))
        axes = np.quantile(x, np.arange(1, count + 1) / (count + 1), axis=0, method="hazen")
        return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes.T)])


@dataclass(frozen=True)
class LocalAverage:
    """The introduction's Nadaraya-Watson estimate with no safeguard: sum(k y) / sum(k) at a point.

    It costs N^2. Where the kernel gives no weight to any sample point, it is an error.
    """

    kernel: KernelFunction

    def fit(self, x: ArrayLike, y: ArrayLike) -> Prediction:
        x, y = _sample(x, y)

        def predict(points: ArrayLike) -> Floats:
            weights = self.kernel(_points(points, x.shape[1]), x)
            if empty := np.count_nonzero(weights.sum(axis=1) == 0):
                raise ValueError(f"{empty} points have no neighbour under {self.kernel}; widen it")
            return weights @ y / weights.sum(axis=1)

        return predict
