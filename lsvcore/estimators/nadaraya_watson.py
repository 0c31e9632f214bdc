"""Guyon and Henry-Labordere's estimator. Its constants are as secondary sources report them."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from lsvcore.common import checks
from lsvcore.common.checks import Floats
from lsvcore.engine.jit import kernel
from lsvcore.estimators.base import Cloud, Estimator, Fit, quantiles, tail_share

_LEAST_NEIGHBOURS = 10.0


@dataclass(frozen=True)
class NadarayaWatson(Estimator):
    """A local average under the quartic kernel (1 - u^2)^2, u = (x - knot) / h, at a few knots.

    In a calibration h = bandwidth * sigma * sqrt(max(t, 1/4)) * N^(-1/5), in spot over forward,
    where sigma is the market's volatility level. There are max(30 sqrt(t), 15) knots, a natural
    cubic spline joins them, and the fit is flat beyond. Alone on a sample, its standard deviation
    stands for sigma sqrt(t), and there are 30 knots.

    Two choices are ours, and help it. The knots are quantiles evenly spaced in normal score, so
    they follow a skewed cloud. A window with fewer than ten particles widens until it has ten.
    """

    bandwidth: float = 1.5

    def __post_init__(self) -> None:
        checks.positive("bandwidth", self.bandwidth)

    def fit_cloud(self, cloud: Cloud) -> Fit:
        size = round(cloud.weight.sum())
        if cloud.time is None or cloud.volatility is None:
            mean = np.average(cloud.x, weights=cloud.weight)
            deviation, count = np.average((cloud.x - mean) ** 2, weights=cloud.weight) ** 0.5, 30
        else:
            deviation = cloud.volatility * max(cloud.time, 0.25) ** 0.5
            count = max(int(30 * cloud.time**0.5), 15)
        width = self.bandwidth * deviation * size**-0.2
        knots = np.unique(quantiles(cloud.x, cloud.weight, _knot_levels(size, count)))
        averages = _local_averages(cloud.x, cloud.weight, cloud.total, knots, width)
        spline = functools.partial(_natural_spline, knots, averages)
        return Fit(spline, spline(cloud.x))


@functools.lru_cache(maxsize=4)
def _knot_levels(size: int, count: int) -> Floats:
    reach = -ndtri(tail_share(size))
    return ndtr(np.linspace(-reach, reach, count))


@kernel(allocates=True)
def _local_averages(
    x: Floats, weight: Floats, total: Floats, knots: Floats, width: float
) -> Floats:
    averages = np.empty(len(knots))
    needed = min(_LEAST_NEIGHBOURS, 0.5 * weight.sum())
    for j, knot in enumerate(knots):
        h = max(width, 1e-12 * abs(knot), 1e-300)
        while True:
            inside = mass = moment = 0.0
            for i in range(np.searchsorted(x, knot - h), np.searchsorted(x, knot + h)):
                closeness = (1 - ((x[i] - knot) / h) ** 2) ** 2
                inside += weight[i]
                mass += closeness * weight[i]
                moment += closeness * total[i]
            if inside >= needed and mass > 0:
                break
            h *= 1.5
        averages[j] = moment / mass
    return averages


@kernel(allocates=True)
def _natural_spline(knots: Floats, values: Floats, x: Floats) -> Floats:
    """SciPy's CubicSpline gives the same, but building one costs as much as a whole time step."""
    if len(knots) == 1:
        return np.full(len(x), values[0])
    gaps = knots[1:] - knots[:-1]
    bend, ratio = np.zeros(len(knots)), np.zeros(len(knots))
    for i in range(1, len(knots) - 1):
        kink = (values[i + 1] - values[i]) / gaps[i] - (values[i] - values[i - 1]) / gaps[i - 1]
        diagonal = 2 * (gaps[i - 1] + gaps[i]) - gaps[i - 1] * ratio[i - 1]
        ratio[i], bend[i] = gaps[i] / diagonal, (6 * kink - gaps[i - 1] * bend[i - 1]) / diagonal
    for i in range(len(knots) - 2, 0, -1):
        bend[i] -= ratio[i] * bend[i + 1]
    fitted, i = np.empty(len(x)), 0
    for n in range(len(x)):
        point = min(max(x[n], knots[0]), knots[-1])
        if not knots[i] <= point <= knots[i + 1]:
            i = max(np.searchsorted(knots, point) - 1, 0)
        right = (point - knots[i]) / gaps[i]
        left = 1 - right
        curve = (left**3 - left) * bend[i] + (right**3 - right) * bend[i + 1]
        fitted[n] = left * values[i] + right * values[i + 1] + curve * gaps[i] ** 2 / 6
    return fitted
