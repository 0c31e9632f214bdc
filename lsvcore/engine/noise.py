"""Normals keyed by (seed, stream, step, particle): Philox4x32-10, then Box-Muller.

Philox is from Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011).
It has no state, so no result depends on which thread draws what, and two runs with one seed share
their noise whatever else differs.
"""

import math

import numpy as np
from numba import float32 as f32
from numba import uint64 as u64
from numpy.typing import NDArray

from lsvcore.jit import kernel
from lsvcore.vector_math import Singles, log32, sin_cos32

Words = NDArray[np.uint32]

BLOCK = 512
CALIBRATION, PRICING = 0, 1  # Streams: paths are fresh even under the calibration's seed.
LARGEST_NORMAL = math.sqrt(64 * math.log(2))  # 6.66, from the smallest uniform, 2^-32.

_HALF = BLOCK // 2
_LOW = np.uint64(0xFFFFFFFF)


@kernel(inline=True)
def philox(c0: int, c1: int, c2: int, c3: int, k0: int, k1: int) -> tuple[int, int, int, int]:
    """Four random words from a counter and a key. Each is the low half of a uint64."""
    for _ in range(10):
        first, second = (c0 & _LOW) * u64(0xD2511F53), (c2 & _LOW) * u64(0xCD9E8D57)
        c0, c1, c2, c3 = (second >> u64(32)) ^ c1 ^ k0, second, (first >> u64(32)) ^ c3 ^ k1, first
        k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


@kernel()
def _fill_words(seed: int, stream: int, step: int, block: int, words: Words) -> None:
    start = u64(block) * u64(_HALF)
    low, high = start & _LOW, start >> u64(32)
    k0, k1 = u64(seed) & _LOW, u64(seed) >> u64(32)
    for i in range(_HALF):
        words[i], words[_HALF + i], words[BLOCK + i], words[BLOCK + _HALF + i] = philox(
            low + u64(i), high, u64(step), u64(stream), k0, k1
        )


@kernel()
def box_muller(words: Words, first: Singles, second: Singles) -> None:
    """A radius from the first BLOCK words and an angle from the rest."""
    for i in range(BLOCK):
        uniform = (f32(np.int32(words[i] >> 1)) + f32(0.5)) * f32(2.0**-31)
        first[i] = np.sqrt(f32(-2) * log32(uniform))
    for i in range(BLOCK):
        # 31 bits give an angle on the right half of the circle, and the last bit mirrors it.
        word, radius = np.int32(words[BLOCK + i]), first[i]
        sine, cosine = sin_cos32(f32(np.int32(word | 1)) * f32(math.pi * 2.0**-32))
        first[i] = radius * sine
        second[i] = radius * (cosine if word & 1 else -cosine)


@kernel()
def fill_normals(
    seed: int, stream: int, step: int, block: int, words: Words, first: Singles, second: Singles
) -> None:
    """Two independent standard normals for each particle of a block. `words` is scratch."""
    _fill_words(seed, stream, step, block, words)
    box_muller(words, first, second)


def normals(seed: int, step: int, particles: int, stream: int = CALIBRATION) -> Singles:
    """The engine's normals at one step, with shape (2, particles). The first row drives Y."""
    drawn = np.empty((2, -(-particles // BLOCK), BLOCK), dtype=np.float32)
    words = np.empty(2 * BLOCK, dtype=np.uint32)
    for block in range(drawn.shape[1]):
        fill_normals(np.uint64(seed), stream, step, block, words, drawn[0, block], drawn[1, block])
    return drawn.reshape(2, -1)[:, :particles]
