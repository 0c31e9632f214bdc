"""Normals keyed by (seed, stream, step, particle): Threefry4x32-13, then Box-Muller.

Threefry is from Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3"
(2011), where 12 rounds pass TestU01's BigCrush. It has no state, so no result depends on which
thread draws what, and two runs with one seed share their noise whatever else differs. It needs only
32-bit additions, rotations and exclusive ors, which every vector unit has.
"""

import math
from typing import Any

import numpy as np
from numba import float32 as f32
from numba import types
from numba import uint32 as u32
from numba import uint64 as u64
from numpy.typing import NDArray

from lsvcore.engine.jit import Stage, kernel
from lsvcore.engine.scratch import BLOCK as BLOCK
from lsvcore.engine.scratch import ROW, WORDS
from lsvcore.engine.vector_math import Singles, log32, sin_cos32

Words = NDArray[np.uint32]

CALIBRATION, PRICING = 0, 1  # Streams: paths are fresh even under the calibration's seed.
SECOND_PAIR = 2  # Added to a stream, for a driver that needs more than two normals a step.
LATTICE = 4  # The stream of a calibration whose normals come from `lattice`.
LARGEST_NORMAL = math.sqrt(64 * math.log(2))  # 6.66, from the smallest uniform, 2^-32.

_HALF = BLOCK // 2
# Not Python's integers, for each of which Numba would compile `_mix` again.
_ODD_TURNS = tuple(np.array([10, 26, 11, 21, 13, 27, 23, 5], np.uint32))
_EVEN_TURNS = tuple(np.array([6, 20, 17, 11, 25, 10, 18, 20], np.uint32))
Word = Any  # A uint32 in compiled code.
Four = tuple[Word, Word, Word, Word]


@kernel(inline=True)
def _mix(a: Word, b: Word, bits: int) -> tuple[Word, Word]:
    total = u32(a + b)
    return total, u32(u32(u32(b << u32(bits)) | u32(b >> u32(32 - bits))) ^ total)


@kernel(inline=True)
def _four_rounds(x: Four, bits: tuple[int, ...]) -> Four:
    a, b, c, d = x
    (a, b), (c, d) = _mix(a, b, bits[0]), _mix(c, d, bits[1])
    (a, d), (c, b) = _mix(a, d, bits[2]), _mix(c, b, bits[3])
    (a, b), (c, d) = _mix(a, b, bits[4]), _mix(c, d, bits[5])
    (a, d), (c, b) = _mix(a, d, bits[6]), _mix(c, b, bits[7])
    return a, b, c, d


@kernel(inline=True)
def _add_key(x: Four, key: Four) -> Four:
    return u32(x[0] + key[0]), u32(x[1] + key[1]), u32(x[2] + key[2]), u32(x[3] + key[3])


@kernel(inline=True)
def _fifth_word(key: Four) -> Word:
    return u32(0x1BD11BDA ^ key[0] ^ key[1] ^ key[2] ^ key[3])


@kernel(inline=True)
def _early_rounds(counter: Four, key: Four) -> Four:
    x = _four_rounds(_add_key(counter, key), _ODD_TURNS)
    return _add_key(x, (key[1], key[2], key[3], u32(_fifth_word(key) + 1)))


@kernel(inline=True)
def _middle_rounds(x: Four, key: Four) -> Four:
    x = _four_rounds(x, _EVEN_TURNS)
    return _add_key(x, (key[2], key[3], _fifth_word(key), u32(key[0] + 2)))


@kernel(inline=True)
def _late_rounds(x: Four, key: Four) -> Four:
    x = _four_rounds(x, _ODD_TURNS)
    a, b, c, d = _add_key(x, (key[3], _fifth_word(key), key[0], u32(key[1] + 3)))
    (a, b), (c, d) = _mix(a, b, _EVEN_TURNS[0]), _mix(c, d, _EVEN_TURNS[1])
    return a, b, c, d


@kernel(inline=True)
def threefry(counter: Four, key: Four) -> Four:
    """Four random words from a counter and a key of four uint32 each."""
    return _late_rounds(_middle_rounds(_early_rounds(counter, key), key), key)


# The next two kernels are cut into short loops. A processor overlaps the passes of a short loop,
# but waits on each long chain of arithmetic.
@kernel()
def _fill_words(seed: int, stream: int, step: int, block: int, words: Words) -> None:
    key = (u32(seed), u32(u64(seed) >> u64(32)), u32(stream), u32(0))
    w, b, c, d = words, _HALF, 2 * _HALF, 3 * _HALF
    for i in range(_HALF):
        x = u32(i), u32(block), u32(block >> 32), u32(step)
        w[i], w[b + i], w[c + i], w[d + i] = _early_rounds(x, key)
    for i in range(_HALF):
        x = w[i], w[b + i], w[c + i], w[d + i]
        w[i], w[b + i], w[c + i], w[d + i] = _middle_rounds(x, key)
    for i in range(_HALF):
        x = w[i], w[b + i], w[c + i], w[d + i]
        w[i], w[b + i], w[c + i], w[d + i] = _late_rounds(x, key)


@kernel()
def box_muller(words: Words, first: Singles, second: Singles) -> None:
    """A radius from the first BLOCK words and an angle from the rest."""
    for i in range(BLOCK):
        first[i] = (f32(np.int32(words[i] >> 1)) + f32(0.5)) * f32(2.0**-31)
        # 31 bits give an angle on the right half of the circle, and the last bit mirrors it.
        second[i] = f32(np.int32(words[BLOCK + i] | 1)) * f32(math.pi * 2.0**-32)
    for i in range(BLOCK):
        first[i] = f32(-2) * log32(first[i])
    for i in range(BLOCK):
        radius, (sine, cosine) = np.sqrt(first[i]), sin_cos32(second[i])
        first[i] = radius * sine
        second[i] = radius * (cosine if np.int32(words[BLOCK + i]) & 1 else -cosine)


@kernel()
def fill_normals(
    seed: int, stream: int, step: int, block: int, words: Words, first: Singles, second: Singles
) -> None:
    """Two independent standard normals for each particle of a block. `words` is scratch."""
    _fill_words(seed, stream, step, block, words)
    box_muller(words, first, second)


NORMALS_STAGE = Stage(types.void, types.uint64, *[types.int64] * 3, WORDS, ROW, ROW)
draw_normals = NORMALS_STAGE.call


def normals(
    seed: int, step: int, particles: int, stream: int = CALIBRATION, first_block: int = 0
) -> Singles:
    """The engine's normals at one step, with shape (2, particles). The first row drives Y."""
    drawn = np.empty((2, -(-particles // BLOCK), BLOCK), dtype=np.float32)
    _fill_blocks(np.uint64(seed), stream, step, first_block, np.empty(2 * BLOCK, np.uint32), drawn)
    return drawn.reshape(2, -1)[:, :particles]


def rows_of_normals(
    rows: int, seed: int, step: int, particles: int, stream: int, first_block: int
) -> Singles:
    """At least this many rows: a pair from the stream, and a pair from each that follows it."""
    streams = range(stream, stream + -(-max(rows, 1) // 2) * SECOND_PAIR, SECOND_PAIR)
    return np.vstack([normals(seed, step, particles, each, first_block) for each in streams])


@kernel()
def _fill_blocks(
    seed: int, stream: int, step: int, first_block: int, words: Words, drawn: Singles
) -> None:
    for i in range(drawn.shape[1]):
        fill_normals(seed, stream, step, first_block + i, words, drawn[0, i], drawn[1, i])
