"""The calibrated leverage function, as the engine keeps it."""

from dataclasses import dataclass

import numpy as np

from lsvcore.checks import Floats
from lsvcore.engine import grid
from lsvcore.vector_math import Singles


@dataclass(frozen=True, eq=False)
class LeverageTable:
    """L(t, x) for x = log(S / forward): constant over each time step, linear between grid nodes.

    Row i of `values` holds from times[i] to times[i + 1], at the nodes of a grid with scales[i].
    """

    times: Floats
    scales: Floats
    values: Singles

    def __post_init__(self) -> None:
        for array in (self.times, self.scales, self.values):
            array.setflags(write=False)

    def row(self, t: Floats) -> np.ndarray:
        """The step in which each t falls."""
        return np.searchsorted(self.times[1:-1], t, side="right")

    def __call__(self, t: Floats, x: Floats) -> Floats:
        row, cells = self.row(t), self.values.shape[1] - 1
        position = grid.position(x, self.scales[row], cells)
        cell = np.minimum(position.astype(int), cells - 1)
        left, right = self.values[row, cell], self.values[row, cell + 1]
        return left + (position - cell) * (right - left)
