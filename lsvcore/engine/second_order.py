"""A step whose error falls as dt^2. It reads the same constants as the first-order one.

With M the step's integral of sqrt(Y) dW, and I that of Y dt, dx = L dM - L^2 dI / 2. A driver's
kernel gives M with its skew, and I in an early and a late half. `move` is then the Ito-Taylor
expansion of x in M and I, which needs the leverage's slope and bend.
"""

import functools

import numpy as np
from numba import float32 as f32

from lsvcore import moved
from lsvcore.common.checks import Floats
from lsvcore.engine.factors import GAUSSIAN, move_factors
from lsvcore.engine.grid import DEVIATIONS_PER_SCALE, Cells, locate, look_up, unit_nodes
from lsvcore.engine.instructions import gather_fours
from lsvcore.engine.jit import kernel, read_only
from lsvcore.engine.scratch import (
    EARLY,
    FOURTH,
    FRACTION,
    LEAN,
    SCALE,
    SHOCK,
    SPARE,
    THIRD,
    VARIANCE,
)
from lsvcore.engine.variance import FLOORED_EULER, LOGNORMAL, QUADRATIC_EXPONENTIAL
from lsvcore.engine.vector_math import Single, Singles, exp32, log32, normal_tail32

_TINY = np.float32(1e-37)


@kernel(inline=True)
def _record(work: Singles, i: int, mean: Single, growth: Single, noise: tuple[Single, ...]) -> None:
    """`mean` is that of I, and `growth` is the next Y over its own mean.

    `noise` is rho, Y's noise with unit variance, the rest of the spot's, and log Y's deviation.
    Only half of I follows Y's growth. That keeps E[M^3] = 3 E[M I], as a martingale must, even in
    a burst from Y = 0.
    """
    (rho, own, other, deviation), root, early = noise, np.sqrt(mean), f32(0.5) * mean
    total = early + early * growth
    work[SHOCK, i] = rho * root * own + np.sqrt(total) * other
    work[VARIANCE, i], work[EARLY, i] = total, early
    work[LEAN, i] = f32(0.5) * rho * deviation / (root + _TINY)


@kernel()
def _cir(constants: Singles, y: Singles, work: Singles, factors: Singles, low: int) -> int:
    """Andersen's draw of Y, as in `variance`. Its surprise, scaled, is the spot's share of it.

    It is cut into short loops, which a processor runs faster than one long chain of arithmetic.
    """
    half_dt, rho, rho_bar = f32(0.5) * constants[1], constants[2], constants[3]
    mean_0, mean_1, variance_0, variance_1 = constants[4], constants[5], constants[6], constants[7]
    z, psi, deviation = work[SHOCK], work[THIRD], work[FOURTH]
    own, growth, tail = work[SPARE], work[SPARE + 1], work[SPARE + 2]
    one, half = f32(1), f32(0.5)
    for i in range(len(y)):
        mean = mean_0 + mean_1 * y[i]
        psi[i] = ratio = (variance_0 + variance_1 * y[i]) / (mean * mean + _TINY)
        deviation[i] = np.sqrt(ratio)
    for i in range(len(y)):
        q = np.sqrt(one - half * min(psi[i], f32(1.5)))
        share, spread = half / (one + q), deviation[i]
        surprise = f32(2) * np.sqrt(q * share) * z[i] + spread * share * (z[i] * z[i] - one)
        own[i], growth[i] = surprise, max(one + spread * surprise, f32(0))
    if variance_0 > f32(1.5) * mean_0 * mean_0:  # There is an atom. psi is largest at Y = 0.
        for i in range(len(y)):
            tail[i] = normal_tail32(z[i])
        for i in range(len(y)):
            tail_mean = half * (psi[i] + one)
            tail[i] = tail_mean * max(-log32(tail_mean * tail[i]), f32(0))
        for i in range(len(y)):
            near, far = ((tail[i] - one) / deviation[i], tail[i]), (own[i], growth[i])
            own[i], growth[i] = near if psi[i] > f32(1.5) else far
    for i in range(len(y)):
        now, mean, factor = y[i], mean_0 + mean_1 * y[i], growth[i]
        y[i] = mean * factor
        parts = rho, own[i], rho_bar * work[VARIANCE, i], deviation[i]
        _record(work, i, (now + mean) * half_dt, factor, parts)
    return 0


