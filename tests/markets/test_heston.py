import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import lsvcore as lsv
from lsvcore.engine import grid


def market_from(rate, dividend, *parameters):
    return lsv.HestonMarket(*parameters, spot=100, rate=rate, dividend=dividend)


def quantlib_call(market, days, strike):
    today = ql.Settings.instance().evaluationDate
    rates = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
        for rate in (market.rate, market.dividend)
    ]
    parameters = (market.v0, market.kappa, market.theta, market.xi, market.rho)
    process = ql.HestonProcess(*rates, ql.makeQuoteHandle(market.spot), *parameters)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 10**6))
    return option.NPV()


LEWIS = (0.01, 0.02, 0.04, 4, 0.25, 1, -0.5)
FANG_OOSTERLEE = (0, 0, 0.0175, 1.5768, 0.0398, 0.5751, -0.5711)
KAHL_JAECKEL = (0, 0, 0.16, 1, 0.16, 2, -0.8)


@pytest.mark.parametrize(
    ("parameters", "t", "strike", "price", "tolerance"),
    [
        (LEWIS, 1, 80, 26.774758743998854, 1e-10),
        (LEWIS, 1, 100, 16.070154917028834, 1e-10),
        (LEWIS, 1, 120, 9.024913483457836, 1e-10),
        (FANG_OOSTERLEE, 1, 100, 5.785155450, 2e-8),
        (FANG_OOSTERLEE, 10, 100, 22.318945791, 1e-8),
        (KAHL_JAECKEL, 10, 200, 4.95212, 1e-5),
        ((0.05, 0, 0.04, 1.5, 0.04, 0.3, -0.7), 0.02, 100, 1.1775, 5e-5),
        ((0, 0, 0.007, 0.8, 0.007, 0.1, -0.2), 1 / 365, 200, 0, 1e-7),
    ],
)
def test_published_prices(parameters, t, strike, price, tolerance):
    assert market_from(*parameters).call(t, strike) == pytest.approx(price, abs=tolerance)


def test_kahl_and_jaeckels_case_to_more_digits_than_they_print():
    market = market_from(*KAHL_JAECKEL)
    assert market.call(10, 200) == pytest.approx(quantlib_call(market, 3650, 200), abs=1e-7)


@given(
    st.floats(0.005, 0.3), st.floats(0.2, 5), st.floats(0.01, 0.3), st.floats(0.05, 1.5),
    st.floats(-0.9, 0.6), st.sampled_from([1, 7, 90, 365, 3650]), st.floats(-2, 2),
)  # fmt: skip
def test_prices_match_quantlib(v0, kappa, theta, xi, rho, days, distance):
    market = market_from(0.03, 0.01, v0, kappa, theta, xi, rho)
    strike = float(market.forward(days / 365) * np.exp(distance * market.deviation(days / 365)))
    assert market.call(days / 365, strike) == pytest.approx(
        quantlib_call(market, days, strike), abs=1e-7
    )


def test_the_papers_market(heston):
    strikes = [0.6, 0.8, 1.0, 1.2, 1.4, 1.6]
    vols = [0.404104, 0.338169, 0.278672, 0.226132, 0.190866, 0.178494]
    assert heston.implied_vol(1, strikes) == pytest.approx(vols, abs=1e-6)
    below = [0.0961, 0.2237, 0.4433, 0.7482, 0.9572, 0.9964]
    assert heston.cdf(1, strikes) == pytest.approx(below, abs=1e-4)
    local = [
        [0.6787, 0.5742, 0.4365, 0.4018],
        [0.2460, 0.3432, 0.3747, 0.3780],
        [0.1705, 0.2456, 0.3506, 0.3691],
    ]
    ours = heston.local_vol([0.25, 1, 4, 10], [[0.6], [1.0], [1.2]])
    assert ours == pytest.approx(np.array(local), abs=2e-4)
    assert heston.local_vol(0.02, [0.95, 1, 1.01]) == pytest.approx(
        [0.2435, 0.1003, 0.059], abs=2e-4
    )


