"""The paper's estimator (its Section 4.1)."""

from dataclasses import dataclass

import numpy as np

from lsvcore.common import checks, limits
from lsvcore.common.checks import Floats
from lsvcore.engine.jit import kernel
from lsvcore.estimators import printed
from lsvcore.estimators.base import Cloud, Estimator, Fit, occupied, quantiles, tail_share
from lsvcore.estimators.features import (
    RANK_TOLERANCE,
    combine,
    factor,
    factor_ridge,
    features,
    solve_ridge,
)


@dataclass(frozen=True)
class KernelRidge(Estimator):
    """Minimise mean((y - f(x))^2) + ridge |f|^2 over the span of k(z_1, .), ..., k(z_J, .).

    k(x, z) = exp(-(x - z)^2 / (2 variance)), and the J = `centres` points z_j are the sample's
    j / (J + 1) quantiles. In a calibration x is spot over forward, so `variance` means the same at
    any spot. Below a ridge of 1e-15 the penalty would be lost in rounding, so that is the least.

    solver: "stable" solves the paper's (4.3) in a basis where it is well conditioned. "lstsq" and
        "solve" hand it to NumPy as printed. It is then singular in double precision, so the fit
        depends on rounding: use them to study the paper, not to price.
    tails: beyond the cloud a sum of bells falls to zero ("kernel"). "flat" holds it level from
        where the local average does, three particles in from each end.
    """

    variance: float = 0.1
    ridge: float = 1e-9
    centres: int = 100
    solver: str = "stable"
    tails: str = "kernel"

    def __post_init__(self) -> None:
        checks.positive("variance", self.variance)
        checks.number("ridge", self.ridge, 1e-15)
        most = limits.DENSE_CENTRES if self.solver in printed.SOLVERS else limits.CENTRES
        object.__setattr__(self, "centres", checks.count("centres", self.centres, high=most))
        checks.choice("solver", self.solver, ("stable", *printed.SOLVERS))
        checks.choice("tails", self.tails, ("kernel", "flat"))
        each = 4200 if self.solver == "stable" else 40_000 + 40 * self.centres
        checks.memory(each * self.centres, f"centres={self.centres:,}")

    def fit_cloud(self, cloud: Cloud) -> Fit:
        fit = self._stable(cloud) if self.solver == "stable" else self._as_printed(cloud)
        if self.tails == "kernel":
            return fit
        share = tail_share(cloud.weight.sum())
        low, high = ends = quantiles(cloud.x, cloud.weight, np.array([share, 1 - share]))
        left, right = fit.predict(ends)
        values = np.where(cloud.x < low, left, np.where(cloud.x > high, right, fit.at_cloud))
        return Fit(lambda x: fit.predict(np.clip(x, low, high)), values)

    def _stable(self, cloud: Cloud) -> Fit:
        variance = float(self.variance)
        pivots, lower, coefficients, values = _fit(
            cloud.x, cloud.weight, cloud.total, variance, float(self.ridge), self.centres
        )
        return Fit(lambda x: combine(coefficients, features(x, pivots, lower, variance)), values)

    def _as_printed(self, cloud: Cloud) -> Fit:
        centres = _centres(cloud.x, cloud.weight, self.centres)
        return printed.fit(cloud, centres, self.variance, self.ridge, self.solver)


@kernel(allocates=True)
def _centres(x: Floats, weight: Floats, count: int) -> Floats:
    return quantiles(x, weight, np.arange(1, count + 1) / (count + 1))


@kernel(allocates=True)
def _fit(
    x: Floats, weight: Floats, total: Floats, variance: float, ridge: float, count: int
) -> tuple[Floats, Floats, Floats, Floats]:
    pivots, lower = factor(_centres(x, weight, count), variance, RANK_TOLERANCE)
    rows = features(x, pivots, lower, variance)
    start, stop = occupied(weight)
    penalty = np.full(len(pivots), ridge * weight.sum())
    system = factor_ridge(rows, start, weight[start:stop], penalty)
    coefficients = solve_ridge(system, rows, start, total[start:stop])
    return pivots, lower, coefficients, combine(coefficients, rows)