@kernel(inline=True)
def _skewed(z: Single, deviation: Single) -> Single:
    """The integral of sqrt(Y) dB with unit variance, if z moves log Y by deviation times z."""
    skew = min(f32(0.25) * deviation, f32(0.5))
    return np.sqrt(f32(1) - f32(2) * skew * skew) * z + skew * (z * z - f32(1))


@kernel()
def _lognormal(constants: Singles, y: Singles, work: Singles, factors: Singles, low: int) -> int:
    half_dt, rho, rho_bar = f32(0.5) * constants[1], constants[2], constants[3]
    pull, log_theta, noise = constants[4], constants[5], constants[6]
    convexity, drift, mean_growth = f32(0.5) * noise * noise, work[SPARE], work[SPARE + 1]
    for i in range(len(y)):
        drift[i] = pull * (log_theta - log32(y[i])) + convexity
    for i in range(len(y)):
        mean_growth[i] = exp32(drift[i])
    for i in range(len(y)):
        now, z = y[i], work[SHOCK, i]
        mean, growth = now * mean_growth[i], exp32(noise * z - convexity)
        y[i] = mean * growth
        parts = rho, _skewed(z, noise), rho_bar * work[VARIANCE, i], noise
        _record(work, i, (now + mean) * half_dt, growth, parts)
    return 0


@kernel()
def _gaussian(constants: Singles, y: Singles, work: Singles, factors: Singles, low: int) -> int:
    first, second, third, log_y = work[SHOCK], work[VARIANCE], work[THIRD], work[FOURTH]
    move_factors(constants, len(y), work, factors, low)
    # What this step's normals add to log Y, and to the spot's Brownian motion.
    a, b, c = constants[6], constants[7], constants[8]
    for j in range(len(factors)):
        own = constants[9 + 5 * j :]
        a, b, c = a + own[0] * own[2], b + own[0] * own[3], c + own[0] * own[4]
    noise, root_dt = np.sqrt(a * a + b * b + c * c) + _TINY, np.sqrt(constants[1])
    d, e, f = constants[3] / root_dt, constants[4] / root_dt, constants[5] / root_dt
    a, b, c, half_dt = a / noise, b / noise, c / noise, f32(0.5) * constants[1]
    rho = a * d + b * e + c * f
    for i in range(len(y)):
        z, now = a * first[i] + b * second[i] + c * third[i], y[i]
        other = d * first[i] + e * second[i] + f * third[i] - rho * z
        y[i], growth = exp32(log_y[i]), exp32(noise * (z - f32(0.5) * noise))
        mean = (now + y[i] / growth) * half_dt
        _record(work, i, mean, growth, (rho, _skewed(z, noise), other, noise))
    return 0


@kernel()
def _constant(constants: Singles, y: Singles, work: Singles, factors: Singles, low: int) -> int:
    for i in range(len(y)):
        _record(work, i, constants[1] * y[i], f32(1), (f32(0), f32(0), work[VARIANCE, i], f32(0)))
    return 0


KERNELS = {
    FLOORED_EULER: _constant,  # `driver_fault` lets it through only if Y does not move.
    QUADRATIC_EXPONENTIAL: _cir,
    LOGNORMAL: _lognormal,
    GAUSSIAN: _gaussian,
}


def spans(times: Floats, scales: Floats) -> Floats:
    """About one step's move in x: the outer nodes of Gauss and Hermite's rule, half way through."""
    return scales / DEVIATIONS_PER_SCALE * np.sqrt(3 * np.diff(times) / (times[1:] + times[:-1]))


