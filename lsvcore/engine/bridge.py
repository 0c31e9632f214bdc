"""Quasi-random noise for fresh paths: Sobol's points shape each path, and Threefry fills it in.

The steps are gathered into a few segments. A Brownian bridge turns a path's Sobol normals into the
Brownian motions' moves over those, with the best dimensions for the widest features. Each step then
takes its share of what is left of its segment's move, plus independent noise. Every stage is a
rotation of independent normals, so a path has exactly the law of a plain one.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import float32 as f32
from numba import types
from numpy.typing import ArrayLike, NDArray

from lsvcore.common.checks import Floats
from lsvcore.engine import sobol, time_grid
from lsvcore.engine.jit import Stage, kernel
from lsvcore.engine.noise import PRICING, Words, rows_of_normals
from lsvcore.engine.scratch import BLOCK, ROWS, aligned_zeros
from lsvcore.engine.sobol import scrambled_normals
from lsvcore.engine.vector_math import Singles

LARGEST_GROUP = 32 * BLOCK  # Every batch of paths is whole groups.
_SEGMENTS = 20  # More cost as much time as they save noise.


class Bridge(NamedTuple):
    """How paths get their noise. With no `segments`, it is independent.

    points: a row for each dimension, and a column for each path of a group.
    shapes: [segment, noise, dimension], from Sobol's normals to each move over its deviation.
    segments, turns: for each step, its segment, and the cosine and sine of its rotation.
    """

    points: Words
    shapes: Singles
    segments: NDArray[np.int64]
    turns: Singles

    @classmethod
    def of(cls, times: Floats, dates: ArrayLike, spot: Floats, group: int) -> "Bridge":
        """For payoffs that read `dates`. `spot` is how much of each noise moves the spot."""
        if group == 1 or len(times) == 1:
            return cls.plain()
        spot = spot[: sobol.DIMENSIONS]
        count = min(_SEGMENTS, sobol.DIMENSIONS // len(spot), len(times) - 1)
        knots = _knots(times, time_grid.nearest(times, dates), count)
        ends, dt = np.sort(knots), np.diff(times)
        # The first axis is the spot's own Brownian motion, so that a level of it is nearly flat.
        axes = np.linalg.qr(np.column_stack([spot, np.eye(len(spot))]))[0]
        shapes = np.einsum("sk,na->snka", _moves(times[knots]), axes).reshape(count, len(spot), -1)
        segments = np.searchsorted(ends, np.arange(len(dt)), side="right")
        share = np.minimum(dt / (times[ends[segments]] - times[:-1]), 1)
        turns = np.sqrt(np.column_stack([share, 1 - share])).astype(np.float32)
        points = sobol.points(group)[: shapes.shape[2]]
        return cls(points, np.ascontiguousarray(shapes, np.float32), segments, turns)

    @classmethod
    def plain(cls) -> "Bridge":
        shapes, turns = np.empty((0, 0, 0), np.float32), np.empty((0, 2), np.float32)
        return cls(sobol.points(1)[:0], shapes, np.empty(0, np.int64), turns)

    @property
    def group(self) -> int:
        """How many paths in a row share one scrambling. Groups are independent."""
        return self.points.shape[1]

    def keys(self, seed: int, first_block: int, blocks: int) -> Words:
        """The scrambling of each group in a batch, and each dimension."""
        shape = -(-blocks * BLOCK // self.group), len(self.points), sobol.KEYS
        return np.random.default_rng([first_block, seed]).integers(2**32, None, shape, np.uint32)

    def memory(self) -> Singles:
        """For a block's Sobol normals, and below them what is left of its segment's moves."""
        return aligned_zeros(len(self.points) + self.shapes.shape[1], BLOCK)

    def normals(
        self, noises: int, steps: int, size: int, seed: int, first_block: int
    ) -> Iterator[Singles]:
        """Each step's normals, of shape (noises, size), for paths that are moved in Python."""
        blocks = -(-size // BLOCK)
        keys = self.keys(seed, first_block, blocks)
        memory = np.zeros((blocks, *self.memory().shape), np.float32)
        for step in range(steps):
            drawn = rows_of_normals(noises, seed, step, blocks * BLOCK, PRICING, first_block)
            if len(self.segments):
                _shape_blocks(tuple(self), keys, step, memory, drawn)
            yield drawn[:noises, :size]


def _knots(times: Floats, dates: np.ndarray, count: int) -> list[int]:
    """The steps after which the bridge is pinned, in order. Each splits the widest gap so far."""
    knots, gaps = [len(times) - 1], list[tuple[float, int, int, int]]()

    def add_gap(low: int, high: int) -> None:
        # A payoff may jump on its dates, so those come before other times.
        own = dates[(low < dates) & (dates < high)]
        if len(inside := own if len(own) else np.arange(low + 1, high)):
            spreads = (times[inside] - times[low]) * (times[high] - times[inside])
            heapq.heappush(gaps, (times[low] - times[high], low, inside[spreads.argmax()], high))

    add_gap(0, knots[0])
    while len(knots) < count:
        _, low, knot, high = heapq.heappop(gaps)
        knots.append(knot)
        add_gap(low, knot)
        add_gap(knot, high)
    return knots


def _moves(knots: Floats) -> Floats:
    """By segment, its move over its deviation, from one normal for each knot in turn."""
    values, times = {0.0: np.zeros(len(knots))}, knots.tolist()
    for t, normal in zip(times, np.eye(len(knots)), strict=True):
        low = max(each for each in values if each < t)
        high = min((each for each in values if each > t), default=np.inf)
        share = (t - low) / (high - low)
        mean = (1 - share) * values[low] + share * values.get(high, 0)
        values[t] = mean + np.sqrt((t - low) * (1 - share)) * normal
    ends = sorted(values)
    return np.diff([values[t] for t in ends], axis=0) / np.sqrt(np.diff(ends))[:, None]


@kernel()
def shape_normals(
    bridge: Bridge, keys: Words, block: int, step: int, memory: Singles, drawn: Singles, low: int
) -> None:
    """Turn a block's independent normals, drawn[:, low:], into those of its step. Go in order."""
    points, shapes, segments, turns = bridge
    dimensions, group, segment = len(points), points.shape[1], segments[step]
    if step == 0:
        run = group if group < BLOCK else BLOCK
        for first in range(0, BLOCK, run):
            path = block * BLOCK + first
            for d in range(dimensions):
                words, own = points[d, path % group :], memory[d, first : first + run]
                scrambled_normals(words, keys[path // group, d], own)
    cosine, sine = turns[step, 0], turns[step, 1]
    for noise in range(shapes.shape[1]):
        left, row = memory[dimensions + noise], drawn[noise, low:]
        if step == 0 or segments[step - 1] != segment:
            for i in range(BLOCK):
                left[i] = f32(0)
            for d in range(dimensions):
                weight = shapes[segment, noise, d]
                if weight:
                    for i in range(BLOCK):
                        left[i] += weight * memory[d, i]
        for i in range(BLOCK):
            row[i], left[i] = cosine * left[i] + sine * row[i], sine * left[i] - cosine * row[i]


_POINTS = types.uint32[:, ::1].copy(readonly=True)
_BRIDGE = types.Tuple((_POINTS, types.float32[:, :, ::1], types.int64[::1], ROWS))
_KEYS, _INDEX = types.uint32[:, :, ::1], types.int64
SHAPE_STAGE = Stage(types.void, _BRIDGE, _KEYS, _INDEX, _INDEX, ROWS, ROWS, _INDEX)
apply_bridge = SHAPE_STAGE.call


@kernel()
def _shape_blocks(bridge: Bridge, keys: Words, step: int, memory: Singles, drawn: Singles) -> None:
    for block in range(len(memory)):
        shape_normals(bridge, keys, block, step, memory[block], drawn, block * BLOCK)
