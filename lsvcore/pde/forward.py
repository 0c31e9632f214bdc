"""Carry the probability of (spot, Y) ahead, and set the leverage from it at every step."""

from typing import NamedTuple

import numpy as np

from lsvcore.common.checks import Floats
from lsvcore.common.progress import counted
from lsvcore.drivers.base import OneFactor
from lsvcore.engine.jit import kernel
from lsvcore.estimators.base import Cloud, Estimator
from lsvcore.pde import meshes
from lsvcore.pde.adi import Stepper
from lsvcore.pde.local_variance import LocalVariance
from lsvcore.pde.operators import Chain, Mesh, halfway, implicit_step

_TRUSTED_SCORE = 4.5  # Beyond it lies 3e-6 of the mass, and the exact E[Y | S] is held level.
_LEAST_EXPECTATION = 1e-8  # Of the mean of Y, unless a floor is given.
_BLOWN_UP = 0.5  # Negative mass.
_COUNTLESS = 1e12  # The size of the sample that an estimator is told it has.


class Problem(NamedTuple):
    """With no estimator, E[Y | S] is exact. `floor` is the least of it to divide by."""

    local_variance: LocalVariance
    driver: OneFactor
    estimator: Estimator | None
    floor: float | None


class Run(NamedTuple):
    """One solution. Between `mesh` and `masses`, which are the last, all have a row a time."""

    mesh: Mesh
    log_expectation: Floats
    marginal: Floats
    negative: Floats  # The total of the masses below zero.
    on_floor: Floats  # The mass where E[Y | S] was raised to its floor.
    on_edge: Floats  # The mass at the first and the last spot.
    masses: Floats


def solve(problem: Problem, mesh: Mesh, progress: bool) -> Run | None:
    """None if it blows up."""
    chain, times = Chain(problem.driver, mesh), mesh.times
    local_variance = problem.local_variance(halfway(times), chain.x)
    stepper = Stepper(_first_masses(problem, mesh), forward=True)
    logs, marginal = np.empty((2, *mesh.x.shape))
    negative, on_floor = np.empty((2, len(times)))
    scores, spans = meshes.scores(mesh.x.shape[1] - 1), np.diff(np.log(times))
    inner = np.flatnonzero(np.abs(scores) <= _TRUSTED_SCORE)
    trusted = np.clip(np.arange(len(scores)), inner[0], inner[-1])

    def measure(level: int) -> Floats:
        """log E[Y | S] of the masses as they stand."""
        marginal[level], weight, total = _sums(stepper.bordered, mesh.y[level].copy())
        negative[level] = (weight.sum() - marginal[level].sum()) / 2
        if not negative[level] < _BLOWN_UP:
            raise FloatingPointError
        floor = problem.floor or _LEAST_EXPECTATION * total.sum()
        if problem.estimator is None:
            expectation = (total / weight)[trusted]
        else:
            cloud = Cloud(np.exp(mesh.x[level]), _COUNTLESS * weight, _COUNTLESS * total)
            expectation = problem.estimator.fit_cloud(cloud).at_cloud
            floor = problem.floor or problem.estimator.default_floor(cloud)
        on_floor[level] = weight @ (expectation < floor)
        return np.log(np.maximum(expectation, floor))

    try:
        logs[0], trend = measure(0), np.zeros(len(scores))
        for step in counted(range(len(spans)), "solving", "step", progress):
            # L = local vol / sqrt(E[Y | S]), with E[Y | S] carried on to the step's middle.
            expectation = np.exp(logs[step] + trend * spans[step] / 2)
            stepper.step(chain.forward(step, np.sqrt(local_variance[step] / expectation)))

            # A ripple in L finer than a step's diffusion comes back larger in E[Y | S]. So each
            # change is smoothed over that width. What this holds back is in the next change.
            smoothing = 2 * local_variance[step] * chain.diffusion[step]
            change = implicit_step(smoothing, measure(step + 1) - logs[step])
            logs[step + 1], trend = logs[step] + change, change / spans[step]
    except FloatingPointError:
        return None
    on_edge = np.abs(marginal[:, [0, -1]]).sum(axis=1)
    return Run(mesh, logs, marginal, negative, on_floor, on_edge, stepper.values.copy())


def _first_masses(problem: Problem, mesh: Mesh) -> Floats:
    """The normal law that holds at the mesh's first time."""
    driver, t, x, y = problem.driver, mesh.times[0], mesh.x[0], mesh.y[0]
    drift, volatility = driver.first_coefficients()
    variance = t * problem.local_variance(mesh.times[:1], np.zeros((1, 1))).item()
    spot = (x[:, None] + variance / 2) / np.sqrt(variance)
    own = (y - driver.start - drift * t) / max(volatility * np.sqrt(t), np.diff(y).max())
    rho = np.clip(driver.rho, -0.98, 0.98) * driver.is_random  # Any closer to 1, and nodes miss it.
    squares = (own - rho * spot) ** 2 / (1 - rho**2)
    given = np.exp(-np.minimum(squares - squares.min(1, keepdims=True), 400) / 2) * np.gradient(y)
    # Spot by spot, or a floor that cuts off Y's law would shift the spot's mean.
    given /= given.sum(axis=1, keepdims=True)
    masses = given * np.exp(-np.minimum(spot**2, 400) / 2) * np.gradient(x)[:, None]
    return masses / masses.sum()


@kernel(allocates=True, sums=True)
def _sums(bordered: Floats, y: Floats) -> Floats:
    """At each spot: the sum of the masses, the sum of their sizes, and that weighted by Y.

    The correlation can turn a small mass negative. Taking sizes keeps E[Y | S] positive.
    """
    sums = np.empty((3, len(bordered) - 2))
    for i in range(sums.shape[1]):
        masses, signed, weight, total = bordered[i + 1, 1:], 0.0, 0.0, 0.0
        for j in range(len(y)):
            signed += masses[j]
            weight += abs(masses[j])
            total += abs(masses[j]) * y[j]
        sums[0, i], sums[1, i], sums[2, i] = signed, weight, total
    return sums
