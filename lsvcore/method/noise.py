"""The open loop's normals: independent, or on a lattice so that neighbours' cancel."""

import numpy as np

from lsvcore.common.checks import Floats
from lsvcore.engine.noise import rows_of_normals

# Multiples of each pair of these cover the unit square evenly, however many are taken.
_STRIDES = ((0.7548776662466927, 0.5698402909980532), (2**0.5, 3**0.5))


def draw(
    noises: int, size: int, key: tuple[int, int, int, int], ranks: np.ndarray | None = None
) -> Floats:
    """Standard normals of shape (noises, size), for a key of (seed, stream, step, first block).

    Without `ranks` they are the engine's, and a particle's depend on its number alone. With them,
    neighbours take opposite ones, and the first three rows come from lattices.
    """
    seed, stream, step, block = key
    if ranks is not None and not _is_ranking(np.asarray(ranks), size):
        raise ValueError(
            f"ranks must give each of the numbers 0 to {size - 1} once, as "
            f"x.argsort().argsort() does, but at step {step} it gave {ranks!r}"
        )

    if ranks is None:
        return rows_of_normals(noises, seed, step, size, stream, block)[:noises].astype(float)
    points, random = (size + 1) // 2, np.random.default_rng([seed, step])
    drawn = list(lattice(points, _STRIDES[0], random.random(3)))
    if noises > 2:  # The second row of another lattice would share its signs with the first's.
        drawn += [lattice(points, _STRIDES[1], random.random(3))[0]]
    if noises > 3:
        drawn.extend(rows_of_normals(noises - 3, seed, step, points, stream, block))
    # Ranks 2r and 2r + 1 take point r, with opposite signs.
    signed = np.array(drawn[:noises])[:, :, None] * [1, -1]
    return signed.reshape(noises, -1).take(ranks, axis=1)


def lattice(points: int, strides: tuple[float, float], shift: Floats) -> Floats:
    """Two normals at each point of a lattice, by Box and Muller's formula.

    `shift` is three uniforms, which make each pair exactly normal. But any run of points covers the
    plane evenly, so the particles of one neighbourhood spread almost exactly as their law does.
    """
    point = np.arange(points)
    along, around = shift[:2, None] + np.outer(strides, point)
    radius = np.sqrt(-2 * np.log(along - np.ceil(along) + 1))
    sine = np.sin(np.pi * (around - np.floor(around) - 0.5))  # On half of the circle.
    half = np.where(point & 1 == (shift[2] < 0.5), 1, -1)
    return radius * np.array([sine, half * np.sqrt(1 - sine**2)])


def _is_ranking(ranks: np.ndarray, size: int) -> bool:
    is_whole = ranks.shape == (size,) and ranks.dtype.kind == "i"
    return is_whole and 0 <= ranks.min() <= ranks.max() < size and np.bincount(ranks).max() == 1
