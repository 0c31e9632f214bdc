import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import lsvcore as lsv
from lsvcore import reference
from lsvcore.estimators import nadaraya_watson
from lsvcore.estimators.base import Cloud, quantiles

ESTIMATORS = [lsv.KernelRidge(), lsv.NadarayaWatson(), lsv.AdaptiveRidge()]


@pytest.fixture(scope="module")
def sample():
    random = np.random.default_rng(1)
    x = 0.5 * random.standard_normal(50_000)
    return x, np.sin(2 * x) + 0.2 * random.standard_normal(len(x))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_recovers_a_known_conditional_expectation(estimator, sample):
    points = np.linspace(-0.8, 0.8, 33)
    # The noisiest, a local average at 1.6 deviations, has 1,400 neighbours: 0.2 / 37 = 0.005.
    assert estimator.fit(*sample)(points) == pytest.approx(np.sin(2 * points), abs=4 * 0.005)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("size", [1, 2, 50])
def test_a_sample_at_one_point_gives_its_mean(estimator, size):
    y = np.arange(1.0, size + 1)
    assert estimator.fit(np.ones(size), y)(1.0) == pytest.approx(y.mean(), rel=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("x", "y", "message"),
    [([1, 2], [1], "one length"), ([], [], "empty"), ([1, np.nan], [1, 2], "x must be finite")],
)
def test_bad_samples(estimator, x, y, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(x, y)


@pytest.mark.parametrize("ridge", [1e-6, 1e-2])
def test_kernel_ridge_solves_the_printed_equations_where_they_are_well_posed(sample, ridge):
    x, y = sample
    centres = np.quantile(x, np.arange(1, 6) / 6, method="hazen")
    big, small = (np.exp(-((points[:, None] - centres) ** 2) / 0.2) for points in (x, centres))
    beta = np.linalg.solve(big.T @ big + len(x) * ridge * small, big.T @ y)
    np.testing.assert_allclose(lsv.KernelRidge(0.1, ridge, 5).fit(x, y)(x), big @ beta, atol=1e-9)


def test_kernel_ridge_matches_the_reference_where_they_are_singular(sample):
    x, y = sample
    gap = lsv.KernelRidge().fit(x, y)(x) - reference.kernel_ridge(x, y, lsv.KernelRidge())(x)
    # The two cut the rank differently, and each feature fits noise of 0.2 / sqrt(N).
    assert np.sqrt(np.mean(gap**2)) < 3 * 0.2 / np.sqrt(len(x))


def test_the_local_average_uses_guyon_and_henry_laborderes_bandwidth(sample):
    x, y = (array[np.argsort(sample[0])] for array in sample)
    fit = lsv.NadarayaWatson().fit_cloud(Cloud(x, np.ones(len(x)), y, time=0.1, volatility=0.8))
    knot, width = np.median(x), 1.5 * 0.8 * 0.5 * len(x) ** -0.2  # The middle one of 15.
    weights = np.maximum(1 - ((x - knot) / width) ** 2, 0) ** 2
    assert fit(knot) == pytest.approx(np.average(y, weights=weights), abs=1e-10)
    assert fit(50.0) == fit(60.0)


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=30))
def test_quantiles_match_numpy(values):
    x, levels = np.sort(values), np.linspace(0.01, 0.99, 17)
    expected = np.quantile(x, levels, method="hazen")
    assert quantiles(x, np.ones(len(x)), levels) == pytest.approx(expected, abs=1e-9)


@given(st.lists(st.tuples(st.floats(0.1, 3), st.floats(-5, 5)), min_size=2, max_size=12))
def test_the_spline_matches_scipy(pairs):
    gaps, values = np.array(pairs).T.copy()
    knots = np.cumsum(gaps)
    points = np.linspace(knots[-1], knots[0], 40).copy()
    expected = CubicSpline(knots, values, bc_type="natural")(points)
    assert nadaraya_watson._natural_spline(knots, values, points) == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize("bad", [{"variance": 0}, {"ridge": -1}, {"centres": 2.5}, {"centres": 0}])
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))} must"):
        lsv.KernelRidge(**bad)


def test_the_adaptive_fit_has_a_small_relative_error_over_three_orders_of_magnitude():
    random = np.random.default_rng(2)
    x = random.standard_normal(200_000)
    fit = lsv.AdaptiveRidge().fit(np.exp(2 * x), np.exp(-2 * x) * random.exponential(size=len(x)))
    points = np.linspace(-1.7, 1.7, 20)
    # At 1.7 some 9,000 points share the fit, each with a relative noise of 1.
    assert fit(np.exp(2 * points)) == pytest.approx(np.exp(-2 * points), rel=4 / np.sqrt(9000))


@given(st.integers(0, 99), st.integers(3, 400), st.floats(-8, 8), st.floats(-8, 8))
def test_the_adaptive_fit_is_positive_and_free_of_units(seed, size, log_x_unit, log_y_unit):
    x, y = np.random.default_rng(seed).lognormal(size=(2, size))
    fitted = lsv.AdaptiveRidge().fit(x, y)(x)
    x_unit, y_unit = np.exp([log_x_unit, log_y_unit])
    assert (fitted > 0).all()
    scaled = lsv.AdaptiveRidge().fit(x * x_unit, y * y_unit)(x * x_unit)
    assert scaled == pytest.approx(fitted * y_unit, rel=1e-6)
