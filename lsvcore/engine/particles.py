"""The interacting particles of a calibration: move them one step and sum them on the next grid."""

import functools

import numpy as np
from numba import prange
from numpy.typing import NDArray

from lsvcore.engine.factors import Feed
from lsvcore.engine.grid import collect, locate, spread
from lsvcore.engine.instructions import prefetch
from lsvcore.engine.jit import kernel
from lsvcore.engine.noise import BLOCK, CALIBRATION
from lsvcore.engine.step import aligned_zeros, new_scratch, step_block
from lsvcore.engine.vector_math import Singles

Counts = NDArray[np.int64]

_SLAB = 2**22  # Particles for each compiled call: Python sees a Ctrl-C only between calls.
_LEAST_CHUNK, _MOST_CHUNKS = 8192, 64


# One step for a span of particles: start, stop, seed, step, constants, leverage, next scale. It is
# a plain tuple, which Numba takes in faster than a named one.
_Move = tuple[int, int, np.uint64, int, Singles, Singles, float]


class Particles:
    """All particles at one time, with their weight and their sum of Y at each node of the grid.

    Each chunk of particles has its own sums. The chunks depend on the number of particles alone,
    and are added in a fixed order, so the thread count cannot change a bit of the result.
    """

    def __init__(
        self,
        size: int,
        y0: float,
        cells: int,
        seed: int,
        factors: int = 0,
        feed: Feed | None = None,
    ) -> None:
        self._memory = aligned_zeros(3 + factors, -(-size // BLOCK) * BLOCK)
        self.state, self._feed = self._memory[:3, :size], feed
        self.state[1] = y0
        self._nodes = np.zeros((2, cells + 1))
        self.weight, self.total = self._nodes
        self.weight[cells // 2], self.total[cells // 2] = size, size * y0
        chunks = min(2 ** max((size // _LEAST_CHUNK).bit_length() - 1, 0), _MOST_CHUNKS)
        self._sums = aligned_zeros(chunks, 4 * cells)
        self._counts = np.zeros((chunks, 2), dtype=np.int64)
        self._seed = np.uint64(seed)
        # A small cloud is not worth waking the threads for.
        self._advance = _advance_threaded if chunks > 1 else functools.partial(_advance_chunk, 0)

    @property
    def counts(self) -> list[int]:
        """How often Y was floored, and how often a particle was off the grid, so far."""
        return self._counts.sum(axis=0).tolist()

    def final_state(self) -> Singles:
        """`state`, without holding on to the memory of a driver's factors."""
        return self.state.copy() if len(self._memory) > len(self.state) else self.state

    def advance(self, step: int, constants: Singles, leverage: Singles, next_scale: float) -> None:
        self._nodes.fill(0)
        size = self.state.shape[1]
        if self._feed:
            self._counts[0, 0] += self._feed(step, self._memory[3:, :size])
        for start in range(0, size, _SLAB):
            stop = min(start + _SLAB, size)
            move = (start, stop, self._seed, step, constants, leverage, next_scale)
            self._advance(self._memory, move, self._sums, self._counts)
            collect(self._sums, self.weight, self.total)


@kernel(allocates=True)
def _advance_chunk(chunk: int, state: Singles, move: _Move, sums: Singles, counts: Counts) -> None:
    start, stop, seed, step, constants, leverage, next_scale = move
    blocks = (stop - start + BLOCK - 1) // BLOCK
    scratch, own_sums = new_scratch(), sums[chunk]
    own_sums[:] = 0
    all_floored = all_outside = 0
    for block in range(blocks * chunk // len(sums), blocks * (chunk + 1) // len(sums)):
        low = start + block * BLOCK
        high = min(low + BLOCK, stop)
        x, y, variation = state[0, low:high], state[1, low:high], state[2, low:high]
        for line in range(0, BLOCK, 16):  # They arrive while the normals are being drawn.
            prefetch(x, line)
            prefetch(y, line)
            prefetch(variation, line)
        key = (seed, CALIBRATION, step, low // BLOCK)
        floored, outside = step_block(
            (state, state[3:], low, high), constants, leverage, key, scratch
        )
        all_floored += floored
        all_outside += outside
        locate(x, np.float32(next_scale), len(leverage) - 1, scratch.cell, scratch.fraction)
        spread(y, scratch.cell, scratch.fraction, scratch.spare, own_sums)
    counts[chunk, 0] += all_floored
    counts[chunk, 1] += all_outside


@kernel(parallel=True)
def _advance_threaded(state: Singles, move: _Move, sums: Singles, counts: Counts) -> None:
    for chunk in prange(len(sums)):
        _advance_chunk(np.int64(chunk), state, move, sums, counts)
