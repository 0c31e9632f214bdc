"""Diffusion, and subclasses of CustomDriver."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import lsvcore as lsv
from lsvcore.engine.jit import thread_limit
from lsvcore.study.extras import forward_smile, unlevered
from lsvcore.study.replication import replicate

pytestmark = pytest.mark.filterwarnings("error::lsvcore.CalibrationWarning")

FLAT = lsv.BlackScholesMarket(0.2)
LOGNORMAL = lsv.Lognormal(0.04, 2, 0.04, 1.5, -0.7)
BY_HAND = lsv.Diffusion(
    0.04, lambda t, y: y * (2 * np.log(0.04 / y) + 1.5**2 / 2), lambda t, y: 1.5 * y, -0.7
)
MILD = lsv.Diffusion(0.04, lambda t, y: 0.04 - y, lambda t, y: 0.5 * y, -0.7)  # For long steps.
NO_TOUCH = lsv.DoubleNoTouch(0.8, 1.2, 1)


class Regimes(lsv.CustomDriver):
    """Two levels, and the count of switches as a second state variable."""

    y0, levels, rate = 0.02, np.array([0.02, 0.08]), 3.0

    def initial(self, size):
        return np.zeros((2, size), int)

    def step(self, state, t, dt, noise):
        switches = state[1] + noise.random.poisson(self.rate * dt, state.shape[1])
        return np.array([switches % 2, switches])

    def variance(self, state):
        return self.levels[state[0]]


def small(driver):
    return lsv.calibrate(FLAT, driver, 1, 2000, 20)


def test_a_diffusion_written_as_the_lognormal_driver_has_its_forward_smile():
    ours, built_in = (
        forward_smile(lsv.calibrate(FLAT, driver, 1, 50_000, 200), [0.85, 1, 1.15], 0.5, 1, 100_000)
        for driver in (BY_HAND, LOGNORMAL)
    )
    noise = np.hypot(ours.std_error, built_in.std_error)
    gaps = (1e4 * (ours.vol - built_in.vol)).round(1).tolist()
    print(f"gaps {gaps} bp, noise {1e4 * noise.max():.1f}")
    assert ((ours.vol - built_in.vol).abs() < 3.5 * noise).all()
    assert (built_in.vol - 0.2).abs().max() > 10 * noise.max()


def test_on_a_grid_it_has_the_lognormal_drivers_leverage_and_price():
    ours, built_in = (lsv.calibrate_pde(FLAT, each, 1) for each in (BY_HAND, LOGNORMAL))
    spots = FLAT.quantile(0.5, np.linspace(0.02, 0.98, 9))
    assert ours.leverage(0.5, spots) == pytest.approx(built_in.leverage(0.5, spots), rel=2e-3)
    prices = [each.price(NO_TOUCH, method="pde").value for each in (ours, built_in)]
    assert prices[0] == pytest.approx(prices[1], abs=5e-4)


def test_the_functions_get_the_time():
    driver = lsv.Diffusion(0.04, lambda t, y: 0.1 * t, lambda t, y: 0, 0)
    assert small(driver).cloud.variance.to_numpy() == pytest.approx(0.04 + 0.1 * 0.475)


def test_a_jump_process_has_its_exact_law_and_fits():
    model = lsv.calibrate(FLAT, Regimes(), 0.5, 40_000, 200)
    high = expm(0.5 * 3.0 * np.array([[-1, 1], [1, -1]]))[0, 1]
    assert (model.cloud.variance > 0.05).mean() == pytest.approx(high, abs=4 * 0.5 / 200)
    smile = model.smile([0.85, 1, 1.15], paths=40_000)
    assert (smile.error.abs() < 3e-4 + 3.5 * smile.std_error).all()


def test_dw_is_the_spots_own_noise():
    class Follower(lsv.CustomDriver):
        y0 = 0.04

        def step(self, state, t, dt, noise):
            return state * np.exp(0.01 * noise.dW)

    cloud = np.log(small(Follower()).cloud)
    assert cloud.spot.corr(cloud.variance) > 0.9999


@pytest.mark.parametrize("driver", [MILD, Regimes()], ids=["Diffusion", "subclass"])
def test_a_seed_repeats_on_any_threads_and_fresh_paths_are_fresh(driver):
    def run():
        model = lsv.calibrate(FLAT, driver, 1, 20_000, 40)
        return model.cloud.to_numpy().tobytes(), model.price(NO_TOUCH, 20_000)

    with warnings.catch_warnings(action="ignore"):
        with thread_limit(1):
            alone = run()
        assert run() == alone
    model = unlevered(small(driver))
    seen = []
    model.price(lsv.PathPayoff(lambda s: seen.append(s[:, -1].copy()) or s[:, -1], [1.0]), 40_000)
    assert len(np.unique(np.concatenate(seen))) > 39_000


def test_replicate_takes_a_diffusion_and_sees_its_edits():
    def sweep(volatility):
        driver = lsv.Diffusion(0.04, lambda t, y: 0, lambda t, y: volatility * y, 0)

        def spread(seed):
            return {"y": lsv.calibrate(FLAT, driver, 1, 500, 20, seed=seed).cloud.variance.std()}

        return replicate(spread, [{}], repetitions=2, seed=1).y

    assert (sweep(0.4) > 1.8 * sweep(0.2)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": lambda t, y: y * (np.nan if t > 0.48 else 0)}, r"drift gave nan at t = 0\.5,"),
        ({"volatility": lambda t, y: y[:, None]}, r"volatility must give .* t = 0 .* \(2000, 1\)"),
        ({"volatility": lambda t, y: None}, "volatility must give .* NoneType"),
        ({"drift": lambda t, y: 1j * y}, "drift must give .* complex"),
        ({"volatility": lambda t, y: 5.0}, r"negative variance at t = 0\.05.* floor"),
        ({"drift": lambda t, y: 1e6 * y}, "explodes"),
        ({"drift": 0.1}, "drift must be a function"),
        ({"floor": -1}, "floor"),
    ],
)
def test_a_faulty_function_is_named_with_the_time(changes, message):
    with pytest.raises(ValueError, match=message):
        small(dataclasses.replace(MILD, **changes))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"y0": None}, "Faulty.y0"),
        ({"y0": 0.05}, "initial must give every path the variance y0=0.05"),
        ({"step": lambda *_: None}, "Faulty.step returned None at t = 0"),
        ({"levels": np.array([0.02, -1])}, "Faulty.step or .variance gave a negative variance"),
        ({"variance": lambda _, state: state}, r"Faulty.variance must give .* \(2, 2000\)"),
    ],
)
def test_a_faulty_subclass_is_named(members, message):
    with pytest.raises(ValueError, match=message):
        small(type("Faulty", (Regimes,), members)())


def test_a_floor_is_the_papers_and_is_counted():
    cir = lsv.CIR(0.04, 1, 0.04, 0.6, 0.0, floor=1e-3)
    drift, volatility = (lambda t, y: 0.04 - y), (lambda t, y: 0.6 * np.sqrt(y))
    ours, built_in = map(small, (lsv.Diffusion(0.04, drift, volatility, 0.0, floor=1e-3), cir))
    assert ours.counts.variance_floor == built_in.counts.variance_floor > 1000
    pd.testing.assert_frame_equal(ours.cloud, built_in.cloud, rtol=2e-3)
    with pytest.warns(lsv.CalibrationWarning, match="floor lifts the mean of Y"):
        ours.price(NO_TOUCH, method="pde", resolution=0.25)


@pytest.mark.parametrize("driver", [MILD, Regimes()], ids=["Diffusion", "subclass"])
def test_a_file_holds_no_code_and_load_takes_it_back(driver, tmp_path):
    model, path = small(driver), tmp_path / "model.npz"
    model.save(path)
    assert lsv.load(path, driver=driver).price(NO_TOUCH) == model.price(NO_TOUCH)

    bare = lsv.load(path)
    pd.testing.assert_frame_equal(bare.leverage_table(), model.leverage_table())
    pd.testing.assert_frame_equal(bare.smile([1.0]), model.smile([1.0]))
    assert "not loaded" in repr(bare)
    for method in ("paths", "pde"):
        with pytest.raises(ValueError, match=r"load\(path, driver=driver\)"):
            bare.price(NO_TOUCH, method=method)
    bare.save(path)
    assert lsv.load(path, driver=driver).price(NO_TOUCH) == model.price(NO_TOUCH)

    with pytest.warns(lsv.CalibrationWarning, match="does not move as the saved"):
        lsv.load(path, driver=dataclasses.replace(MILD, rho=-0.6))


def test_load_refuses_a_driver_where_the_file_has_one(tmp_path):
    small(LOGNORMAL).save(tmp_path / "model.npz")
    with pytest.raises(ValueError, match="leave out driver"):
        lsv.load(tmp_path / "model.npz", driver=BY_HAND)


def test_every_method_sees_a_one_day_event():
    def drift(t, y):
        return 20 * (0.5 <= t < 0.5 + 1 / 365) + 2 * (0.04 - y)

    driver, call = lsv.Diffusion(0.04, drift, lambda t, y: y, -0.7), lsv.Vanilla(1, 0.75)
    assert driver.knots(0.75) == pytest.approx([0.5, 0.5 + 1 / 365], abs=1e-9)
    assert dataclasses.replace(driver, drift=lambda t, y: np.sin(30 * t) * y).knots(1) == []
    model = lsv.calibrate(FLAT, driver, 0.75, 20_000)
    for method, options in {"pde": {}, "paths": {"paths": 10_000}}.items():
        price = model.price(call, method=method, **options)
        assert price.value == pytest.approx(FLAT.call(0.75, 1), abs=5e-4 + 4 * price.std_error)


def test_a_draw_with_no_size_is_refused():
    class Together(lsv.CustomDriver):
        y0 = 0.04

        def step(self, state, t, dt, noise):
            return state * 1.5 ** noise.random.poisson(dt)

    with pytest.raises(ValueError, match="one random number for all paths"):
        small(Together())


def test_a_later_edit_to_the_driver_leaves_the_model_alone():
    driver = Regimes()
    driver.rate = 2.0
    model = small(driver)
    before = model.price(NO_TOUCH)
    driver.rate = 20.0
    assert model.price(NO_TOUCH) == before
    assert "Regimes(rate=2.0)" in repr(model)


def test_load_notices_a_driver_that_differs_only_late(tmp_path):
    small(MILD).save(tmp_path / "model.npz")
    late = dataclasses.replace(MILD, drift=lambda t, y: 0.04 - y + 0.1 * (t > 0.8))
    with pytest.warns(lsv.CalibrationWarning, match="does not move as the saved"):
        lsv.load(tmp_path / "model.npz", driver=late)


def test_a_floor_of_zero_warns_when_it_adds_to_y():
    root = lsv.Diffusion(0.04, lambda t, y: 0.04 - y, lambda t, y: 0.6 * np.sqrt(y), 0, floor=0)
    with pytest.warns(lsv.CalibrationWarning, match="floor=0 raised"):
        small(root)


def test_the_grid_adds_no_floor_of_its_own():
    normal = lsv.Diffusion(0.04, lambda t, y: 2 * (0.04 - y), lambda t, y: 0.1, -0.7)
    with pytest.raises(ValueError, match=r"negative variance .* give it a floor"):
        lsv.calibrate_pde(FLAT, normal, 1)


def test_an_error_in_a_function_says_which():
    with pytest.raises(TypeError, match="driver's volatility at t = 0"):
        small(dataclasses.replace(MILD, volatility=lambda y: y))


def test_resolution_without_a_grid_is_refused():
    with pytest.raises(ValueError, match='method="pde"'):
        small(MILD).price(NO_TOUCH, resolution=2)
