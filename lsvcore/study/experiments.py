"""What the paper's experiments share, and one repetition of each at the paper's settings.

The study's notebooks define their own repetition, in the page. In `paper_model`, `smile` and
`variation_calls` every argument that a point leaves out is the paper's.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import lsvcore as lsv
from lsvcore.estimators.printed import SingularSystemWarning
from lsvcore.study.settings import DRIVER, ESTIMATOR, MARKETS, READINGS, read_as

RIDGE, LOCAL_AVERAGE, LOCAL_VOL = "kernel ridge", "Nadaraya-Watson", "local vol"


def measures_misfit(task: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function whose result is the misfit itself, so that it is not also warned of.

    A price with no implied vol stays NaN, and `summarise` counts it. So it does the steps at which
    `solve` gave way to `lstsq`, which a table of results gains as the column `fallbacks`.
    """

    @functools.wraps(task)
    def quiet(*arguments: Any, **keywords: Any) -> Any:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore", lsv.CalibrationWarning)
            warnings.simplefilter("ignore", lsv.NoImpliedVolWarning)
            warnings.simplefilter("always", SingularSystemWarning)
            result = task(*arguments, **keywords)
        others = [each for each in caught if each.category is not SingularSystemWarning]
        if len(others) < len(caught) and isinstance(result, dict | pd.DataFrame):
            result["fallbacks"], caught = len(caught) - len(others), others
        for each in caught:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        return result

    return quiet


@measures_misfit
def paper_model(
    seed: int,
    market: str,
    particles: int,
    steps: int,
    maturity: float = 1.0,
    method: str = RIDGE,
    ridge: float = ESTIMATOR.ridge,
    centres: int = ESTIMATOR.centres,
    variance_floor: float = DRIVER.floor,
    expectation_floor: float = 1e-3,
    reading: str = next(iter(READINGS)),
) -> lsv.Model:
    """Section 5's calibration, in the market of that name."""
    options = read_as(reading, dataclasses.replace(ESTIMATOR, ridge=ridge, centres=centres))
    if method == LOCAL_AVERAGE:
        options["estimator"] = lsv.NadarayaWatson()
    driver = dataclasses.replace(DRIVER, floor=variance_floor)
    return lsv.calibrate(
        MARKETS[market],
        lsv.ConstantVariance() if method == LOCAL_VOL else driver,
        maturity,
        particles,
        steps,
        seed=seed,
        expectation_floor=expectation_floor,
        progress=False,
        **options,
    )


@functools.lru_cache(maxsize=8)  # Every repetition asks again.
def _central_range(market: lsv.Market, maturity: float) -> list[float]:
    return market.quantile(maturity, [0.05, 0.95]).tolist()


def central_strikes(market: lsv.Market, maturity: float, count: int) -> list[float]:
    """Evenly spaced strikes from the market's 5% quantile to its 95% quantile."""
    low, high = _central_range(market, maturity)
    return [float(f"{strike:.6g}") for strike in np.linspace(low, high, count)]


@measures_misfit
def smile(
    seed: int,
    strikes: list[float],
    paths: int | None = None,
    variance_reduction: bool = False,
    **point: Any,
) -> pd.DataFrame:
    """The smile from the particles, or from `paths` fresh ones, with the shares of floors hit.

    `call_abs_error` is always from the paper's plain average of calls over the particles.
    """
    model = paper_model(seed, **point)
    table = plain = model.smile(strikes, variance_reduction=False)
    if paths or variance_reduction:
        fresh = {"paths": paths, "seed": seed} if paths else {}
        table = model.smile(strikes, **fresh, variance_reduction=variance_reduction, progress=False)
    counts = model.counts
    return table.assign(
        abs_error=table.error.abs(),
        call_abs_error=plain.error.abs(),
        y_floored=counts.variance_floor / counts.particle_steps,
        expectation_floored=counts.expectation_floor / counts.particle_steps,
        absorbed=counts.absorbed,
    )


def variation_calls(
    seed: int, strikes: list[float], paths: int | None = None, **point: Any
) -> pd.DataFrame:
    """Calls on the quadratic variation of log-spot, from the particles or from fresh paths."""
    model = paper_model(seed, **point)
    if paths:
        calls = [lsv.QuadraticVariationCall(strike, model.maturity) for strike in strikes]
        priced = model.price(calls, paths, seed, variance_reduction=False, progress=False)
        prices = [price.value for price in priced]
    else:
        variation = model.cloud.quadratic_variation.to_numpy()
        prices = [np.maximum(variation - strike, 0).mean() for strike in strikes]
    return pd.DataFrame({"strike": strikes, "price": prices})