def expansions(leverage: Singles, scales: Floats, spans: Floats) -> Singles:
    """For each row of L, four numbers a cell: L at its left end, its rise, its slope and its bend.

    The slope is L', and the bend L (L'' - L') / 2. They are differences over `spans`, since
    that is what a particle feels of a kink or a ripple.
    """
    cells = leverage.shape[1] - 1
    table = np.empty((len(leverage), 4 * cells), np.float32)
    scratch = np.empty((7, cells), np.float32), np.empty(cells, np.int32)
    _expand(read_only(leverage), read_only(scales), spans, _nodes(cells), table, *scratch)
    return read_only(table)


@functools.cache
def _nodes(cells: int) -> Singles:
    return unit_nodes(cells).astype(np.float32)


@kernel()
def _expand(
    leverage: Singles,
    scales: Floats,
    spans: Floats,
    nodes: Singles,
    table: Singles,
    work: Singles,
    cell: Cells,
) -> None:
    cells = len(cell)
    x, fraction, span, sides, ends = work[0], work[1], work[2], work[3:5], work[5:]
    for step in range(len(leverage)):
        row, out, scale = leverage[step], table[step], f32(scales[step])
        for i in range(cells):
            span[i] = max(f32(spans[step]), f32(2) * scale * (nodes[i + 1] - nodes[i]))
        for side in range(2):
            for i in range(cells):
                x[i] = f32(0.5) * scale * (nodes[i] + nodes[i + 1]) + f32(2 * side - 1) * span[i]
            locate(x, scale, cells, cell, fraction)
            look_up(row, cell, fraction, ends, sides[side])
        for i in range(cells):
            middle, left, right = f32(0.5) * (row[i] + row[i + 1]), sides[0, i], sides[1, i]
            slope = f32(0.5) * (right - left) / span[i]
            bend = (
                f32(0.5) * middle * ((left + right - f32(2) * middle) / (span[i] * span[i]) - slope)
            )
            out[4 * i], out[4 * i + 1] = row[i], row[i + 1] - row[i]
            out[4 * i + 2], out[4 * i + 3] = slope, bend


@kernel()
def move(
    constants: Singles, x: Singles, variation: Singles, table: Singles, work: Singles, cell: Cells
) -> tuple[int, int]:
    """The spot's stage. Counts the particles off the grid, and those whose terms were damped.

    For a barrier's sake it leaves in VARIANCE the product of the step's deviations at its two
    ends, and in LEAN the slope of log vol against x.
    """
    shock, variance, early, lean = work[SHOCK], work[VARIANCE], work[EARLY], work[LEAN]
    fraction, fours = work[FRACTION], work[SPARE:]
    outside = locate(x, constants[SCALE], len(table) >> 2, cell, fraction)
    for i in range(len(x), (len(x) + 3) & -4):  # They are read four at a time.
        cell[i] = 0
    for i in range(0, len(x), 4):
        gather_fours(fours, table, cell, i)
    one, half, damped = f32(1), f32(0.5), np.int32(0)
    for i in range(len(x)):
        # Where L changes by half within a typical step, no expansion holds. The damping must not
        # look at this step's noise, or the spot would gain a drift.
        steepness = max(f32(8) * fours[2, i] ** 2, f32(4) * abs(fours[3, i])) * early[i]
        damped = np.int32(damped + np.int32(steepness > one))
        damping = one / max(steepness, one)
        fours[2, i], fours[3, i] = fours[2, i] * np.sqrt(damping), fours[3, i] * damping
    for i in range(len(x)):
        L, slope, bend = fours[0, i] + fraction[i] * fours[1, i], fours[2, i], fours[3, i]
        M, first, both = shock[i], early[i], variance[i]
        growth = one + slope * M
        late, level = (both - first) * growth * growth, L * L * max(one + bend * both, half)
        total = level * (first + late)
        x[i] += L * (M * (one + bend * first) + half * slope * (M * M - both)) - half * total
        variation[i] += total
        variance[i], lean[i] = f32(2) * level * np.sqrt(first * late), (slope + lean[i]) / L
    return outside, int(damped)


__getattr__ = moved.forwarder(__name__)
