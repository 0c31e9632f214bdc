import copy
import dataclasses
import pickle

import numpy as np
import pytest

import lsvcore as lsv
from lsvcore.engine.paths import run_paths


def test_smiles_from_particles_and_from_fresh_paths(model):
    for options in ({}, {"maturity": 0.5}, {"maturity": 0.333, "paths": 100_000, "seed": 2}):
        smile = model.smile([85, 100, 115], **options)
        assert list(smile) == ["strike", "market_vol", "model_vol", "error", "std_error"]
        assert (smile.error.abs() < 10e-4 + 4 * smile.std_error).all()


def test_the_plain_smile_is_the_papers_average_of_calls(model):
    vol = model.smile([90], variance_reduction=False).model_vol[0]
    average = np.exp(-0.05) * np.maximum(model.cloud.spot - 90, 0).mean()
    black_scholes = lsv.BlackScholesMarket(vol, spot=100, rate=0.05, dividend=0.02)
    assert black_scholes.call(1, 90) == pytest.approx(average, rel=1e-9)


def test_paths_are_fresh_even_under_the_calibrations_seed(model):
    fresh = model.smile([100], seed=model.seed, variance_reduction=False)
    assert fresh.model_vol[0] != model.smile([100], variance_reduction=False).model_vol[0]


def test_a_strike_out_of_reach_gives_nan_and_says_so(model):
    with pytest.warns(lsv.NoImpliedVolWarning, match="vol (at|for) 1 of 2"):
        assert model.smile([100, 600]).model_vol.isna().tolist() == [False, True]


def test_mean_quadratic_variation_is_the_markets(model):
    price = model.price(lsv.QuadraticVariationCall(0, 1), paths=100_000)
    expected = np.exp(-0.05) * (0.06 - 0.02 * (1 - np.exp(-1.5)) / 1.5)
    assert price.value == pytest.approx(expected, abs=4 * price.std_error + 0.005 * expected)


def test_the_model_is_immutable(model):
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.seed = 2
    with pytest.raises(ValueError, match="read-only"):
        model.times[1] = 0
    cloud = model.cloud
    cloud.iloc[0, 0] = -1.0
    assert model.cloud.spot[0] > 0


def test_the_summary_shows_sizes_and_counts(model):
    for text in (repr(model), model._repr_html_()):
        assert "50,000 particles" in text
        assert f"{model.counts.variance_floor:,}" in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.smile([100], maturity=1.5), "maturity=1.5 is past"),
        (lambda m: m.price(lsv.Vanilla(100, 2)), "maturity=2 is past"),
        (lambda m: m.leverage(1.1, 100), "t=1.1 is past"),
        (lambda m: m.leverage(0.5, -1), "spots must"),
        (lambda m: m.smile([np.nan]), "strikes must"),
        (lambda m: m.smile([100], paths=0), "paths must"),
        (lambda m: m.price(100), "payoff must"),
    ],
)
def test_bad_requests(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_is_immutable_and_needs_no_new_compilation(model, clone):
    price = model.price(lsv.Vanilla(100, 1), 1000)
    compiled, twin = list(run_paths.__wrapped__.signatures), clone(model)
    for array in (twin.times, twin._leverage.values, twin._state, twin._fit_check):
        assert not array.flags.writeable
    assert twin.price(lsv.Vanilla(100, 1), 1000) == price
    assert run_paths.__wrapped__.signatures == compiled
