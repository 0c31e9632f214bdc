"""Names that earlier releases had, and that the engine no longer uses. `moved` leads here."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lsvcore.engine import second_order, variance
from lsvcore.engine.jit import Kernel
from lsvcore.engine.scratch import EARLY, LEAN, SHOCK, THIRD, VARIANCE, new_scratch
from lsvcore.engine.vector_math import Singles

Key = tuple[int, int, int, int]  # Of a block's normals: seed, stream, step and block.


class Factors(NamedTuple):
    """A row for each factor, whose block begins at `low`. `third` is one more normal a particle."""

    rows: Singles
    low: int
    third: Singles
    spare: Singles


class Increments(NamedTuple):
    """The rows of a second-order step's work that have these names."""

    shock: Singles
    variance: Singles
    early: Singles
    lean: Singles


def step_driver(
    constants: Singles, y: Singles, first: Singles, second: Singles, factors: Factors | None = None
) -> int:
    """Run the first-order kernel that `constants[0]` names. The normals change in place."""
    return _run(variance.KERNELS, constants, y, (first, second), factors)


def draw_increments(constants: Singles, y: Singles, out: Increments, factors: Factors) -> None:
    """The same at second order."""
    _run(second_order.KERNELS, constants, y, out, factors)


def _run(
    kernels: Mapping[int, Kernel],
    constants: Singles,
    y: Singles,
    rows: Sequence[Singles],
    factors: Factors | None,
) -> int:
    work, size = np.zeros((len(new_scratch().work), len(y)), np.float32), len(y)
    work[SHOCK], work[VARIANCE] = rows[0][:size], rows[1][:size]
    work[THIRD] = factors.third[:size] if factors else 0
    own = (factors.rows, factors.low) if factors else (work, 0)
    floored = kernels[int(constants[0])](constants, y, work, *own)
    for row, place in zip(rows, (SHOCK, VARIANCE, EARLY, LEAN), strict=False):
        row[:size] = work[place]
    return floored
