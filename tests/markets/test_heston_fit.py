import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import lsvcore as lsv
from lsvcore.markets import heston_fit
from lsvcore.markets.heston_quadrature import HestonQuadrature
from lsvcore.study import quantlib

pytestmark = pytest.mark.filterwarnings("error::lsvcore.QuoteWarning")
TRUE = lsv.HestonMarket(0.03, 2.0, 0.05, 0.7, -0.7, spot=100, rate=0.04, dividend=0.015)


def parameters(heston):
    return np.array([getattr(heston, name) for name in heston_fit.BOUNDS])


def random_market(seed):
    """Vols of 7% to 70%, either skew, and on both sides of Feller's condition."""
    random = np.random.default_rng(seed)
    logs = random.uniform(np.log([0.005, 0.2, 0.005, 0.1]), np.log([0.5, 10, 0.5, 2.5]))
    rho, rate = random.uniform(-0.95, 0.95), random.uniform(-0.01, 0.08)
    return lsv.HestonMarket(*np.exp(logs), rho, spot=100, rate=rate, dividend=0.01)


def exact_quotes(days=(30, 91, 365), distances=(-2, -1, 0, 0.7, 1.4)):
    t = np.repeat(days, len(distances)) / 365
    strikes = TRUE.forward(t) * np.exp(np.tile(distances, len(days)) * TRUE.deviation(t))
    curves = {"forward": TRUE.forward(t), "discount": TRUE.discount(t)}
    vols = TRUE.implied_vol(t, strikes)
    return pd.DataFrame({"maturity": t, "strike": strikes, "mid_vol": vols} | curves)


def quoted(quotes, spot=TRUE.spot):
    """The spreads are wide, so that the surface has no warning of its own."""
    spreads = {"bid_vol": 0.8 * quotes.mid_vol, "ask_vol": 1.2 * quotes.mid_vol}
    return lsv.QuotedMarket(quotes.assign(**spreads), spot)


@pytest.fixture(scope="module")
def market():
    return quoted(exact_quotes())


@pytest.fixture(scope="module")
def fitted(market):
    return lsv.fit_heston(market)


@pytest.mark.parametrize("seed", range(20))
def test_it_recovers_a_random_heston_market(seed):
    true = random_market(seed)
    heston = lsv.fit_heston(true)
    assert parameters(heston) == pytest.approx(parameters(true), rel=1e-3)
    assert (heston.spot, heston.rate, heston.dividend) == (true.spot, true.rate, true.dividend)
    assert heston.fit.worst_bp.max() < 0.01


def test_it_recovers_parameters_and_curves_from_quotes(fitted):
    assert dataclasses.astuple(fitted) == pytest.approx(dataclasses.astuple(TRUE), rel=1e-5)
    assert fitted.fit.attrs == {"dropped": {}, "notes": []}


def test_it_reaches_quantlibs_figure_on_the_dax(real_quotes):
    raw = pd.read_csv(real_quotes / "sepp_dax_2002-07-05.csv")
    days, curve = (raw.days + 3) // 7 * 7, raw.drop_duplicates("days")  # As QuantLib's test does.
    discount = np.exp(-np.interp(days, curve.days, curve.zero_rate) * days / 365)
    quotes = raw.assign(
        maturity=days / 365, forward=raw.spot / discount, discount=discount, mid_vol=raw.implied_vol
    )
    market = quoted(quotes, raw.spot[0])
    heston = lsv.fit_heston(market)
    assert heston.fit.quotes.sum() == len(raw)
    assert heston.fit.sum_of_squares.sum() == pytest.approx(177.2, abs=1)
    theirs, squares = quantlib.fit_heston(market)
    assert heston.fit.sum_of_squares.sum() == pytest.approx(squares, abs=0.01)
    assert {name: getattr(heston, name) for name in theirs} == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_quadrature_has_the_cosine_series_prices(seed):
    true = random_market(seed)
    t = np.repeat([2 / 365, 0.25, 5.0], 9)
    k = np.tile(np.linspace(-4, 4, 9), 3) * true.deviation(t)
    strikes = true.forward(t) * np.exp(k)
    expected = np.where(k < 0, true.put(t, strikes), true.call(t, strikes))
    expected /= true.forward(t) * true.discount(t)
    for scale in (0.5, 2):  # The search visits parameters far from the quotes' level.
        quadrature = HestonQuadrature(t, k, scale * true.deviation(t) / np.sqrt(t))
        assert quadrature.prices(parameters(true)) == pytest.approx(expected, abs=1e-9)