def test_local_vol_is_dupires_formula_with_rates():
    market, strikes, h = market_from(*LEWIS), np.array([70.0, 100.0, 140.0]), 1e-3
    down, middle, up = (market.call(1, strikes * (1 + shift)) for shift in (-h, 0, h))
    theta = (market.call(1 + h, strikes) - market.call(1 - h, strikes)) / (2 * h)
    drift = (market.rate - market.dividend) * (up - down) / (2 * h) + market.dividend * middle
    dupire = np.sqrt(2 * (theta + drift) / ((up - 2 * middle + down) / h**2))
    assert market.local_vol(1, strikes) == pytest.approx(dupire, abs=1e-5)


@pytest.mark.parametrize("t", [0, 1 / 365, 0.1, 10])
def test_local_vol_is_sane_at_any_spot(heston, t):
    vols = heston.local_vol(t, np.geomspace(1e-6, 1e3, 500))
    assert (vols > 0.01).all()
    assert (vols < 3000 if t == 0 else vols < 100).all()


def test_no_vol_of_vol_is_black_scholes():
    market = lsv.HestonMarket(0.09, 1, 0.09, 0, -0.5)
    assert market.implied_vol(2, [0.5, 1, 2]) == pytest.approx(0.3, abs=1e-9)
    assert market.local_vol(2, [0.5, 1, 2]) == pytest.approx(0.3, abs=1e-7)


def test_the_interpolated_table_matches_exact_rows(heston):
    times = (np.arange(200) + 0.5) / 200
    k = heston.deviation(times)[:, None] * grid.unit_nodes(64)[10:45] * 3
    table, guarded = heston.local_variance_table(times, k)
    exact, _ = lsv.Market.local_variance_table(heston, times, k)
    assert table[~guarded] == pytest.approx(exact[~guarded], rel=1e-3)


def test_it_says_where_no_vol_can_be_had(heston):
    with pytest.warns(lsv.NoImpliedVolWarning, match="1 of 2 strikes"):
        vols = heston.implied_vol(1 / 365, [1.0, 2.0])
    assert np.isnan(vols).tolist() == [False, True]


@pytest.mark.parametrize(
    "bad", [{"v0": -0.1}, {"rho": 1.5}, {"xi": np.nan}, {"spot": 0}, {"rate": 5}, {"kappa": "2"}]
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        lsv.HestonMarket(**{"v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.5, "rho": 0} | bad)


@pytest.mark.parametrize(("kappa", "theta"), [(0, 0.04), (0, 0), (1.5, 0)])
@pytest.mark.parametrize(("xi", "rho"), [(0.3, -0.7), (0.9, 0), (0.5, 0.6)])
def test_no_mean_reversion_or_no_level_matches_quantlib(kappa, theta, xi, rho):
    market = market_from(0.03, 0.01, 0.04, kappa, theta, xi, rho)
    # QuantLib refuses an exact zero.
    near = market_from(0.03, 0.01, 0.04, kappa or 1e-10, theta or 1e-10, xi, rho)
    expected = [quantlib_call(near, 365, strike) for strike in (80, 100, 120)]
    assert market.call(1, [80, 100, 120]) == pytest.approx(expected, abs=1e-6)
    assert market.local_vol(1, [80, 100]) == pytest.approx(near.local_vol(1, [80, 100]), rel=1e-4)


def test_no_mean_reversion_and_no_vol_of_vol_is_black_scholes():
    market = lsv.HestonMarket(0.09, 0, 0.5, 0, -0.5)
    assert market.implied_vol(2, [0.5, 1, 2]) == pytest.approx(0.3, abs=1e-9)
    assert market.local_vol(2, [0.5, 1, 2]) == pytest.approx(0.3, abs=1e-7)
