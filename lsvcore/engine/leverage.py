"""The leverage function, as the engine sets it and keeps it."""

from dataclasses import dataclass

import numpy as np

from lsvcore.common.checks import Floats, Mask
from lsvcore.engine import grid
from lsvcore.engine.jit import kernel
from lsvcore.engine.vector_math import Singles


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

    def __setstate__(self, state: dict[str, object]) -> None:
        """A copied array is writable, and Numba would compile afresh for that type."""
        vars(self).update(state)
        self.__post_init__()

    def row(self, t: Floats) -> np.ndarray:
        """The step in which each t falls."""
        return np.searchsorted(self.times[1:-1], t, side="right")

    def __call__(self, t: Floats, x: Floats) -> Floats:
        row, cells = self.row(t), self.values.shape[1] - 1
        position = grid.position(x, self.scales[row], cells)
        cell = np.minimum(position.astype(int), cells - 1)
        left, right = self.values[row, cell], self.values[row, cell + 1]
        return left + (position - cell) * (right - left)


@kernel(sums=True)
def set_leverage(row: Singles, local_variance: Floats, expectation: Floats, floor: float) -> bool:
    """L = local vol / sqrt(max(E[Y | S], floor)) at each node. False if it is not finite."""
    broken = 0
    for i in range(len(row)):
        divisor = floor if expectation[i] < floor else expectation[i]
        row[i] = value = np.sqrt(np.float32(local_variance[i] / divisor))
        broken += not 0 < value < np.inf
    return broken == 0


@kernel(sums=True)
def count_guarded(
    weight: Floats, expectation: Floats, floor: float, guarded: Mask
) -> tuple[float, float]:
    """How many particles are on the estimate's floor, and how many on a guarded local vol."""
    floored = on_guard = 0.0
    for i in range(len(weight)):
        floored += weight[i] * (expectation[i] < floor)
        on_guard += weight[i] * guarded[i]
    return floored, on_guard