def test_the_report_has_the_errors_of_the_market_returned():
    quotes = exact_quotes()
    quotes["mid_vol"] += np.random.default_rng(0).normal(0, 0.003, len(quotes))
    heston = lsv.fit_heston(quoted(quotes))
    bp = 1e4 * (heston.implied_vol(quotes.maturity, quotes.strike) - quotes.mid_vol)
    squares = (bp**2).groupby(quotes.maturity)
    expected = [squares.size(), squares.mean() ** 0.5, squares.max() ** 0.5, squares.sum() / 1e4]
    assert list(heston.fit) == ["quotes", "rms_bp", "worst_bp", "sum_of_squares"]
    assert heston.fit.index.tolist() == quotes.maturity.unique().tolist()
    assert heston.fit.to_numpy() == pytest.approx(np.transpose(expected), rel=1e-4)


def test_it_counts_each_quote_left_out_once():
    quotes = exact_quotes(days=(3, 7, 91, 365))
    far = quotes[quotes.strike == quotes.forward].iloc[[0, 2]].assign(strike=40.0, mid_vol=0.4)
    market = quoted(pd.concat([quotes, far], ignore_index=True))
    expected = "left out 7 of 22 quotes: 6 expiring within 7 days .*; 1 over 4 deviations"
    with pytest.warns(lsv.QuoteWarning, match=expected) as caught:
        heston = lsv.fit_heston(market)
    assert [each.filename for each in caught] == [__file__]
    assert list(heston.fit.attrs["dropped"].values()) == [6, 1]
    assert heston.fit.quotes.tolist() == [5, 5, 5]
    assert parameters(heston) == pytest.approx(parameters(TRUE), rel=1e-5)
    with pytest.warns(lsv.QuoteWarning, match="left out 1 of 22"):
        assert lsv.fit_heston(market, min_maturity=0, deviations=5).fit.quotes.tolist() == [
            5, 5, 6, 5,
        ]  # fmt: skip


@pytest.mark.parametrize(("maturity", "days"), [(0.2, 91), (91 / 365, 91), (0.3, 365), (9, 365)])
def test_it_stops_at_the_first_expiry_that_reaches_the_maturity(market, maturity, days):
    assert lsv.fit_heston(market, maturity=maturity).fit.index[-1] == days / 365


def test_one_expiry_warns(market):
    with pytest.warns(lsv.QuoteWarning, match="cannot pin five parameters with 5 quote"):
        assert lsv.fit_heston(market, maturity=0.01).fit.worst_bp.max() < 5


def test_a_flat_market_ends_on_a_bound_and_warns():
    with pytest.warns(lsv.QuoteWarning) as caught:
        heston = lsv.fit_heston(lsv.BlackScholesMarket(0.2))
    assert [str(each.message) for each in caught] == [
        f"fit_heston {note}" for note in heston.fit.attrs["notes"]
    ]
    assert any("xi on its lower bound" in note for note in heston.fit.attrs["notes"])
    assert (heston.v0, heston.theta) == pytest.approx((0.04, 0.04), rel=1e-2)


def test_a_market_past_a_bound_is_fitted_within_it():
    with pytest.warns(lsv.QuoteWarning, match="kappa on its upper bound of 50"):
        heston = lsv.fit_heston(dataclasses.replace(TRUE, kappa=90.0, xi=3.0))
    assert 49 < heston.kappa <= 50


