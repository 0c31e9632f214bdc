import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import lsvcore as lsv
from lsvcore.engine import time_grid
from lsvcore.study.quantlib import DAYS, date, today

MARKET = lsv.BlackScholesMarket(0.25, spot=100, rate=0.05, dividend=0.02)
DATES = [0.2, 0.4, 0.6, 0.8, 1.0]  # Whole days, and between the model's seven steps.


@pytest.fixture(scope="module")
def black_scholes():
    return lsv.calibrate(MARKET, lsv.ConstantVariance(), 1, 100, 7)


def quantlib_price(option, engine):
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today(), value, DAYS)) for value in (0.05, 0.02)
    )
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today(), ql.NullCalendar(), 0.25, DAYS)
    )
    option.setPricingEngine(
        engine(ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), dividend, rate, vol))
    )
    return option.NPV()


def terms(kind="call", strike=100.0):
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    return ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(date(1))


def assert_price(model, payoff, exact):
    price = model.price(payoff, paths=300_000, seed=5)
    assert price.value == pytest.approx(exact, abs=4 * price.std_error)
    assert price.std_error < 0.01 * exact


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    ("barrier", "knock", "name"),
    [
        ({"upper": 125}, "out", "UpOut"),
        ({"upper": 115}, "in", "UpIn"),
        ({"lower": 80}, "out", "DownOut"),
        ({"lower": 90}, "in", "DownIn"),
    ],
)
def test_single_barriers_on_seven_steps(black_scholes, kind, barrier, knock, name):
    option = ql.BarrierOption(getattr(ql.Barrier, name), *barrier.values(), 0, *terms(kind))
    exact = quantlib_price(option, ql.AnalyticBarrierEngine)
    assert_price(black_scholes, lsv.Barrier(100, 1, kind=kind, knock=knock, **barrier), exact)


def test_double_no_touch(black_scholes):
    cash = ql.CashOrNothingPayoff(ql.Option.Call, 0, 1)
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 75, 130, 0, cash, terms()[1])
    exact = quantlib_price(option, ql.AnalyticDoubleBarrierBinaryEngine)
    assert_price(black_scholes, lsv.DoubleNoTouch(75, 130, 1), exact)


def test_barriers_on_given_dates(black_scholes):
    exact = np.exp(-0.05) * np.diff(MARKET.cdf(0.4, [90, 120]))[0]
    assert_price(black_scholes, lsv.DoubleNoTouch(90, 120, 1, dates=[0.4]), exact)


def test_a_barrier_already_crossed(black_scholes):
    assert black_scholes.price(lsv.DoubleNoTouch(101, 150, 1), 1000) == lsv.Price(0, 0)


def test_asians(black_scholes):
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric, 1.0, 0, [date(t) for t in DATES], *terms()
    )
    exact = quantlib_price(option, ql.AnalyticDiscreteGeometricAveragePriceAsianEngine)
    assert_price(black_scholes, lsv.Asian(100, DATES, average="geometric"), exact)
    assert_price(
        black_scholes, lsv.Asian(1, DATES), np.exp(-0.05) * (MARKET.forward(DATES).mean() - 1)
    )


def test_forward_start(black_scholes):
    exact = np.exp(-0.02 * 0.4) * MARKET.call(0.6, 110)
    assert_price(black_scholes, lsv.ForwardStart(1.1, 0.4, 1), exact)


def test_a_users_function_sees_the_same_paths_as_a_built_in_payoff(model):
    own = lsv.PathPayoff(lambda spots: np.maximum(spots.mean(axis=1) - 100, 0), [0, *DATES])
    first, second = model.price([own, lsv.Asian(100, [0, *DATES])], 20_000)
    assert first.value == pytest.approx(second.value, rel=1e-9)


def test_payoffs_share_one_simulation(model):
    payoffs = [lsv.Barrier(100, 0.7, lower=85, knock=knock) for knock in ("in", "out")]
    knock_in, knock_out, call, _ = model.price(
        [*payoffs, lsv.Vanilla(100, 0.7), lsv.Vanilla(100, 1)], 10_000, variance_reduction=False
    )
    assert knock_in.value + knock_out.value == pytest.approx(call.value, rel=1e-9)


@pytest.mark.parametrize("reduction", [False, True])
def test_about_95_percent_of_intervals_cover_the_price(reduction):
    model = lsv.calibrate(MARKET, lsv.ConstantVariance(), 1, 100, 24)
    payoffs = [lsv.Vanilla(100, 1), lsv.Vanilla(70, 1, "put"), lsv.ForwardStart(1, 0.5, 1)]
    exact = [MARKET.call(1, 100), MARKET.put(1, 70), np.exp(-0.01) * MARKET.call(0.5, 100)]
    runs = [model.price(payoffs, 5000, seed, variance_reduction=reduction) for seed in range(600)]
    values, errors = np.array([[(p.value, p.std_error) for p in run] for run in runs]).T
    covered = (np.abs(values.T - exact) < 1.96 * errors.T).mean(axis=0)
    print("coverage", covered)
    assert covered == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / 600))


def test_hedging_cuts_the_variance_of_a_vanilla_many_times(model):
    plain, hedged = (
        model.price(lsv.Vanilla(100, 1), 20_000, variance_reduction=flag) for flag in (False, True)
    )
    assert hedged.std_error < plain.std_error / 2.5


@given(st.floats(0.01, 30), st.lists(st.floats(1e-4, 1), max_size=8))
def test_chosen_steps_land_on_the_dates_and_are_finer_near_zero(maturity, shares):
    dates = maturity * np.array(shares)
    times = time_grid.graded(maturity, 200, dates)
    assert (times[0], times[-1]) == (0, maturity)
    assert np.diff(times).min() > 0
    assert times[time_grid.nearest(times, dates)] == pytest.approx(dates, abs=2e-9)
    assert times[1] < np.diff(times).max() / 100


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lsv.Vanilla(-1, 1), "strike must"),
        (lambda: lsv.Vanilla(1, 1, "straddle"), "kind must"),
        (lambda: lsv.ForwardStart(1, 2, 1), "reset must"),
        (lambda: lsv.DoubleNoTouch(120, 80, 1), "lower must be below"),
        (lambda: lsv.Barrier(100, 1), "give the level"),
        (lambda: lsv.Barrier(100, 1, upper=120, dates=[2]), "dates must not pass"),
        (lambda: lsv.Asian(100, [0.5, 0.2]), "increasing"),
        (lambda: lsv.PathPayoff(lambda spots: spots, [1]), "one number a path"),
        (lambda: lsv.PathPayoff(lambda spots: spots[:, 0] * np.nan, [1]), "must be finite"),
    ],
)
def test_bad_payoffs(black_scholes, build, message):
    with pytest.raises(ValueError, match=message):
        black_scholes.price(build(), 100)


@pytest.mark.parametrize("reduction", [False, True])
def test_the_error_is_unknown_where_every_path_pays_the_same(black_scholes, reduction):
    payoffs = [
        lsv.Vanilla(1000, 1),
        lsv.Barrier(1000, 1, lower=101, knock="in"),
        lsv.DoubleNoTouch(1, 10_000, 1, dates=[1]),
    ]
    never, knocked_in, always = black_scholes.price(payoffs, 1000, variance_reduction=reduction)
    assert never == knocked_in == lsv.Price(0, np.inf)
    assert str(never) == "0 ± unknown (no path paid; use more paths)"
    assert always == lsv.Price(MARKET.discount(1), np.inf)
    assert "unknown (every path paid the same" in str(always)
