"""The interacting particles of a calibration: move them one step and sum them on the next grid."""

import numpy as np
from numpy.typing import NDArray

from lsvcore.common.checks import Floats
from lsvcore.engine.factors import Feed
from lsvcore.engine.grid import collect, locate, spread
from lsvcore.engine.instructions import prefetch
from lsvcore.engine.jit import kernel
from lsvcore.engine.lattice import (
    BUCKETS,
    LATTICE_STAGE,
    Buckets,
    draw_from_lattice,
    fill_buckets,
    first_ranks,
    lattice_normals,
    take_ranks,
)
from lsvcore.engine.noise import (
    CALIBRATION,
    NORMALS_STAGE,
    SECOND_PAIR,
    Words,
    draw_normals,
    fill_normals,
)
from lsvcore.engine.rounds import (
    Board,
    Team,
    claim,
    close_round,
    finish,
    latest_round,
    next_round,
    open_round,
    piece_of,
)
from lsvcore.engine.runtime.pacing import Pacer
from lsvcore.engine.scratch import BLOCK, FRACTION, Scratch, aligned_zeros, new_scratch
from lsvcore.engine.step import pair_count, stages, step_block
from lsvcore.engine.vector_math import Singles

Counts = NDArray[np.int64]

_SLAB = 2**22  # Particles for each compiled call: Python sees a Ctrl-C only between calls.
# Small chunks share out evenly, but on the lattice each has a large table of ranks.
_LEAST_CHUNK, _LEAST_RANKED_CHUNK, _MOST_CHUNKS = 4096, 8192, 64
_LEAST_SHARED = 2**14  # A smaller cloud is not worth waking the threads for.
_MOST_CACHED = 2**17  # A larger cloud is fetched from memory ahead of its use.
_MOST_AHEAD = 144  # Blocks whose normals a helper may draw early.
_SECOND_HALF = np.uint64(0x9E3779B97F4A7C15)  # Mixed into the seed, for a lattice of its own.

# What a round does: move the particles, only show the lattice's normals, or move on those shown.
_MOVE, _SHOW, _MOVE_AS_SHOWN = range(3)

# These are plain tuples, which Numba takes in faster than named ones.
# For a slab of particles: start, stop, the task, the step, its two `stages`, the next grid's scale
# and the mean of Y.
_Orders = tuple[int, int, int, int, int, int, float, float]
# Where helpers read them: the whole numbers, the other two, the constants and the leverage.
_Posted = tuple[Counts, Singles, Singles, Singles]
# The seed, the address of its normals' kernel, the particles' rows, each chunk's sums and counts.
_Cloud = tuple[np.uint64, int, Singles, Singles, Counts]
# Each particle's bucket, and each chunk's sizes and next ranks by bucket. Empty with no lattice.
_Ranking = tuple[Buckets, Words, Words]


