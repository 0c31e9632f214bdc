"""The default step, against closed forms and the grid. `pytest -s` prints its errors."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import lsvcore as lsv
from lsvcore.engine import scratch, second_order
from lsvcore.engine.jit import thread_limit
from lsvcore.engine.leverage import Forecast, LeverageTable
from lsvcore.study.extras import unlevered

pytestmark = pytest.mark.filterwarnings("ignore::lsvcore.CalibrationWarning")  # Few steps.

MARKET = lsv.HestonMarket(0.03, 2.5, 0.05, 0.9, -0.72)
CIR = lsv.CIR(0.03, 2, 0.05, 0.5, -0.7, floor=0)
PAPERS = lsv.CIR(0.0144, 1, 0.0144, 0.5751, -0.9, floor=0)
DRIVERS = [
    CIR,
    lsv.Lognormal(0.04, 2, 0.04, 2, -0.7),
    lsv.Bergomi(0.04, 1.74, 0.245, 5.35, 0.28, 0.0, -0.759, -0.487),
    lsv.ConstantVariance(),
]
EACH = pytest.mark.parametrize("driver", DRIVERS, ids=lambda driver: type(driver).__name__)


def smile_error(model):
    smile = model.smile(model.market.quantile(1, np.linspace(0.05, 0.95, 7)))
    return 1e4 * np.sqrt(np.mean(smile.error**2))


@pytest.fixture(scope="module")
def exact():
    return lsv.calibrate_pde(MARKET, CIR, 1)


@EACH
def test_four_times_the_steps_divide_the_error_by_far_more_than_four(driver):
    few, many = (smile_error(lsv.calibrate(MARKET, driver, 1, steps=n, order=2)) for n in (9, 36))
    print(f"{few:.1f} and {many:.1f} bp")
    assert few > 7 * many


@EACH
def test_the_defaults_fit_within_two_basis_points(driver):
    model = lsv.calibrate(MARKET, driver, 1)
    assert model.order == 2
    assert smile_error(model) < 2


def test_with_no_leverage_a_few_steps_give_hestons_prices():
    heston = lsv.HestonMarket(*dataclasses.astuple(CIR)[:5])
    model = unlevered(lsv.calibrate(heston, CIR, 1, 100, 20, order=2))
    smile = model.smile([0.7, 0.85, 1, 1.15], paths=400_000)
    assert (smile.error.abs() < 3e-4 + 3 * smile.std_error).all()


def test_the_spot_stays_a_martingale_where_the_expansion_is_damped():
    model = lsv.calibrate(lsv.BlackScholesMarket(0.3), PAPERS, 1, steps=150, order=2)
    assert model.counts.steep_leverage > model.counts.particle_steps / 200
    assert model.cloud.spot.mean() == pytest.approx(1, abs=model.cloud.spot.sem())


def test_a_no_touch_needs_far_fewer_steps(exact):
    payoff = lsv.DoubleNoTouch(0.8, 1.2, 1)
    truth = exact.price(payoff, method="pde").value
    prices = [
        lsv.calibrate(MARKET, CIR, 1, steps=50, order=order).price(payoff, 400_000)
        for order in (2, 1)
    ]
    print([f"{price.value - truth:.4f} ± {price.std_error:.4f}" for price in prices])
    assert abs(prices[0].value - truth) < 0.001 + 3 * prices[0].std_error
    assert abs(prices[1].value - truth) > 0.001 + 6 * prices[1].std_error


def test_forward_starts_and_variance_calls_agree_with_eight_times_the_steps():
    payoffs = [lsv.ForwardStart(ratio, 0.5, 1) for ratio in (1, 1.1)]
    payoffs.append(lsv.QuadraticVariationCall(0.07, 1))
    few, many = (
        lsv.calibrate(MARKET, CIR, 1, steps=n, order=2).price(payoffs, 150_000) for n in (30, 240)
    )
    for a, b in zip(few, many, strict=True):
        assert a.value == pytest.approx(b.value, abs=3.5 * np.hypot(a.std_error, b.std_error))


def test_the_mean_quadratic_variation_is_the_markets_variance_swap():
    swap = 0.05 + (0.03 - 0.05) * -np.expm1(-2.5) / 2.5
    variation = lsv.calibrate(MARKET, CIR, 1).cloud.quadratic_variation
    assert variation.mean() == pytest.approx(swap, abs=variation.sem())


def test_the_leverage_is_the_continuous_models_at_any_time(exact):
    model = lsv.calibrate(MARKET, CIR, 1, 400_000, 40, order=2)
    gaps = []
    for t in [*model.times[[12, 20, 39]], 0.2345, 1.0]:
        spots = MARKET.quantile(t, np.linspace(0.05, 0.95, 9))
        gaps.append(model.leverage(t, spots) / exact.leverage(t, spots) - 1)
    print(f"RMS {np.sqrt(np.mean(np.square(gaps))):.2%}")
    assert np.sqrt(np.mean(np.square(gaps))) < 0.004


def test_between_rows_a_trend_is_followed_and_a_jump_is_kept():
    times = np.linspace(0, 1, 11) ** 2

    def true(t):
        return np.exp(t) * np.where(t < times[6], 1, 3)

    values = np.tile(true((times[1:] + times[:-1]) / 2)[:, None], 5).astype(np.float32)
    table, t = LeverageTable(times, np.ones(10), values, order=2), np.linspace(0, 1, 777)
    assert table(t, 0 * t) == pytest.approx(true(t), rel=1e-5)


def test_the_forecast_follows_a_trend_and_ignores_a_sliver_of_a_step():
    times = np.array([0, 0.01, 0.04, 0.040001, 0.09])
    forecast = Forecast(times, np.ones(5))
    for step, noise in enumerate([1, 1, 1, 1.01]):
        middle = forecast.middle(step, np.array([noise * np.exp(times[step] ** 0.5)]))
    assert middle == pytest.approx(np.exp(0.065**0.5), rel=0.02)


def test_a_tiny_y0_spoils_no_short_maturity():
    model = lsv.calibrate(lsv.BlackScholesMarket(0.2), dataclasses.replace(CIR, y0=1e-9), 1, 20_000)
    smile = model.smile([1.0], 7 / 365, paths=50_000)
    assert abs(smile.error[0]) < 5e-4 + 3 * smile.std_error[0]


def test_between_daily_expiries_local_vols_leverage_is_the_local_vol():
    days = np.array([1, 2, 28, 29, 30, 31, 32, 365])
    variances = np.cumsum(np.diff(days, prepend=0) * [9, 4, 4, 5, 6, 7, 8, 4]) / 100 / days
    quotes = pd.concat(
        pd.DataFrame(
            {"maturity": t, "strike": np.exp(np.linspace(-2, 2, 9) * (v * t) ** 0.5)}
        ).assign(vol=v**0.5, forward=1.0)
        for t, v in zip(days / 365, variances, strict=True)
    )
    market = lsv.QuotedMarket(lsv.read_quotes(quotes, spot=1, rate=0))
    model, t = (
        lsv.calibrate(market, lsv.ConstantVariance(), 1, 100),
        np.arange(27.05, 33, 0.1) / 365,
    )
    assert model.leverage(t, 1.0) == pytest.approx(market.local_vol(t, 1.0), rel=1e-3)
    assert np.searchsorted(model.times, 1 / 365) >= 30
    table = model.leverage_table(spots=[1.0])[1.0]
    assert np.interp(t, table.index, table) == pytest.approx(market.local_vol(t, 1.0), rel=1e-3)


@given(st.floats(0, 0.3), st.floats(0.1, 2), st.floats(-1, 1), st.floats(1e-4, 0.02))
def test_the_square_roots_increments_have_a_martingales_moments(y0, eta, rho, dt):
    driver, size = lsv.CIR(0.04, 1.5, 0.04, eta, rho, floor=0), 2**17
    own = np.repeat(ndtri((np.arange(size // 2) + 0.5) / (size // 2)), 2)
    rows = np.array([own, np.tile([1, -1], size // 2), 0 * own + y0], np.float32)
    constants = driver.step_constants(np.array([dt]))[0].astype(np.float32)
    work = np.zeros((len(scratch.new_scratch().work), size), np.float32)
    work[:2] = rows[:2]
    second_order.KERNELS[int(constants[0])](constants, rows[2], work, rows, 0)
    shock, variance = work[:2].astype(float)
    unit = variance.mean()
    assert shock.mean() == pytest.approx(0, abs=0.002 * unit**0.5)
    assert np.mean(shock**2) == pytest.approx(unit, rel=0.01)
    third = np.mean(shock**3)
    assert third == pytest.approx(3 * np.mean(shock * variance), rel=0.15, abs=0.002 * unit**1.5)


@EACH
def test_the_bits_do_not_depend_on_the_threads(driver):
    def run():
        model = lsv.calibrate(MARKET, driver, 0.5, 40_003, 12, order=2)
        return model.cloud.to_numpy().tobytes(), model.price(lsv.DoubleNoTouch(0.8, 1.2, 0.5))

    with thread_limit(1):
        alone = run()
    assert run() == alone


@pytest.mark.parametrize(
    ("driver", "options", "order"),
    [
        (CIR, {}, 2),
        (CIR, {"steps": 10}, 1),
        (CIR, {"steps": 10, "order": 2}, 2),
        (CIR, {"scheme": "arithmetic"}, 1),
        (dataclasses.replace(CIR, floor=1e-3), {}, 1),
        (lsv.RoughBergomi(0.04, 1, 0.1, 0), {}, 1),
    ],
)
def test_which_order_is_chosen(driver, options, order):
    assert lsv.calibrate(MARKET, driver, 0.1, 100, **options).order == order


@pytest.mark.parametrize(
    ("driver", "options", "message"),
    [
        (CIR, {"order": 3}, "order must be at most 2"),
        (CIR, {"order": 2, "scheme": "arithmetic"}, "order=2 needs"),
        (lsv.CIR(0.04, 1, 0.04, 0.3, 0), {"order": 2}, "floor=0"),
    ],
)
def test_what_cannot_be_had_is_refused(driver, options, message):
    with pytest.raises(ValueError, match=message):
        lsv.calibrate(MARKET, driver, 1, **options)
