"""Equation (4.3) as printed, and flat tails."""

import dataclasses

import numpy as np
import pytest

import lsvcore as lsv
from lsvcore import reference
from lsvcore.estimators import printed
from lsvcore.estimators.base import Cloud
from lsvcore.study.experiments import measures_misfit
from lsvcore.study.settings import DRIVER, MARKETS

pytestmark = pytest.mark.filterwarnings("ignore::lsvcore.CalibrationWarning")
HESTON = MARKETS["Heston"]


@pytest.fixture(scope="module")
def cloud():
    cloud = lsv.calibrate(HESTON, DRIVER, 1.0, 20_000, 100, estimator=lsv.KernelRidge()).cloud
    return cloud.spot.to_numpy(), cloud.variance.to_numpy()


def on_a_grid(estimator, x, y, nodes):
    """The fit to the particles' sums, each shared between its two nearest nodes."""
    grid, step = np.linspace(x.min(), x.max() + 1e-9, nodes, retstep=True)
    cell, share = np.divmod((x - grid[0]) / step, 1)
    places, shares = np.r_[cell, cell + 1].astype(int), np.r_[1 - share, share]
    sums = (np.bincount(places, shares * values, nodes) for values in (1, np.r_[y, y]))
    return estimator.fit_cloud(Cloud(grid, *sums))(x)


@pytest.mark.parametrize("solver", printed.SOLVERS)
def test_where_the_system_is_well_posed_every_solver_gives_one_fit(cloud, solver):
    stable = lsv.KernelRidge(variance=0.01, ridge=1e-5, centres=6)
    other = dataclasses.replace(stable, solver=solver)
    for fit in (other.fit(*cloud), reference.kernel_ridge(*cloud, other)):
        np.testing.assert_allclose(fit(cloud[0]), stable.fit(*cloud)(cloud[0]), atol=1e-10)


def test_the_gridded_lstsq_is_the_dense_one_and_not_the_stable_fit(cloud):
    x, y = cloud
    estimator = lsv.KernelRidge(solver="lstsq")
    dense = reference.kernel_ridge(x, y, estimator)(x)
    gap = np.std(on_a_grid(estimator, x, y, 513) - dense)
    assert gap < 0.05 * np.std(lsv.KernelRidge().fit(x, y)(x) - dense)


@pytest.mark.filterwarnings("ignore::lsvcore.estimators.printed.SingularSystemWarning")
def test_the_gridded_solve_agrees_with_the_dense_one_only_in_distribution(cloud):
    """Rounding decides each, so compare how far they stray from the stable fit on many samples."""
    estimator, strays = lsv.KernelRidge(solver="solve"), []
    for x, y in zip(*(np.split(each, 20) for each in cloud), strict=True):
        stable = lsv.KernelRidge().fit(x, y)(x)
        dense, gridded = reference.kernel_ridge(x, y, estimator)(x), on_a_grid(estimator, x, y, 513)
        strays.append(
            np.log([np.std(fit) for fit in (dense - stable, gridded - stable, dense - gridded)])
        )
    dense, gridded, apart = np.transpose(strays)
    assert abs(np.mean(dense - gridded)) < 4 * np.std(dense - gridded) / np.sqrt(len(dense))
    assert apart.mean() > dense.mean() - 1


def test_as_printed_the_right_wing_is_far_worse():
    def error(**fields):
        estimator = lsv.KernelRidge(**fields)
        model = lsv.calibrate(
            HESTON, DRIVER, 1, 50_000, 250, estimator=estimator, scheme="arithmetic"
        )
        return model.smile([1.4]).iloc[0]

    stable, lstsq, fewer = error(), error(solver="lstsq"), error(solver="lstsq", centres=20)
    assert lstsq.error > stable.error + 3 * stable.std_error
    assert fewer.error > lstsq.error + 3 * stable.std_error


def test_an_exactly_singular_solve_is_reported_and_counted():
    def task():
        return {"beta": printed.solve(np.ones((2, 2)), np.ones(2), "solve", 0.5).sum()}

    with pytest.warns(printed.SingularSystemWarning, match="t = 0.5"):
        assert task() == {"beta": pytest.approx(1)}
    assert measures_misfit(task)() == {"beta": pytest.approx(1), "fallbacks": 1}


@pytest.mark.parametrize("solver", ["stable", "lstsq"])
def test_flat_tails_change_nothing_inside_and_end_where_the_local_average_does(cloud, solver):
    (x, y), own = cloud, lsv.KernelRidge(solver=solver)
    flat = dataclasses.replace(own, tails="flat")
    low, high = np.quantile(x, [3 / len(x), 1 - 3 / len(x)], method="hazen")
    points = np.r_[-5, low / 2, np.linspace(low, high, 9), 2 * high]
    held = np.clip(points, low, high)
    np.testing.assert_allclose(flat.fit(x, y)(points), own.fit(x, y)(held), atol=1e-7)
    np.testing.assert_allclose(flat.fit(x, y).at_cloud, flat.fit(x, y)(np.unique(x)), atol=1e-7)
    average, dense = lsv.NadarayaWatson().fit(x, y), reference.kernel_ridge(x, y, flat)
    for fit in (average, dense):
        np.testing.assert_allclose(fit(points), fit(held), atol=1e-7)


def test_flat_tails_end_the_runaway_paths():
    def runaways(tails):
        model = lsv.calibrate(HESTON, DRIVER, 1.0, 500, 200, estimator=lsv.KernelRidge(tails=tails))
        return model.price(
            lsv.QuadraticVariationCall(4.0, 1.0), 30_000, variance_reduction=False
        ).value

    assert runaways("flat") == 0 < runaways("kernel")


@pytest.mark.parametrize("field", ["solver", "tails"])
def test_an_unknown_choice_is_named(field):
    with pytest.raises(ValueError, match=f"{field}.*'qr'"):
        lsv.KernelRidge(**{field: "qr"})
