"""All that a calibration knows before a particle moves: its steps, and the market on each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lsvcore.common.checks import Floats, Mask
from lsvcore.drivers import Driver
from lsvcore.engine.noise import CALIBRATION
from lsvcore.engine.particles import Particles
from lsvcore.engine.step import constant_rows
from lsvcore.engine.vector_math import Singles
from lsvcore.estimators.base import Cloud
from lsvcore.markets.base import Market
from lsvcore.markets.table import tabulate


class Step(NamedTuple):
    """One time step. Arrays are at the grid's nodes, and spots are over the forward."""

    number: int
    start: float
    end: float
    spots: Floats
    local_variance: Floats
    guarded: Mask  # Where the market extrapolates or bounds its local variance.
    volatility: float  # The market's level.
    offset: float  # The step's mean variance is offset + slope Y.
    slope: float
    constants: Singles
    next_scale: float
    next_spots: Floats

    def sample(self, particles: Particles) -> Cloud:
        """The pairs to regress: each particle's spot, and the variance that this step gives it."""
        total = particles.total
        if self.offset or self.slope != 1:
            total = self.offset * particles.weight + self.slope * total
        return Cloud(self.spots, particles.weight, total, self.start, self.volatility)


class Schedule:
    """The steps between `times`. Each reads the local vol `at_start`, or else at its middle."""

    def __init__(
        self, market: Market, driver: Driver, scheme: str, times: Floats, cells: int, at_start: bool
    ) -> None:
        self.times, self.cells, self._driver = times, cells, driver
        self._table = tabulate(market, times.tobytes(), cells, at_start=at_start)
        self.scales = self._table.scales
        self._constants = step_constants(market, driver, times, self.scales, scheme)
        self._variance = driver.step_variance(np.diff(times))

    def particles(self, size: int, seed: int) -> Particles:
        """The cloud at time 0."""
        driver = self._driver
        feed = driver.feed(self.times, size, (seed, CALIBRATION, 0))
        return Particles(size, driver.y0, self.cells, seed, driver.factors, feed)

    def __len__(self) -> int:
        return len(self.times) - 1

    def __iter__(self) -> Iterator[Step]:
        table, (offsets, slopes) = self._table, self._variance
        times, scales, spots = self.times.tolist(), table.scales.tolist(), list(table.spots)
        # Zipped, and as Python's own numbers, since this is paid at every step.
        columns: dict[str, Any] = {
            "number": range(len(self)),
            "start": times[:-1],
            "end": times[1:],
            "spots": spots,
            "local_variance": table.variance,
            "guarded": table.guarded,
            "volatility": table.levels.tolist(),
            "offset": offsets.tolist(),
            "slope": slopes.tolist(),
            "constants": self._constants,
            "next_scale": scales[1:] + scales[-1:],
            "next_spots": spots[1:] + spots[-1:],
        }
        return map(Step._make, zip(*(columns[name] for name in Step._fields), strict=True))


def step_constants(
    market: Market, driver: Driver, times: Floats, scales: Floats, scheme: str
) -> Singles:
    """What the engine needs of the market and the driver, with a row for each step."""
    rows = driver.step_constants(np.diff(times))
    return constant_rows(scales, market.forward(times), scheme, rows)
