"""Calibrators of one problem, and one judge for all their leverages."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import lsvcore as lsv
from lsvcore import CIR, BlackScholesMarket
from lsvcore.common.checks import Floats
from lsvcore.engine.grid import unit_nodes
from lsvcore.study import benchmark, extras

Leverage = Callable[[float, Floats], Floats]  # Of a time and an array of spots.


def particles(market: BlackScholesMarket, driver: CIR, seed: int, **options: Any) -> Leverage:
    benchmark.forget()
    return lsv.calibrate(market, driver, 1.0, seed=seed, progress=False, **options).leverage


def grid(market: BlackScholesMarket, driver: CIR, resolution: float) -> Leverage:
    benchmark.forget()
    return lsv.calibrate_pde(market, driver, 1.0, None, resolution, progress=False).leverage


def quantlib_particles(
    market: BlackScholesMarket, driver: CIR, seed: int, **options: Any
) -> Leverage:
    from lsvcore.study import quantlib

    return _pointwise(quantlib.calibrate(market, driver, 1.0, seed=seed, **options))


def quantlib_grid(market: BlackScholesMarket, driver: CIR, **options: Any) -> Leverage:
    from lsvcore.study import quantlib

    return _pointwise(quantlib.calibrate_fdm(market, driver, 1.0, **options))


def _pointwise(surface: Any) -> Leverage:
    return lambda t, spots: np.array([surface.localVol(t, s, True) for s in spots.tolist()])


def quantark_particles(
    market: BlackScholesMarket, driver: CIR, seed: int, paths: int, steps: int, bins: int
) -> Leverage:
    from quantark.util.enum.engine_enums import LeverageCalibrationMethod

    options = {"num_paths": paths, "num_bins": bins, "seed": seed}
    options |= {"n_strike_nodes": 301, "strike_span_stds": 6}
    return _quantark(market, driver, steps, method=LeverageCalibrationMethod.MC_BINNING, **options)


def quantark_grid(
    market: BlackScholesMarket, driver: CIR, nodes: tuple[int, int], steps: int
) -> Leverage:
    from quantark.volmodels.slv import FpCalibrationConfig

    settings = FpCalibrationConfig(
        *nodes, n_strike_nodes=nodes[0], seed_split=True, time_scheme="tr_bdf2"
    )
    return _quantark(market, driver, steps, fp_config=settings)


def _quantark(market: BlackScholesMarket, driver: CIR, steps: int, **options: Any) -> Leverage:
    """It takes any time steps, so it gets graded ones, as ours are."""
    from quantark.volmodels.heston import HestonParams
    from quantark.volmodels.localvol import LocalVolSurface
    from quantark.volmodels.slv import calibrate_leverage_surface

    flat = LocalVolSurface(market.spot * np.array([0.5, 2]), [0.0], np.full((1, 2), market.sigma))
    heston = HestonParams(driver.y0, driver.kappa, driver.theta, driver.vol_of_vol, driver.rho)
    rates = np.full(steps, market.rate), np.full(steps, market.dividend)
    dt = np.diff(np.linspace(0, 1, steps + 1) ** 2)
    surface = calibrate_leverage_surface(market.spot, heston, flat, dt, *rates, **options)
    return lambda t, spots: surface.leverage(spots, t)


def judged(calibrator: Callable[[], Leverage], template: lsv.Model) -> tuple[float, float]:
    """One run's seconds on one thread, and its RMS error in bp from the 5% to the 95% quantile.

    The leverage takes the place of `template`'s, and the backward equation prices under it. The
    error is NaN if the leverage is not finite.
    """
    with benchmark.one_thread():
        start = time.perf_counter()
        leverage = calibrator()
        seconds = time.perf_counter() - start
    market, table = template.market, template._leverage
    times = (table.times[1:] + table.times[:-1]) / 2
    spots = market.forward(times)[:, None] * np.exp(np.outer(table.scales, unit_nodes(256)))
    values = np.array(list(map(leverage, times.tolist(), spots)), np.float32)
    if not np.isfinite(values).all():
        return seconds, np.nan
    model = dataclasses.replace(template, _leverage=dataclasses.replace(table, values=values))
    errors = model.smile(market.quantile(1.0, extras.LEVELS), method="pde", progress=False).error
    return seconds, 1e4 * float(np.sqrt(np.mean(errors**2)))
