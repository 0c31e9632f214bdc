import copy
import dataclasses
import pickle
import warnings

import pytest

import lsvcore as lsv

ROUGH = (0.04, 1.5, 0.04, 0.9, -0.7)


def floor_warnings(driver, market=None, steps=200):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lsv.calibrate(market or lsv.BlackScholesMarket(0.2), driver, 1, 2000, steps)
    return [each for each in caught if "default floor" in str(each.message)]


def test_it_warns_where_the_leverage_should_have_been_one():
    (warning,) = floor_warnings(lsv.CIR(*ROUGH), lsv.HestonMarket(*ROUGH))
    assert (warning.category, warning.filename) == (lsv.CalibrationWarning, __file__)
    assert "Pass floor=0" in str(warning.message)


@pytest.mark.parametrize("steps", [50, None])
@pytest.mark.parametrize(
    ("parameters", "matters"),
    [
        ((0.04, 2, 0.04, 0.3, -0.7), False),  # It acts, and moves the leverage by 0.3%.
        ((0.04, 1.5, 0.04, 0.4, -0.7), True),
        ((0.04, 0, 0.04, 0.3, -0.7), True),
        ((1e-4, 1, 0.04, 0.1, 0), True),
        ((0.002, 5, 1e-4, 0, 0), True),
    ],
)
def test_it_warns_only_if_the_floor_matters(parameters, matters, steps):
    assert bool(floor_warnings(lsv.CIR(*parameters), steps=steps)) == matters


@pytest.mark.parametrize(
    "clone",
    [
        copy.deepcopy,
        lambda driver: pickle.loads(pickle.dumps(driver)),
        lambda driver: dataclasses.replace(driver, rho=-0.5),
    ],
)
def test_a_copy_remembers_whether_the_floor_was_asked_for(clone):
    assert floor_warnings(clone(lsv.CIR(*ROUGH)))
    assert not floor_warnings(clone(lsv.CIR(*ROUGH, floor=1e-3)))


def test_the_default_is_otherwise_the_plain_number(model, tmp_path):
    default = lsv.CIR(*ROUGH)
    asked = dataclasses.replace(default, floor=1e-3)
    assert not floor_warnings(asked)
    assert (default, hash(default), repr(default)) == (asked, hash(asked), repr(asked))
    model.save(tmp_path / "model.npz")
    assert lsv.load(tmp_path / "model.npz").driver == model.driver
