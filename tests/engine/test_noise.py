import numpy as np
import pytest
from scipy import stats

from lsvcore.engine import noise

SIGMAS = 4.5  # Some forty statistics are checked.


@pytest.mark.parametrize(
    "line",
    [  # Counter, key and result, from Random123's tests/kat_vectors.
        "0 0 0 0 0 0 0 0 531c7e4f 39491ee5 2c855a92 3d6abf9a",
        "ffffffff " * 8 + "c4189358 1c9cc83a d5881c67 6a0a89e0",
        (
            "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 082efa98 ec4e6c89 "
            "4aa71d8f 734738c2 431fc6a8 ae6debf1"
        ),
    ],
)
def test_known_answers(line):
    words = tuple(np.uint32(int(word, 16)) for word in line.split())
    assert noise.threefry(words[:4], words[4:8]) == words[8:]


def test_the_vector_loop_is_box_muller_on_threefry():
    seed, step, block, lane = 2**40 + 7, 3, 2, 5
    counter, key = np.uint32([lane, block, 0, step]), np.uint32([7, 2**8, 0, 0])
    radial, _, angular, _ = noise.threefry(tuple(counter), tuple(key))
    radius = np.sqrt(-2 * np.log((radial // 2 + 0.5) / 2**31))
    angle = np.pi * np.uint32(angular | 1).view(np.int32) / 2**32
    expected = radius * np.array([np.sin(angle), np.cos(angle) * (1 if angular % 2 else -1)])
    drawn = noise.normals(seed, step, 2000)[:, block * noise.BLOCK + lane]
    assert drawn == pytest.approx(expected, abs=2e-6)


def test_the_extreme_words_give_the_largest_normal_and_no_nan():
    first, second = np.empty((2, noise.BLOCK), dtype=np.float32)
    for word, radius in ((0, noise.LARGEST_NORMAL), (2**32 - 1, 0)):
        noise.box_muller(np.full(2 * noise.BLOCK, word, dtype=np.uint32), first, second)
        assert np.hypot(first, second) == pytest.approx(radius, abs=1e-5)


@pytest.mark.parametrize("row", [0, 1])
def test_moments_and_shape(row):
    z = noise.normals(1, 0, 4_000_000)[row].astype(float)
    moments = {1: (0, 1), 2: (1, 2), 3: (0, 15), 4: (3, 96), 6: (15, 10170)}
    for power, (mean, variance) in moments.items():
        assert abs((z**power).mean() - mean) < SIGMAS * np.sqrt(variance / len(z))
    assert stats.kstest(z[:500_000], "norm").pvalue > 1e-4


def test_both_tails_to_five_sigma():
    levels, counts, size = np.array([3, 4, 4.5, 5]), np.zeros((2, 4)), 0
    for step in range(100):
        z = noise.normals(2, step, 2**20)
        far, size = z[np.abs(z) > 3], size + z.size
        counts += [(side * far[:, None] > levels).sum(axis=0) for side in (1, -1)]
    expected = size * stats.norm.sf(levels)
    assert expected[-1] > 50
    assert (np.abs(counts - expected) < SIGMAS * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    "other",
    [
        lambda z, n: z[::-1],
        lambda z, n: np.roll(z, 1, axis=1),
        lambda z, n: np.roll(z, noise.BLOCK // 2, axis=1),  # These two share a counter.
        lambda z, n: np.roll(z, noise.BLOCK, axis=1),
        lambda z, n: noise.normals(5, 1, n),
        lambda z, n: noise.normals(6, 0, n),
        lambda z, n: noise.normals(5 + 2**32, 0, n),
        lambda z, n: noise.normals(5, 0, n, noise.PRICING),
    ],
    ids=["motions", "particles", "lanes", "blocks", "steps", "seeds", "high seeds", "streams"],
)
def test_independence(other):
    size = 1_000_000
    z = noise.normals(5, 0, size)
    for a, b in zip(z.astype(float), other(z, size).astype(float), strict=True):
        for power in (1, 2):
            assert abs(np.corrcoef(a**power, b**power)[0, 1]) < SIGMAS / np.sqrt(size)


def test_a_particles_noise_does_not_depend_on_how_many_there_are():
    np.testing.assert_array_equal(noise.normals(1, 4, 700), noise.normals(1, 4, 5000)[:, :700])
