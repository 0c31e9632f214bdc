"""One time step of du/dt = A u, by the scheme of Hundsdorfer and Verwer.

u has a row for each spot and a column for each Y. Only the parts of A that act along one axis are
taken implicitly, one axis after the other, so every system is tridiagonal.
"""

from typing import NamedTuple

import numpy as np

from lsvcore.common.checks import Floats
from lsvcore.engine.jit import kernel

_THETA = 0.5 + np.sqrt(3) / 6  # A smaller one is more accurate, but unstable under moving nodes.
_NO_VALUE = 1e-150  # Stands for zero, and keeps the arithmetic clear of subnormal numbers.


class Operator(NamedTuple):
    """dt A, in bands: rows 0, 1 and 2 weigh the node below, the node itself and the node above.

    A = y spot_diffusion + spot_drift + variance + spot_mixed variance_mixed
    """

    y: Floats
    spot_diffusion: Floats
    spot_drift: Floats
    variance: Floats
    spot_mixed: Floats
    variance_mixed: Floats


class Stepper:
    """Steps `values` in place. They are a view of `bordered`, which has zeros round them.

    The two axes do not commute, and their order matters. Prices are stable with the spot's solve
    first, so probabilities, which go `forward` by the transpose, take Y's first.
    """

    def __init__(self, values: Floats, forward: bool) -> None:
        self._arrays = np.zeros((6, len(values) + 2, values.shape[1] + 2))
        self._forward = forward
        self.bordered = self._arrays[0]
        self.values = self.bordered[1:-1, 1:-1]
        self.values[:] = values

    def step(self, operator: Operator) -> None:
        _step(operator, self._forward, True, self._arrays)

    def damp(self, operator: Operator) -> None:
        """A step of first order, which smooths a kink or a jump that `step` would let ring."""
        _step(operator, self._forward, False, self._arrays)


@kernel()
def _add(a: Floats, weight: float, b: Floats, out: Floats) -> None:
    for i in range(len(a)):
        for j in range(a.shape[1]):
            out[i, j] = a[i, j] + weight * b[i, j]


@kernel()
def _shortfall(half: Floats, guess: Floats, change: Floats) -> None:
    """How far the guess is from the trapezoidal rule."""
    for i in range(len(half)):
        for j in range(half.shape[1]):
            change[i, j] = half[i, j] + 0.5 * change[i, j] - guess[i, j]


@kernel(inline=True)
def _add_bands(bands: Floats, u: Floats, out: Floats) -> None:
    for j in range(bands.shape[1]):
        out[j + 1] += bands[0, j] * u[j] + bands[1, j] * u[j + 1] + bands[2, j] * u[j + 2]


@kernel(allocates=True)
def _apply(operator: Operator, u: Floats, out: Floats) -> None:
    y, diffusion, drift, variance, mixed, slope = operator
    crossed = np.zeros(u.shape[1])
    for i in range(len(u) - 2):
        below, here, above, row = u[i], u[i + 1], u[i + 2], out[i + 1]
        a, b, c = mixed[0, i], mixed[1, i], mixed[2, i]
        for j in range(len(here)):
            crossed[j] = a * below[j] + b * here[j] + c * above[j]
        a, b, c = diffusion[0, i], diffusion[1, i], diffusion[2, i]
        d, e, f = drift[0, i], drift[1, i], drift[2, i]
        for j in range(len(y)):
            row[j + 1] = (
                (a * y[j] + d) * below[j + 1]
                + (b * y[j] + e) * here[j + 1]
                + (c * y[j] + f) * above[j + 1]
                + _NO_VALUE
            )
        _add_bands(variance, here, row)
        _add_bands(slope, crossed, row)


