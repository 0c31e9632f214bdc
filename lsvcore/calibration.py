"""Market + driver + estimator -> model."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsvcore.common import checks, limits
from lsvcore.common.checks import Floats
from lsvcore.common.progress import counted
from lsvcore.drivers import Driver
from lsvcore.engine import grid, time_grid
from lsvcore.engine.leverage import LeverageTable, set_leverage
from lsvcore.engine.particles import Particles
from lsvcore.estimators.adaptive_ridge import AdaptiveRidge
from lsvcore.estimators.regression import Regression
from lsvcore.markets.base import Market
from lsvcore.method.diagnostics import (
    CalibrationWarning,
    Counts,
    Monitor,
    describe_floors,
    doubtful_miss,
)
from lsvcore.method.schedule import Schedule, Step
from lsvcore.method.steering import may_be_rough, steered_variance
from lsvcore.method.stepping import Solver, choose_solver
from lsvcore.model import Model
from lsvcore.model.record import Recipe

NOT_NEEDED = "none needed"  # A model's `estimator`, when Y is not random.

_BYTES_A_NODE = 96
_REFINEMENTS, _MOST_REFINED_STEPS = (2, 4, 8, 16), 20_000
_HELPS = 0.85  # Twice the steps must leave less than this share of the miss.


def calibrate(
    market: Market,
    driver: Driver,
    maturity: float,
    particles: int = 100_000,
    steps: int | None = None,
    *,
    estimator: Any = None,
    seed: int = 0,
    dates: ArrayLike = (),
    scheme: str = "log",
    order: int | None = None,
    variance_reduction: bool | None = None,
    expectation_floor: float | None = None,
    progress: bool = True,
) -> Model:
    """Find L(t, S) = local_vol(t, S) / sqrt(E[Y_t | S_t = S]) by the particle method.

    With it, dS / S = (r - q) dt + L sqrt(Y) dW has the market's vanilla prices up to `maturity`.

    steps: the paper's time grid: this many equal steps, each reading the local vol at its start.
        Left out, steps are chosen for you, finer near zero, and read it at their middle. If the
        default estimator then misses the smile, they are doubled for as long as that helps.
        Before that, a `QuotedMarket` with `smoothing` under 1 has its local vol blurred over a
        step's move and steered to its prices, if that helps.
    estimator: of E[Y | S], by default `AdaptiveRidge()`. It is not run when Y is not random.
        Any object with `fit(x, y)`, or with scikit-learn's `fit` and `predict`, is given each
        particle's spot over forward, and its Y.
    dates: times on which a step must end, and at which the fit is checked.
    scheme: "log" steps log S. "arithmetic" is the paper's Euler step in S, which can reach zero.
    order: of the time step. Left out, it is 1 if `steps` is given, and else the best that the
        driver has. With order=2, `steps` counts steps that are finer near zero.
    variance_reduction: neighbouring particles take normals that cancel. Left out, it is on, except
        with the paper's steps.
    expectation_floor: the least E[Y | S] to divide by (the paper's epsilon). Left out, the
        estimator chooses.
    progress: show a bar once the calibration has taken a second.

    Warns with `CalibrationWarning` if the model has a `warning`, or if a `CIR` floor that was
    left at its default has changed the model.
    """
    estimator = AdaptiveRidge() if estimator is None else estimator
    method = Method(market, driver, Regression(estimator), expectation_floor).checked()
    size = Size.checked(maturity, particles, steps, dates)
    solver = choose_solver(driver, scheme, steps is not None, order, variance_reduction)
    seed = checks.seed(seed)

    def run(step_multiplier: int, steer: bool = False) -> Model:
        schedule = _plan(method, size, solver, step_multiplier)
        return run_particles(method._replace(steers=steer), schedule, size, seed, progress)

    # Any other estimator, or a floor, has a bias of its own, which more steps would not cure.
    may_refine = steps is None and type(estimator) is AdaptiveRidge and expectation_floor is None
    model = _refined(run, may_be_rough(market)) if may_refine else run(1)
    assert isinstance(model.counts, Counts)
    floors = describe_floors(driver, model.counts, model.times)
    for message in filter(None, [model.warning, floors]):
        warnings.warn(message, CalibrationWarning, stacklevel=2)
    return model


def find_leverage(
    method: "Method", schedule: Schedule, cloud: Particles, monitor: Monitor, progress: bool
) -> LeverageTable:
    """The particle method."""
    leverage = np.empty((len(schedule), schedule.cells + 1), dtype=np.float32)
    forecast = schedule.solver.forecast(method.driver, schedule.times)

    for step in counted(schedule, "calibrating", "step", progress):
        # Estimate E[Y | S] from the particles: the paper's (4.3) and (4.4).
        expectation, floor = method.estimate(step, cloud)
        monitor.count_guards(step, cloud, expectation, floor)
        expectation = forecast(step.number, expectation, floor)

        # Set L = local vol / sqrt(E[Y | S]).
        local_variance = method.local_variance(step, cloud)
        if not set_leverage(leverage[step.number], local_variance, expectation, floor):
            raise method.failure(step)

        # Move every particle: (4.5) and (4.6).
        schedule.move(cloud, step, leverage[step.number])
        monitor.watch_fit(step, cloud)

    return schedule.solver.leverage_table(schedule.times, schedule.scales, leverage)


def run_particles(
    method: "Method", schedule: Schedule, size: "Size", seed: int, progress: bool
) -> Model:
    market, driver, regress, floor, steers = method
    cloud, monitor = (
        schedule.particles(size.particles, seed),
        Monitor(market, schedule.times, size.dates),
    )
    leverage = find_leverage(method, schedule, cloud, monitor, progress)
    return Model(
        market=market,
        driver=driver.snapshot(),
        estimator=repr(regress.estimator) if driver.is_random else NOT_NEEDED,
        scheme=schedule.solver.scheme,
        seed=seed,
        counts=monitor.counts(cloud),
        _leverage=leverage,
        _state=cloud.final_state(),
        _fit_check=monitor.fit_check(),
        _half_gaps=monitor.half_gaps,
        _recipe=Recipe(tuple(size.dates.tolist()), floor, steers, estimator=regress.estimator),
    )


def _refined(run: Callable[[int, bool], Model], may_steer: bool) -> Model:
    """While the smile is in doubt, steer and then double the steps, for as long as that helps."""
    best, steer = run(1, False), False
    if may_steer and (miss := doubtful_miss(best._fit_check)):
        with contextlib.suppress(FloatingPointError):  # The first run's miss is still told.
            steered = run(1, True)
            if doubtful_miss(steered._fit_check) < _HELPS * miss:
                best, steer = steered, True
    for step_multiplier in _REFINEMENTS:
        miss = doubtful_miss(best._fit_check)
        if not miss or 2 * best.steps > _MOST_REFINED_STEPS:
            break
        try:
            finer = run(step_multiplier, steer)
        except (FloatingPointError, ValueError):  # As for want of memory. The miss is still told.
            break
        if doubtful_miss(finer._fit_check) >= _HELPS * miss:
            break
        best = finer
    return best


class Method(NamedTuple):
    """What is calibrated, and how."""

    market: Market
    driver: Driver
    regress: Regression
    floor: float | None
    steers: bool = False

    def checked(self) -> "Method":
        checks.instance("market", self.market, Market, "BlackScholesMarket(0.3)")
        checks.instance("driver", self.driver, Driver, "CIR(...)")
        self.driver.snapshot()  # If it cannot be copied, say so before the work and not after.
        if self.floor is None:
            return self
        return self._replace(floor=checks.positive("expectation_floor", self.floor))

    def estimate(self, step: Step, cloud: Particles) -> tuple[Floats, float]:
        """E[Y | S] at the grid's nodes, and the least of it to divide by."""
        sample = step.sample(cloud)
        if not step.is_random:
            return np.full(len(sample.x), sample.total.sum() / cloud.state.shape[1]), 1e-30
        if self.regress.takes_sums:
            expectation = self.regress.from_sums(sample)
        else:
            x, y = cloud.state[:2].astype(float)
            if not np.isfinite(x.sum() + y.sum()):
                raise self.failure(step)
            try:
                y = step.offset + step.slope * y
                expectation = self.regress.at_nodes(sample.x, np.exp(x), y)
            except Exception as error:
                error.add_note(f"This is from {self.regress.name} at t = {step.start:g}.")
                raise
        floor = self.floor or self.regress.floor(sample)
        if not math.isfinite(expectation.dot(sample.x) + floor):  # A dot is quicker than a sum.
            if not np.isfinite(sample.total).all():
                raise self.failure(step)
            where = "cloud.x, even where cloud.weight is zero"
            raise FloatingPointError(
                f"{self.regress.name}'s estimate is not finite at step {step.number} "
                f"(t = {step.start:g}): {np.count_nonzero(~np.isfinite(expectation))} of "
                f"{len(expectation)} values, with a floor of {floor:g}. Its input was finite. It "
                "must give a number at every point of "
                f"{where if self.regress.takes_sums else 'the range of x'}."
            )
        return expectation, floor

    def local_variance(self, step: Step, cloud: Particles) -> Floats:
        """The market's at the grid's nodes, unless that is too rough for a step to follow."""
        if self.steers:
            return steered_variance(self.market, step, cloud.weight)
        return step.local_variance

    def failure(self, step: Step) -> FloatingPointError:
        return FloatingPointError(
            f"the leverage is not finite at step {step.number} (t = {step.start:g}) with "
            f"{self.regress.estimator} and {self.driver}; use more steps or a milder driver"
        )


class Size(NamedTuple):
    """How far to simulate, and how finely."""

    maturity: float
    particles: int
    steps: int | None
    dates: Floats

    @classmethod
    def checked(
        cls, maturity: float, particles: int, steps: int | None, dates: ArrayLike
    ) -> "Size":
        maturity = checks.number("maturity", maturity, 1e-6)
        particles = checks.count("particles", particles, high=limits.PARTICLES)
        steps = None if steps is None else checks.count("steps", steps, high=limits.STEPS)
        return cls(maturity, particles, steps, time_grid.checked_dates(dates, maturity))


def _plan(method: Method, size: Size, solver: Solver, step_multiplier: int) -> Schedule:
    """Choose the grids in time and in spot, once they are known to fit in memory."""
    (market, driver, regress, *_), (maturity, particles, steps, dates) = method, size
    deviation = float(market.deviation(np.array(maturity)))
    cells = grid.cell_count(deviation) if regress.has_fixed_width else grid.CELLS
    rows = steps or step_multiplier * solver.default_steps(driver, maturity)
    checks.at_most(f"the steps to maturity={maturity:g}", rows, limits.STEPS)
    checks.memory(
        (driver.bytes_a_particle + 2 * solver.on_lattice) * particles
        + _BYTES_A_NODE * (rows + len(dates)) * cells,
        f"particles={particles:,} with steps={rows:,}",
    )
    times = solver.times(market, driver, maturity, rows, dates)
    return Schedule(market, driver, times, cells, solver)