def test_a_search_cut_short_warns(market, monkeypatch):
    monkeypatch.setattr(heston_fit, "_MOST_EVALUATIONS", 2)
    with pytest.warns(lsv.QuoteWarning, match="did not converge in 2 steps"):
        lsv.fit_heston(market)


def test_a_price_too_small_to_resolve_warns():
    quotes = exact_quotes()
    far = quotes.iloc[[0]].assign(strike=200.0, mid_vol=0.35)
    with pytest.warns(lsv.QuoteWarning, match="cannot resolve Heston's price of 1 far quote"):
        lsv.fit_heston(quoted(pd.concat([quotes, far], ignore_index=True)), deviations=50)


def test_a_spot_far_from_the_forwards_warns():
    with pytest.warns(lsv.QuoteWarning, match="cut the dividend"):
        heston = lsv.fit_heston(quoted(exact_quotes(days=(30, 91)), spot=150))
    assert parameters(heston) == pytest.approx(parameters(TRUE), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"maturity": 0}, "maturity"),
        ({"maturity": float("nan")}, "maturity"),
        ({"min_maturity": -1}, "min_maturity"),
        ({"deviations": 0}, "deviations"),
        ({"min_maturity": 2}, "no quote left to fit: it left out 15 expiring within 730 days"),
        ({"market": exact_quotes()}, "QuotedMarket"),
    ],
)
def test_bad_arguments_are_named(market, arguments, message):
    with pytest.raises(ValueError, match=message):
        lsv.fit_heston(**{"market": market} | arguments)


def test_the_report_stays_with_the_parameters_that_it_describes(fitted):
    assert pickle.loads(pickle.dumps(fitted)).fit.equals(fitted.fit)
    assert dataclasses.replace(fitted) == fitted
    for other in (TRUE, dataclasses.replace(fitted, xi=0.1)):
        with pytest.raises(AttributeError, match="has no fit"):
            _ = other.fit


def test_from_heston_copies_the_variance_with_no_floor():
    assert lsv.CIR.from_heston(TRUE) == lsv.CIR(0.03, 2.0, 0.05, 0.7, -0.7, floor=0)
    assert lsv.CIR.from_heston(TRUE, mixing=0.5).vol_of_vol == pytest.approx(0.35)


@pytest.mark.parametrize(
    ("heston", "mixing", "message"),
    [
        (lsv.BlackScholesMarket(0.2), 1, "fit_heston"),
        (dataclasses.replace(TRUE, theta=0), 1, "theta must be positive"),
        (TRUE, -0.1, "mixing"),
    ],
)
def test_from_heston_refuses(heston, mixing, message):
    with pytest.raises(ValueError, match=message):
        lsv.CIR.from_heston(heston, mixing)


def test_a_model_on_the_fitted_market_has_a_leverage_of_one_and_loads(fitted, tmp_path):
    model = lsv.calibrate(fitted, lsv.CIR.from_heston(fitted), 0.25, 20_000, 50, progress=False)
    spots = fitted.quantile(0.2, [0.2, 0.5, 0.8])
    assert model.leverage(0.2, spots) == pytest.approx(1, abs=0.05)
    model.save(tmp_path / "model.npz")
    loaded = lsv.load(tmp_path / "model.npz")
    assert (loaded.market, loaded.driver) == (fitted, model.driver)
    assert np.array_equal(loaded.leverage(0.2, spots), model.leverage(0.2, spots))


def test_both_libraries_are_compared_on_the_same_quotes():
    market = quoted(exact_quotes(days=(3, 30.2, 91, 365)))
    with pytest.raises(ValueError, match="whole days"):
        quantlib.fit_heston(market)
    table = quantlib.compare_heston_fits(market, rounds=1)
    assert table.quotes.tolist() == [15, 15]
    ours, theirs = table.drop(columns="cpu_seconds").to_numpy()
    assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-5)


def test_the_comparison_refuses_two_expiries_on_one_day():
    with pytest.raises(ValueError, match="two expiries on one day"):
        quantlib.compare_heston_fits(quoted(exact_quotes(days=(30, 30.3, 91))))
