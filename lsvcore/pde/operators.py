"""The process as a chain of jumps between neighbouring nodes, whose rates match its moments.

Nodes may move. A step sees them where they are halfway through it, and their motion as a drift the
other way. Rates are given for prices, which go backward in time. Probability goes forward by the
transpose, and so none of it is made or lost (Wyns and in 't Hout, 2018).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lsvcore.common.checks import Floats
from lsvcore.drivers.base import OneFactor
from lsvcore.engine.jit import kernel
from lsvcore.pde.adi import Operator


class Mesh(NamedTuple):
    """x = log(S / forward) and y have a row of nodes for each time."""

    times: Floats
    x: Floats
    y: Floats


class Chain:
    """The operator of each step of a mesh. Nothing leaves the first or the last spot."""

    def __init__(self, driver: OneFactor, mesh: Mesh) -> None:
        dt = np.diff(mesh.times)[:, None]
        self.x, self.y = x, y = halfway(mesh.x), np.ascontiguousarray(halfway(mesh.y))
        drift, volatility = driver.coefficients(halfway(mesh.times), y)
        self.diffusion, slope = spot_rates(x, dt), _bands(x, 1.0, 0.0)
        self._drift = -np.diff(mesh.x, axis=0)[:, None] * slope
        self._variance = variance_rates(y, drift * dt - np.diff(mesh.y, axis=0), volatility**2 * dt)
        self._spot_mixed = dt[:, None] * slope
        self._variance_mixed = _bands(y, driver.rho * np.sqrt(y) * volatility, 0.0)

    def backward(self, step: int, leverage: Floats) -> Operator:
        return Operator(
            self.y[step],
            self.diffusion[step] * leverage**2,
            self._drift[step],
            self._variance[step],
            self._spot_mixed[step] * leverage,
            self._variance_mixed[step],
        )

    def forward(self, step: int, leverage: Floats) -> Operator:
        y, *parts = self.backward(step, leverage)
        return Operator(y, *map(transposed, parts))


def halfway(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2


def normal_scores(masses: Floats) -> Floats:
    """Of the points between neighbouring nodes, to full precision in both tails."""
    below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
    return np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), 1e-300))


def spot_rates(x: Floats, variance: Floats | float) -> Floats:
    """For each row of nodes, jumps that keep the spot a martingale and lower x by variance / 2."""
    gaps = np.diff(x)
    fall, rise = -np.expm1(-gaps[:, :-1]), np.expm1(gaps[:, 1:])
    scale = variance / 2 / (rise * gaps[:, :-1] - fall * gaps[:, 1:])
    return _from_jumps(scale * rise, scale * fall)


def _bands(nodes: Floats, mean: Floats | float, square: Floats | float) -> Floats:
    """For each row of nodes, jumps with this mean and this mean square."""
    gaps = np.diff(nodes)
    down, up = gaps[:, :-1], gaps[:, 1:]
    mean, square = (np.broadcast_to(each, nodes.shape)[:, 1:-1] for each in (mean, square))
    span = down + up
    return _from_jumps((square - mean * up) / (down * span), (square + mean * down) / (up * span))


def _from_jumps(down: Floats, up: Floats) -> Floats:
    """Bands, from the inner nodes' rates. The end nodes have none."""
    rates = np.zeros((len(down), 3, down.shape[1] + 2))
    rates[:, 0, 1:-1], rates[:, 1, 1:-1], rates[:, 2, 1:-1] = down, -(down + up), up
    return rates


def variance_rates(y: Floats, mean: Floats, square: Floats) -> Floats:
    """Both ends reflect. Where drift outruns noise, as near Y = 0, noise keeps the rates >= 0."""
    gaps, least = np.diff(y), np.zeros_like(y)
    least[:, 1:-1] = np.maximum(mean[:, 1:-1] * gaps[:, 1:], -mean[:, 1:-1] * gaps[:, :-1])
    rates = _bands(y, mean, np.maximum(square, least))
    for end, inward in ((0, 1), (-1, -1)):
        gap = gaps[:, end]
        rate = np.maximum(square[:, end] / gap + inward * mean[:, end], 0) / gap
        rates[:, 1 + inward, end], rates[:, 1, end] = rate, -rate
    return rates


@kernel(allocates=True)
def transposed(rates: Floats) -> Floats:
    out = np.zeros_like(rates)
    for i in range(rates.shape[1]):
        out[1, i] = rates[1, i]
    for i in range(rates.shape[1] - 1):
        out[0, i + 1], out[2, i] = rates[2, i], rates[0, i + 1]
    return out


@kernel(allocates=True)
def implicit_step(rates: Floats, values: Floats) -> Floats:
    """Divide by (1 - A), for one row's bands of A."""
    out, carries = np.empty_like(values), np.empty_like(values)
    value = carry = 0.0
    for i in range(len(values)):
        pivot = 1 / (1 - rates[1, i] - rates[0, i] * carry)
        out[i] = value = (values[i] + rates[0, i] * value) * pivot
        carries[i] = carry = rates[2, i] * pivot
    for i in range(len(values) - 2, -1, -1):
        out[i] += carries[i] * out[i + 1]
    return out
