"""Independent paths under a frozen leverage. Each block runs to maturity while it is in cache."""

from typing import NamedTuple

import numpy as np
from numba import float32 as f32
from numba import prange
from numpy.typing import NDArray

from lsvcore.engine.jit import kernel
from lsvcore.engine.noise import BLOCK, PRICING
from lsvcore.engine.step import new_scratch, step_block
from lsvcore.engine.vector_math import Singles, exp32

Integers = NDArray[np.int64]


class Route(NamedTuple):
    """What all paths share.

    Step i uses row rows[i] of `leverage`, and is then recorded in slots[i] unless that is negative.
    barriers[c] has a corridor's lower and upper x at every time, and is watched for ends[c] steps.
    Paths begin at x = `start`, and step i reads its leverage at x - lags[i].
    """

    seed: np.uint64
    y0: float
    constants: Singles
    leverage: Singles
    rows: Integers
    slots: Integers
    barriers: Singles
    ends: Integers
    start: float
    lags: Singles


@kernel()
def _survive(
    before: Singles, after: Singles, variance: Singles, levels: Singles, side: float, alive: Singles
) -> None:
    """Multiply by the chance that a Brownian bridge over the step stays clear of one barrier.

    `levels` has the barrier's x at both ends of the step; `side` is 1 for an upper one, else -1.
    """
    start, end, zero = levels[0], levels[1], f32(0)
    for i in range(len(after)):
        gaps = max(side * (start - before[i]), zero) * max(side * (end - after[i]), zero)
        clear = f32(1) - exp32(f32(-2) * gaps / (variance[i] + f32(1e-30)))
        alive[i] *= clear if gaps > zero else zero


@kernel()
def _shift(x: Singles, amount: float) -> None:
    if amount:
        for i in range(len(x)):
            x[i] += amount


@kernel(allocates=True)
def _run_block(
    block: int,
    first_block: int,
    route: Route,
    records: Singles,
    survival: Singles,
    counts: Integers,
) -> None:
    seed, y0, constants, leverage, rows, slots, barriers, ends, start, lags = route
    low, high = block * BLOCK, (block + 1) * BLOCK
    scratch, state = new_scratch(), np.zeros((4, BLOCK), np.float32)
    x, y, variation, before = state[0], state[1], state[2], state[3]
    x[:] = start
    y[:] = y0
    for step in range(len(rows)):
        if len(ends):
            for i in range(BLOCK):
                before[i] = x[i]
        key = (seed, PRICING, step, first_block + block)
        _shift(x, -lags[step])
        floored, outside = step_block(
            x, y, variation, constants[step], leverage[rows[step]], key, scratch
        )
        _shift(x, lags[step])
        counts[block, 0] += floored
        counts[block, 1] += outside
        for corridor in range(len(ends)):
            for edge in range(2):
                levels = barriers[corridor, edge, step:]
                if step < ends[corridor] and np.isfinite(levels[0]):
                    alive = survival[corridor, low:high]
                    _survive(before, x, scratch.variance, levels, f32(2 * edge - 1), alive)
        if slots[step] >= 0:
            for i in range(BLOCK):
                records[0, slots[step], low + i] = x[i]
                records[1, slots[step], low + i] = variation[i]


@kernel(parallel=True)
def run_paths(
    first_block: int, route: Route, records: Singles, survival: Singles, counts: Integers
) -> None:
    """Simulate one block of paths for each row of `counts`.

    records[:, slot] gets x and the quadratic variation. survival[c] is multiplied by the chance of
    staying inside corridor c.
    """
    for block in prange(len(counts)):
        _run_block(np.int64(block), first_block, route, records, survival, counts)
