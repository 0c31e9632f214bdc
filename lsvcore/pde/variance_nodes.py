"""Y's nodes: the driver's own, or else from a rough run of Y alone."""

import numpy as np
import scipy  # Its parts load on first use, which keeps `import lsvcore` quick.

from lsvcore.common.checks import Floats
from lsvcore.drivers.base import LEAST_WIDTH, REACH, OneFactor, root_nodes
from lsvcore.pde.operators import halfway, implicit_step, normal_scores, transposed, variance_rates

_SPACING = 0.02
_LOG_REACH = 25.0  # The rough run spans Y's start times exp(-this) to exp(this).


def first_time(driver: OneFactor, maturity: float) -> float:
    """So early that the law is still normal: Y has moved by at most 5%."""
    drift, volatility = np.abs(driver.first_coefficients()) / driver.start
    return 1 / min(max((20 * volatility) ** 2, 50 * drift, 1e4, 1e3 / maturity), 1e12)


def variance_nodes(driver: OneFactor, t: Floats, count: int) -> Floats:
    """A row for each t."""
    if (own := driver.nodes(t, count)) is not None:
        return own
    earliest, start = first_time(driver, t[-1]) / 20, np.sqrt(driver.start)
    times = np.geomspace(earliest, t[-1], 2 + int(12 * np.log(t[-1] / earliest)))
    roots, (least, most) = _rough_roots(driver, times)
    # Smoothed as logarithms, so that the lower end lands softly: a jolt costs accuracy.
    logs = np.log(np.maximum(roots - least, 1e-9 * start))
    logs = scipy.ndimage.gaussian_filter1d(logs, 3, axis=0, mode="nearest")
    curves = scipy.interpolate.CubicSpline(np.log(times), logs)
    roots = least + np.exp(curves(np.log(np.maximum(t, earliest))).T)
    low, centre, high = start + (roots - start) * np.sqrt(np.minimum(t / earliest, 1))
    low = np.maximum(np.minimum(low, centre * (1 - LEAST_WIDTH)), least)
    high = np.minimum(np.maximum(high, centre * (1 + LEAST_WIDTH)), most)
    return root_nodes(low, centre, high, count)


def _rough_roots(driver: OneFactor, times: Floats) -> tuple[Floats, Floats]:
    """Roots of Y's lower end, mean and upper end at each time; and of its possible range."""
    core = 1e-3
    half = int(np.arcsinh(_LOG_REACH / core) / _SPACING)
    y = driver.start * np.exp(core * np.sinh(_SPACING * np.arange(-half, half + 1)))
    walls = np.flatnonzero(~driver.is_defined(y) | (y < driver.lowest))
    y = y[walls[walls < half].max(initial=-1) + 1 : walls[walls > half].min(initial=len(y))]
    least = y[0] if y[0] > max(1e-9 * driver.start, 1.5 * driver.lowest) else driver.lowest

    nodes, dt = np.tile(y, (len(times), 1)), np.diff(times, prepend=0)[:, None]
    drift, volatility = driver.coefficients(times - dt[:, 0] / 2, nodes)
    masses, rows = 1.0 * (y == driver.start), []
    for rates in variance_rates(nodes, drift * dt, volatility**2 * dt):
        masses = implicit_step(transposed(rates), masses)
        low, high = np.interp([-REACH, REACH], normal_scores(masses), halfway(y))
        rows.append([low if masses[0] < 1e-8 else least, np.clip(masses @ y, low, high), high])
    is_noisy_at_zero = np.abs(volatility[:, 0]) > 0.1 * np.abs(
        volatility[:, y.searchsorted(driver.start)]
    )
    reaches_zero = np.array(rows)[:, 0] < 1e-3 * driver.start
    if getattr(driver, "floor", 0) is None and (is_noisy_at_zero & reaches_zero).any():
        raise ValueError(
            f"{driver} gives a negative variance by t = {times[reaches_zero][0]:.3g}, since its "
            "volatility does not vanish at Y = 0; give it a floor, at which the grid reflects it"
        )
    return np.sqrt(rows), np.sqrt([least, y[-1]])
