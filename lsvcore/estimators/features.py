"""Gaussian kernel ridge regression as a small, well-conditioned problem.

The centres' kernel matrix R is singular in double precision. A pivoted Cholesky factor R = C C'
stops at its numerical rank r, and turns the kernel into r features phi(x) = C^-1 k(pivots, x) that
are orthonormal in the RKHS. In them the paper's problem is an ordinary r-by-r ridge regression.

These loops run once a time step on small arrays, where a call to LAPACK costs more than the work.
"""

import numpy as np

from lsvcore.common.checks import Floats
from lsvcore.engine.jit import kernel
from lsvcore.engine.vector_math import exp64

# A centre is dropped once less than this of its squared norm is new. That keeps about the same
# directions as R's eigenvalues above 1e-12, its usual numerical rank for 100 centres.
RANK_TOLERANCE = 2e-13


@kernel()
def _next_feature(
    x: Floats, pivot: float, variance: float, weights: Floats, rows: Floats, j: int
) -> None:
    """rows[j] = (k(pivot, x) - sum of weights[i] rows[i] over i < j) / weights[j]."""
    row, rate = rows[j], -0.5 / variance
    for n in range(len(x)):
        row[n] = rate * (x[n] - pivot) * (x[n] - pivot)
    for n in range(len(x)):
        row[n] = exp64(row[n])
    for i in range(0, j - 3, 4):  # Four rows at a time: a quarter of the loads and stores of `row`.
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for n in range(len(x)):
            row[n] -= a * rows[i, n] + b * rows[i + 1, n] + c * rows[i + 2, n] + d * rows[i + 3, n]
    for i in range(j - j % 4, j):
        a = weights[i]
        for n in range(len(x)):
            row[n] -= a * rows[i, n]
    scale = 1 / weights[j]
    for n in range(len(x)):
        row[n] *= scale


@kernel(allocates=True)
def factor(centres: Floats, variance: float, tolerance: float) -> tuple[Floats, Floats]:
    """The centres that matter, and the Cholesky factor of their kernel matrix.

    Only the factor's lower triangle is set, and its rows may be longer than that.
    """
    most = len(centres) if len(centres) < 512 else 512
    rows, lower = np.empty((most, len(centres))), np.empty((most, most))
    pivots, remaining = np.empty(most), np.empty(len(centres))
    for n in range(len(centres)):
        remaining[n] = 1
    rank, best = np.int64(0), len(centres) // 2  # A literal 0 would compile the callee twice.
    while remaining[best] > tolerance:
        if rank == most:
            raise ValueError("the kernel needs over 512 features; raise variance or lower centres")
        pivots[rank] = centres[best]
        for i in range(rank):
            lower[rank, i] = rows[i, best]
        lower[rank, rank] = np.sqrt(remaining[best])
        _next_feature(centres, pivots[rank], variance, lower[rank], rows, rank)
        largest = -1.0
        for n in range(len(centres)):
            remaining[n] -= rows[rank, n] * rows[rank, n]
            if remaining[n] > largest:
                largest, best = remaining[n], n
        rank += 1
    return pivots[:rank], lower[:rank]


@kernel(allocates=True)
def features(x: Floats, pivots: Floats, lower: Floats, variance: float) -> Floats:
    """phi(x), with a row for each feature."""
    rows = np.empty((len(pivots), len(x)))
    for j in range(len(pivots)):
        _next_feature(x, pivots[j], variance, lower[j], rows, j)
    return rows


@kernel(sums=True)
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@kernel(sums=True)
def _four_dots(a: Floats, b: Floats, c: Floats, d: Floats, other: Floats, out: Floats) -> None:
    first = second = third = fourth = 0.0
    for n in range(len(other)):
        first += a[n] * other[n]
        second += b[n] * other[n]
        third += c[n] * other[n]
        fourth += d[n] * other[n]
    out[0], out[1], out[2], out[3] = first, second, third, fourth


@kernel(allocates=True)
def factor_ridge(rows: Floats, start: int, weight: Floats, penalty: Floats) -> Floats:
    """The Cholesky factor of phi W phi' + diag(penalty), on the columns of phi from `start` on."""
    rank, stop = len(rows), start + len(weight)
    lower, weighted = np.empty((rank, rank + 3)), np.empty(len(weight))
    for j in range(rank):
        row = rows[j, start:stop]
        for n in range(len(weight)):
            weighted[n] = weight[n] * row[n]
        for i in range(0, j + 1, 4):
            b, c, d = i + (i < j), i + 2 * (i + 1 < j), i + 3 * (i + 2 < j)  # None past row j.
            _four_dots(
                rows[i, start:stop], rows[b, start:stop], rows[c, start:stop], rows[d, start:stop],
                weighted, lower[j, i:],
            )  # fmt: skip
        for i in range(j):
            entry = lower[j, i]
            for n in range(i):
                entry -= lower[j, n] * lower[i, n]
            entry /= lower[i, i]
            lower[j, i] = entry
            lower[j, j] -= entry * entry
        lower[j, j] = np.sqrt(max(lower[j, j], 0.0) + penalty[j])  # Negative only by rounding.
    return lower


@kernel(allocates=True)
def solve_ridge(lower: Floats, rows: Floats, start: int, total: Floats) -> Floats:
    """The c for which that matrix times c is phi total."""
    rank, c = len(rows), np.empty(len(rows))
    for j in range(rank):
        right = _dot(rows[j, start : start + len(total)], total)
        for i in range(j):
            right -= lower[j, i] * c[i]
        c[j] = right / lower[j, j]
    for j in range(rank - 1, -1, -1):
        for i in range(j + 1, rank):
            c[j] -= lower[i, j] * c[i]
        c[j] /= lower[j, j]
    return c


@kernel(allocates=True)
def combine(coefficients: Floats, rows: Floats) -> Floats:
    values = np.empty(rows.shape[1])
    for n in range(len(values)):
        values[n] = 0
    for j in range(len(rows)):
        coefficient = coefficients[j]
        for n in range(len(values)):
            values[n] += coefficient * rows[j, n]
    return values
