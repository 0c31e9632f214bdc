"""The particles' stated error is their real one, and the check of the fit makes use of it."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lsvcore as lsv
from lsvcore.method.diagnostics import describe_misses

SWEEP = runpy.run_path(str(Path(__file__).with_name("fit_check_sweep.py")))
LEVELS, event_market = SWEEP["LEVELS"], SWEEP["event_market"]
FLAT, CIR = lsv.BlackScholesMarket(0.2), lsv.CIR(0.04, 2, 0.04, 0.4, -0.7, floor=0)
SKEWED = lsv.HestonMarket(0.04, 1.5, 0.06, 0.5, -0.6, spot=100, rate=0.05)
GARCH = lsv.Diffusion(0.04, lambda t, y: 2 * (0.04 - y), lambda t, y: 1.2 * y, -0.7)

pytestmark = pytest.mark.filterwarnings("error::lsvcore.CalibrationWarning")


def stated_over_scatter(tables):
    errors, stated = np.array([table[["error", "std_error"]] for table in tables]).T
    return np.sqrt((stated**2).mean(axis=1)) / errors.std(axis=1, ddof=1)


@pytest.mark.parametrize(
    ("market", "driver", "maturity", "particles"),
    [
        (lambda: FLAT, CIR, 1, 100_000),
        (lambda: SKEWED, lsv.Lognormal(0.04, 2, 0.04, 1.5, -0.6), 1, 100_000),
        (event_market, lsv.RoughBergomi(0.09, 1.2, 0.15, -0.6), 37 / 365, 20_000),
        (lambda: lsv.BlackScholesMarket(0.9), lsv.ConstantVariance(), 2, 20_000),
        (lambda: FLAT, CIR, 1, 500),
        (lambda: FLAT, GARCH, 0.25, 10_000),
    ],
)
def test_the_stated_error_is_the_scatter_over_seeds(market, driver, maturity, particles):
    market, seeds = market(), 16
    strikes = market.quantile(maturity, LEVELS[1:-1] if particles < 1000 else LEVELS)
    models = [lsv.calibrate(market, driver, maturity, particles, seed=n) for n in range(seeds)]
    # At one strike the scatter itself is known only so well. The mean over strikes is held closer.
    low, high = np.sqrt((seeds - 1) / stats.chi2.ppf([1 - 2e-4, 2e-4], seeds - 1))
    for controlled in (True, False)[: 1 if market.deviation(np.array(maturity)) > 1 else 2]:
        ratios = stated_over_scatter(
            [m.smile(strikes, variance_reduction=controlled) for m in models]
        )
        print(f"variance_reduction={controlled}: {ratios.round(2)}, mean {ratios.mean():.2f}")
        assert 0.7 < ratios.mean() < 2
        assert low < ratios.min() <= ratios.max() < 1.3 * high


def test_the_check_states_the_smiles_error_and_a_saved_model_keeps_it(tmp_path):
    model = lsv.calibrate(SKEWED, CIR, 1, 20_000)
    check = model.fit_check.query("maturity == 1")
    smile = model.smile(check.strike)
    np.testing.assert_allclose(check.std_error, smile.std_error, rtol=0.02)
    np.testing.assert_allclose(check.error, smile.error, atol=0.2e-4)
    model.save(tmp_path / "model.npz")
    assert lsv.load(tmp_path / "model.npz").smile(check.strike).equals(smile)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_miss_in_the_wing_warns_and_fresh_paths_confirm_it(seed):
    market, driver = lsv.BlackScholesMarket(0.8), lsv.Lognormal(0.64, 0.3, 0.64, 2.6, -0.85)
    # Its size runs from 150 to 210 bp with the seed, and with rounding, which changes ranks.
    with pytest.warns(lsv.CalibrationWarning, match="at worst by -[12][0-9][0-9] ±"):
        model = lsv.calibrate(market, driver, 3, seed=seed)
    fresh = model.smile(market.quantile(3, [0.95]), paths=100_000).iloc[0]
    assert fresh.error < -15e-4 - 4 * fresh.std_error


def test_a_warning_gives_a_range_and_a_noise_only_where_there_is_one():
    early, late = [0.5, 90, 0.002, 0.0002], [1.0, 80, -0.003, 0.0]
    assert "checked, at worst by +20 ± 2 bp at maturity 0.5" in describe_misses(np.array([early]))
    both = describe_misses(np.array([early, late]))
    assert "checked (maturities 0.5 to 1), at worst by -30 bp at maturity 1, strike 80" in both


@pytest.mark.filterwarnings("ignore::lsvcore.QuoteWarning")
def test_steps_are_added_where_they_cause_the_miss(real_quotes):
    path = real_quotes.parent / "layouts" / "wavy_smile.csv"
    market = lsv.QuotedMarket(lsv.read_quotes(path, spot=100))
    driver = lsv.CIR.from_heston(lsv.HestonMarket(0.0057, 27.6, 0.055, 4.67, 0.217), mixing=0.7)
    fresh = lsv.calibrate(market, driver, 0.266, 50_000).smile([100], paths=100_000).iloc[0]
    assert abs(fresh.error) < 10e-4 + 3 * fresh.std_error < 20e-4


def test_steps_that_were_given_stay_and_their_miss_warns(monkeypatch):
    with pytest.warns(lsv.CalibrationWarning, match="misses the market's smile"):
        assert lsv.calibrate(SKEWED, CIR, 1, steps=3, order=2).steps == 3
    monkeypatch.setattr("lsvcore.method.stepping.SecondOrderSolver.default_steps", lambda *_: 3)
    assert lsv.calibrate(SKEWED, CIR, 1).steps in (6, 12, 24, 48)


def test_a_run_is_kept_if_more_steps_do_not_fit(monkeypatch):
    monkeypatch.setattr("lsvcore.method.stepping.SecondOrderSolver.default_steps", lambda *_: 3)
    monkeypatch.setattr("lsvcore.common.limits.STEPS", 5)
    with pytest.warns(lsv.CalibrationWarning, match="misses the market's smile"):
        assert lsv.calibrate(SKEWED, CIR, 1).steps == 3


@pytest.mark.parametrize("calibrate", [lsv.calibrate, lsv.calibrate_pde])
def test_every_expiry_is_checked(calibrate):
    market = event_market()
    checked = calibrate(market, lsv.ConstantVariance(), 0.2).fit_check.maturity
    assert set(market.knots[:4]) <= set(checked)
    assert checked.max() == 0.2


@pytest.mark.parametrize(
    ("day", "terms", "driver"),
    [
        (31, {}, lsv.ConstantVariance()),
        (31, {}, lsv.Lognormal(0.04, 2, 0.04, 1.5, -0.6)),
        (31, {}, lsv.CIR(0.09, 2, 0.09, 0.3, -0.7, floor=1e-3)),
        (10, {"days": (9, 10, 30, 180), "move": 0.06, "vol": 0.2, "skew": -0.1}, CIR),
    ],
)
def test_the_smile_on_an_earnings_day(day, terms, driver):
    market = event_market(day=day, **terms)
    assert market.moved.empty
    check = lsv.calibrate(market, driver, 45 / 365, 200_000).fit_check
    check = check[check.maturity == day / 365]
    assert len(check) == len(LEVELS)
    assert (check.error.abs() < 5e-4 + 2 * check.std_error).all()
    assert check.std_error.max() < 2e-4


def test_the_grid_follows_an_earnings_day_too():
    market, t = event_market(), 31 / 365
    model = lsv.calibrate_pde(market, CIR, 90 / 365)
    assert model.fit_check.error.abs().max() < 5e-4
    assert model.smile(market.quantile(t, LEVELS), t).error.abs().max() < 5e-4


@pytest.mark.parametrize(
    ("driver", "maturity"),
    [(lsv.CIR(0.04, 0.5, 0.04, 0.8, -0.9, 0), 2), (lsv.CIR(0.04, 0.4, 0.04, 0.8, -0.7, 0), 1.5)],
)
def test_a_stall_that_does_no_harm_does_not_warn(driver, maturity):
    y = lsv.calibrate(FLAT, driver, maturity).cloud.variance
    assert (y < 1e-3 * y.mean()).mean() > 0.5


@pytest.mark.parametrize(("kappa", "eta"), [(30, 3.0), (2, 1.0)])
def test_a_floors_stated_lift_is_the_measured_one(kappa, eta):
    driver = lsv.Diffusion(
        0.04, lambda t, y: kappa * (0.04 - y), lambda t, y: eta * np.sqrt(y), -0.3, floor=0
    )
    with pytest.warns(lsv.CalibrationWarning) as caught:
        y = lsv.calibrate(FLAT, driver, 1, 100_000, 200).cloud.variance
    stated = float(str(caught[-1].message).split("by about ")[1].split("%")[0]) / 100
    measured = 1 - 0.04 / y.mean()
    assert measured > 8 * y.sem() / y.mean()
    # The statement rests on 1,024 paths.
    assert stated == pytest.approx(measured, abs=4 * y.sem() / y.mean() + 0.15 * measured)


@pytest.mark.parametrize("seed", range(4))
def test_the_first_cases_of_the_sweep(seed):
    row = SWEEP["judge"](seed, paths=100_000)
    assert row["warned"] or row["sure_miss"] <= 15
    assert row["warned"] <= (row["worst"] >= 5)
