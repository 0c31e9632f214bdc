import functools

import numpy as np
import pytest

import lsvcore as lsv
from lsvcore.study import benchmark, rivals

PROBLEM = lsv.BlackScholesMarket(0.3), lsv.CIR(0.04, 2, 0.04, 0.4, -0.7, floor=0)
NO_QUANTARK = pytest.mark.skipif(not benchmark.HAS_QUANTARK, reason="quantark is not installed")


@pytest.fixture(scope="module")
def template():
    return lsv.calibrate_pde(*PROBLEM, 1.0)


def test_the_judge_sees_a_leverage_that_is_one_percent_high(template):
    _, error = rivals.judged(lambda: lambda t, s: 1.01 * template.leverage(t, s), template)
    assert 20 < error < 50  # About 1% of a vol of 30%.
    assert np.isnan(rivals.judged(lambda: lambda t, s: np.nan * s, template)[1])


@pytest.mark.parametrize(
    ("calibrator", "options"),
    [
        (rivals.quantlib_grid, {"nodes": (51, 201), "steps": (1000, 25, 20.0)}),
        pytest.param(rivals.quantark_grid, {"nodes": (75, 41), "steps": 50}, marks=NO_QUANTARK),
    ],
)
def test_a_rival_solves_the_same_problem(calibrator, options, template):
    assert rivals.judged(functools.partial(calibrator, *PROBLEM, **options), template)[1] < 10