class Particles:
    """All particles at one time, with their weight and their sum of Y at each node of the grid.

    Each chunk of particles has its own sums. The chunks depend on the number of particles alone,
    and are added in a fixed order, so the thread count cannot change a bit of the result.

    On the lattice the first and the second half of the chunks are ranked and shifted apart. `parts`
    has each half's sums, whose difference shows how noisy the whole is. If it `shows_normals`,
    the `feed` finds the step's two rows of them below the factors.
    """

    def __init__(
        self,
        size: int,
        y0: float,
        cells: int,
        seed: int,
        factors: int = 0,
        feed: Feed | None = None,
        on_lattice: bool = False,
        shows_normals: bool = False,
    ) -> None:
        self._shows_normals = shows_normals and on_lattice
        self._memory = aligned_zeros(
            3 + factors + 2 * self._shows_normals, -(-size // BLOCK) * BLOCK
        )
        self.state, self._feed = self._memory[:3, :size], feed
        self.state[1] = y0
        least = _LEAST_RANKED_CHUNK if on_lattice else _LEAST_CHUNK
        self._pacer = Pacer() if size >= _LEAST_SHARED else None
        chunks = min(2 ** ((size // least).bit_length() - 1), _MOST_CHUNKS) if self._pacer else 1
        halves = 2 if on_lattice and size > 1 else 1
        chunks = max(chunks, halves)
        self.parts = np.zeros((halves, 2, cells + 1))
        self._nodes: Floats = self.parts[0] if halves == 1 else np.zeros((2, cells + 1))
        self.weight, self.total = self._nodes[0], self._nodes[1]
        self.weight[cells // 2], self.total[cells // 2] = size, size * y0
        self._sums, merged = aligned_zeros(chunks, 4 * cells), np.empty(4 * cells)
        self._counts = np.zeros((chunks, 8), dtype=np.int64)  # A cache line each.
        sizes, ranks = np.zeros((2, chunks, BUCKETS * on_lattice), np.uint32)
        sizes[:, :1] = size // chunks  # All start in one bucket.
        self._ranking = np.zeros(size * on_lattice, np.uint16), sizes, ranks
        spans = [slice(n * chunks // halves, (n + 1) * chunks // halves) for n in range(halves)]
        self._to_rank = [(sizes[span], ranks[span]) for span in spans if on_lattice]
        self._to_sum = [(self._sums[span], *self.parts[n], merged) for n, span in enumerate(spans)]
        self._seed, self._size, self._lengths = np.uint64(seed), size, (0, 0)

    @property
    def counts(self) -> list[int]:
        """How often, so far, Y was floored, x was off the grid, and an expansion was held."""
        return self._counts[:, :3].sum(axis=0).tolist()

    def final_state(self) -> Singles:
        """`state`, without holding on to the memory of a driver's factors."""
        if any(self._lengths):
            self._team.dismiss()
        return self.state.copy() if len(self._memory) > len(self.state) else self.state

    def advance(self, step: int, constants: Singles, leverage: Singles, next_scale: float) -> None:
        if (len(constants), len(leverage)) != self._lengths:
            self._make_team(len(constants), len(leverage))
        self._constants[:], self._leverage[:] = constants, leverage
        level = self.total.sum() / self._size if self._to_rank else 0.0
        orders = step, *stages(constants), float(next_scale), float(level)
        for half in self._to_rank:
            first_ranks(*half)
        if self._shows_normals:
            self._round(self._pacer.threads if self._pacer else 1, _SHOW, orders)
        if self._feed:
            self._counts[0, 0] += self._feed(step, self._memory[3:, : self._size])
        self.parts.fill(0)
        task = _MOVE_AS_SHOWN if self._shows_normals else _MOVE
        if self._pacer:  # It times whole steps: beside a short last slab, the others look slow.
            self._pacer.run(self._round, task, orders)
        else:
            self._round(1, task, orders)
        if len(self._to_sum) > 1:
            np.add(self.parts[0], self.parts[1], out=self._nodes)

    def _round(self, threads: int, task: int, orders: tuple[int, int, int, float, float]) -> None:
        for start in range(0, self._size, _SLAB):
            self._team.run(threads, (start, min(start + _SLAB, self._size), task, *orders))
            for half in self._to_sum if task != _SHOW else ():
                collect(*half)

    def _make_team(self, constants: int, leverage: int) -> None:
        """Helpers outlast a step, so they read every step's orders from the same arrays."""
        self._constants, self._leverage = (np.zeros(n, np.float32) for n in (constants, leverage))
        levels = np.zeros(2, np.float32)
        posted = np.zeros(6, np.int64), levels, self._constants, self._leverage
        if self._to_rank:
            noise, ahead = LATTICE_STAGE.address(lattice_normals), 0
        else:
            noise, ahead = NORMALS_STAGE.address(fill_normals), _MOST_AHEAD
        cloud = self._seed, noise, self._memory, self._sums, self._counts
        shared = posted, cloud, self._ranking

        def arguments(thread: int) -> tuple[object, ...]:
            return *shared, tuple(new_scratch()), aligned_zeros(ahead if thread else 0, 2 * BLOCK)

        self._team = Team(_move_chunks, len(self._counts), (0,) * 6 + (0.0, 0.0), arguments)
        self._lengths = constants, leverage


@kernel()
def _move_chunks(
    thread: int,
    board: Board,
    orders: _Orders,
    arguments: tuple[_Posted, _Cloud, _Ranking, Scratch, Singles],
) -> bool:
    """One thread's part in a `Team`. While the caller fits, a helper draws the next normals.

    Row n of `early` is for block `top - n` of step `early_step`, and `ready` rows are filled.
    """
    (numbers, levels, constants, leverage), cloud, ranking, scratch, early = arguments
    (seed, noise, state, sums, counts), (buckets, sizes, ranks) = cloud, ranking
    (work, cell, words, taken), chunks, cells = scratch, len(sums), sums.shape[1] >> 2
    if thread == 0:
        numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], numbers[5] = orders[:6]
        levels[0], levels[1] = orders[6:]
    on_lattice = len(buckets) > 0
    turn = early_step = top = ready = np.int64(0)  # As a literal, it would compile callees twice.
    while True:
        turn = next_round(board, thread, turn) if thread else open_round(board)
        if not turn:
            return False
        for n in range(chunks):
            chunk = piece_of(board, thread, n)
            if not claim(board, chunk, turn):
                continue
            start, stop, task, step = numbers[0], numbers[1], numbers[2], numbers[3]
            is_small = on_lattice and stop - start < 2 * BLOCK
            width = (stop - start + 1) >> 1 if is_small else BLOCK  # Two halves, at least.
            blocks, own_sums = (stop - start + width - 1) // width, sums[chunk]
            own_seed = seed ^ _SECOND_HALF if on_lattice and 2 * chunk >= chunks else seed
            for i in range(len(own_sums)):
                own_sums[i] = 0
            for number in range(blocks * chunk // chunks, blocks * (chunk + 1) // chunks):
                low = start + number * width
                high, block = low + width if low + width < stop else stop, low // BLOCK
                if stop > _MOST_CACHED:  # They arrive while the normals are being drawn.
                    for line in range(3 * BLOCK // 16):
                        prefetch(state, line % 3 * state.shape[1] + low + line // 3 * 16)

                if task == _MOVE_AS_SHOWN:
                    _copy_pair(state[-2, low:high], state[-1, low:], work[0], work[1])
                    pairs = range(0)
                elif step == early_step and 0 <= top - block < ready:
                    _copy_pair(
                        early[top - block, :BLOCK], early[top - block, BLOCK:], work[0], work[1]
                    )
                    pairs = range(1, pair_count(constants))
                else:
                    pairs = range(pair_count(constants))
                for pair in pairs:
                    one, other = work[2 * pair], work[2 * pair + 1]
                    if not on_lattice:
                        stream = CALIBRATION + pair * SECOND_PAIR
                        draw_normals(noise, (seed, stream, step, block, words, one, other))
                        continue
                    if pair == 0:
                        take_ranks(buckets[low:high], ranks[chunk], taken)
                    draw_from_lattice(noise, (own_seed, step, pair, taken, words, one, other))
                if task == _SHOW:
                    _copy_pair(work[0, : high - low], work[1], state[-2, low:], state[-1, low:])
                    continue

                floored, outside, held = step_block(
                    (state, low, high), constants, leverage, (numbers[4], numbers[5]), work, cell
                )
                counts[chunk, 0] += floored
                counts[chunk, 1] += outside
                counts[chunk, 2] += held
                x, y = state[0, low:high], state[1, low:high]
                locate(x, levels[0], cells, cell, work[FRACTION])
                spread(y, cell, work[FRACTION], own_sums)
                if on_lattice:
                    fill_buckets(y, cell, cells, levels[1], buckets[low:high], sizes[chunk])
            finish(board)
        if thread == 0:
            return close_round(board)
        # The orders may be changing now. A wrong guess only leaves these normals unused.
        early_step, ready = numbers[3] + 1, np.int64(0)
        blocks = (state.shape[1] if state.shape[1] < _SLAB else _SLAB) // BLOCK
        top = blocks * (piece_of(board, thread, ready) + 1) // chunks - 1
        while ready < len(early) and ready <= top and latest_round(board) == turn:
            kept = early[ready]
            draw_normals(
                noise, (seed, CALIBRATION, early_step, top - ready, words, kept, kept[BLOCK:])
            )
            ready += 1


@kernel()
def _copy_pair(one: Singles, other: Singles, first: Singles, second: Singles) -> None:
    for i in range(len(one)):
        first[i], second[i] = one[i], other[i]
