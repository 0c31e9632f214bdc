"""Market + driver + estimator -> model."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from lsvcore import checks, diagnostics, time_grid
from lsvcore.checks import Floats
from lsvcore.diagnostics import CalibrationWarning, Counts
from lsvcore.drivers import Driver
from lsvcore.engine import grid
from lsvcore.engine.particles import Particles
from lsvcore.engine.step import ABSORBED, SCHEMES, step_constants
from lsvcore.estimators.adaptive_ridge import AdaptiveRidge
from lsvcore.estimators.base import Cloud, Estimator
from lsvcore.jit import kernel
from lsvcore.leverage import LeverageTable
from lsvcore.market_table import tabulate
from lsvcore.markets.base import Market, Mask
from lsvcore.model import Model
from lsvcore.progress import counted
from lsvcore.vector_math import Singles

_BYTES_A_PARTICLE, _BYTES_A_NODE = 12, 96


def calibrate(
    market: Market,
    driver: Driver,
    maturity: float,
    particles: int = 100_000,
    steps: int | None = None,
    *,
    estimator: Estimator | None = None,
    seed: int = 0,
    dates: ArrayLike = (),
    scheme: str = "log",
    expectation_floor: float | None = None,
    progress: bool = True,
) -> Model:
    """Find L(t, S) = local_vol(t, S) / sqrt(E[Y_t | S_t = S]) by the particle method.

    With it, dS / S = (r - q) dt + L sqrt(Y) dW has the market's vanilla prices up to `maturity`.

    steps: the paper's time grid: this many equal steps, each reading the local vol at its start.
        Left out, steps are chosen for you, finer near zero, and read it at their middle.
    estimator: of E[Y | S], by default `AdaptiveRidge()`. It is not run when Y is not random.
    dates: times on which a step must end, and at which the fit is checked.
    scheme: "log" steps log S. "arithmetic" is the paper's Euler step in S, which can reach zero.
    expectation_floor: the least E[Y | S] to divide by (the paper's epsilon). Left out, the
        estimator chooses.
    progress: show a bar once the calibration has taken a second.

    Warns with `CalibrationWarning` if the particles miss the market's smile.
    """
    estimator = AdaptiveRidge() if estimator is None else estimator
    checks.instance("market", market, Market, "BlackScholesMarket(0.3)")
    checks.instance("driver", driver, Driver, "CIR(...)")
    checks.instance("estimator", estimator, Estimator, "KernelRidge()")
    checks.choice("scheme", scheme, SCHEMES)
    maturity = checks.number("maturity", maturity, 1e-6)
    particles, seed = checks.count("particles", particles), checks.seed(seed)
    steps = None if steps is None else checks.count("steps", steps)
    if expectation_floor is not None:
        expectation_floor = checks.positive("expectation_floor", expectation_floor)
    dates = checks.positive_array("dates", dates).ravel()
    if (dates > maturity + time_grid.SAME_TIME).any():
        raise ValueError(f"dates must not pass maturity={maturity:g}, got {dates.max():g}")
    deviation = float(market.deviation(np.array(maturity)))
    cells = grid.cell_count(deviation) if estimator.has_fixed_width else grid.CELLS
    rows = steps or time_grid.default_steps(maturity, driver.roughness)
    checks.memory(
        _BYTES_A_PARTICLE * particles + _BYTES_A_NODE * (rows + len(dates)) * cells,
        f"particles={particles:,} with steps={rows:,}",
    )

    if steps is None:
        knots = [knot for knot in market.knots if knot < maturity]
        times = time_grid.graded(maturity, rows, np.append(dates, knots))
    else:
        times = time_grid.with_dates(np.linspace(0, maturity, steps + 1), dates)
    table = tabulate(market, times.tobytes(), cells, at_start=steps is not None)
    constants = step_constants(market, driver, times, table.scales, scheme)
    offsets, slopes = driver.step_variance(np.diff(times))
    checked = diagnostics.steps_to_check(times, dates)

    cloud = Particles(particles, driver.y0, cells, seed)
    leverage = np.empty((len(times) - 1, cells + 1), dtype=np.float32)
    tallies, snapshots = np.zeros(2), []
    for step in counted(len(leverage), "calibrating", "step", progress):
        total = cloud.total
        if offsets[step] or slopes[step] != 1:
            total = offsets[step] * cloud.weight + slopes[step] * total
        sample = Cloud(table.spots[step], cloud.weight, total, times[step], table.levels[step])
        if driver.is_random:
            expectation = estimator.fit_cloud(sample).at_cloud
            floor = expectation_floor or estimator.default_floor(sample)
        else:
            expectation, floor = np.full(cells + 1, total.sum() / particles), 1e-30
        if not _set_leverage(
            leverage[step], table.variance[step], expectation, floor,
            cloud.weight, table.guarded[step], tallies,
        ):  # fmt: skip
            raise FloatingPointError(
                f"the leverage is not finite at step {step} (t = {times[step]:g}) with {estimator} "
                f"and {driver}; use more steps or a milder driver"
            )
        next_grid = min(step + 1, len(leverage) - 1)
        cloud.advance(step, constants[step], leverage[step], table.scales[next_grid])
        if step in checked:
            snapshots.append((times[step + 1], table.spots[next_grid], cloud.weight.copy()))

    variance_floor, off_grid = cloud.counts
    counts = Counts(
        particle_steps=particles * len(leverage),
        variance_floor=variance_floor,
        expectation_floor=int(np.ceil(tallies[0])),
        local_vol_guard=int(np.ceil(tallies[1])),
        off_grid=off_grid,
        absorbed=int(np.count_nonzero(cloud.state[0] <= ABSORBED / 2)),
    )
    model = Model(
        market=market,
        driver=driver,
        estimator=repr(estimator) if driver.is_random else "none needed",
        scheme=scheme,
        seed=seed,
        counts=counts,
        _leverage=LeverageTable(times, table.scales, leverage),
        _state=cloud.state,
        _fit_check=diagnostics.check_fit(market, snapshots),
    )
    if model.warning:
        warnings.warn(model.warning, CalibrationWarning, stacklevel=2)
    return model


@kernel(sums=True)
def _set_leverage(
    leverage: Singles, local_variance: Floats, expectation: Floats, floor: float,
    weight: Floats, guarded: Mask, tallies: Floats,
) -> bool:  # fmt: skip
    """Tally the particles on the floor and on a guarded local vol. False if L is not finite."""
    floored = on_guard = 0.0
    broken = 0
    for i in range(len(leverage)):
        low = expectation[i] < floor
        value = np.sqrt(np.float32(local_variance[i] / (floor if low else expectation[i])))
        leverage[i] = value
        floored += weight[i] * low
        on_guard += weight[i] * guarded[i]
        broken += not 0 < value < np.inf
    tallies[0] += floored
    tallies[1] += on_guard
    return broken == 0