@kernel()
def _factor(operator: Operator, theta: float, pivots: Floats, carries: Floats) -> None:
    """The Thomas algorithm's multipliers: along the spot for every Y, and in row 0 along Y."""
    y, diffusion, drift, variance = operator[:4]
    carried = 0.0
    for j in range(len(y)):
        pivots[0, j] = 1 / (1 - theta * (variance[1, j] + variance[0, j] * carried))
        carries[0, j] = carried = theta * variance[2, j] * pivots[0, j]
    for i in range(len(pivots) - 2):
        a, b, c = theta * diffusion[0, i], theta * diffusion[1, i], theta * diffusion[2, i]
        d, e, f = theta * drift[0, i], theta * drift[1, i], theta * drift[2, i]
        before, pivot, carry = carries[i], pivots[i + 1], carries[i + 1]
        for j in range(len(y)):  # The first row has no node below, so its a and d are zero.
            pivot[j] = inverse = 1 / (1 - b * y[j] - e - (a * y[j] + d) * before[j])
            carry[j] = (c * y[j] + f) * inverse


@kernel()
def _solve_spot(
    operator: Operator, theta: float, pivots: Floats, carries: Floats, u: Floats
) -> None:
    y, diffusion, drift = operator[:3]
    for i in range(len(u) - 2):
        a, d = theta * diffusion[0, i], theta * drift[0, i]
        below, here, pivot = u[i, 1:], u[i + 1, 1:], pivots[i + 1]
        for j in range(len(y)):
            here[j] = (here[j] + (a * y[j] + d) * below[j]) * pivot[j]
    for i in range(len(u) - 3, 0, -1):
        here, above, carry = u[i, 1:], u[i + 1, 1:], carries[i]
        for j in range(len(y)):
            here[j] += carry[j] * above[j]


@kernel(inline=True)
def _solve_four(
    lower: Floats, theta: float, pivot: Floats, carry: Floats, u: Floats, last: int
) -> None:
    """Each row's recurrence waits on itself, so four run side by side. Past `last` they repeat."""
    p, q, r, s = u[0], u[min(1, last)], u[min(2, last)], u[min(3, last)]
    a = b = c = d = 0.0
    for j in range(len(lower)):
        own, link = pivot[j], theta * lower[j] * pivot[j]
        a, b = own * p[j + 1] + link * a, own * q[j + 1] + link * b
        c, d = own * r[j + 1] + link * c, own * s[j + 1] + link * d
        p[j + 1], q[j + 1], r[j + 1], s[j + 1] = a, b, c, d
    for j in range(len(lower) - 1, 0, -1):
        link = carry[j - 1]
        a, b, c, d = p[j] + link * a, q[j] + link * b, r[j] + link * c, s[j] + link * d
        p[j], q[j], r[j], s[j] = a, b, c, d


@kernel()
def _solve(operator: Operator, theta: float, forward: bool, arrays: Floats, u: Floats) -> None:
    """Divide u by (1 - theta A along the spot) and by (1 - theta A along Y)."""
    pivots, carries, rows = arrays[4], arrays[5], len(u) - 2
    if not forward:
        _solve_spot(operator, theta, pivots, carries, u)
    for i in range(1, rows + 1, 4):
        _solve_four(operator.variance[0], theta, pivots[0], carries[0], u[i:], rows - i)
    if forward:
        _solve_spot(operator, theta, pivots, carries, u)


@kernel(allocates=True)
def _step(operator: Operator, forward: bool, corrects: bool, arrays: Floats) -> None:
    now, guess, half, change = arrays[0], arrays[1], arrays[2], arrays[3]
    theta = _THETA if corrects else 1.0
    _factor(operator, theta, arrays[4], arrays[5])
    _apply(operator, now, change)
    _add(now, 0.5, change, half)
    _solve(operator, theta, forward, arrays, change)
    _add(now, 1.0, change, guess)
    if corrects:
        _apply(operator, guess, change)
        _shortfall(half, guess, change)
        _solve(operator, theta, forward, arrays, change)
    _add(guess, 1.0 if corrects else 0.0, change, now)
