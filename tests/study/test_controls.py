"""Each theory verdict passes for the right system, and fails for a wrong one in its place."""

import functools
from unittest import mock

import pandas as pd
import pytest

from lsvcore.runner import catalogue
from lsvcore.study import claims
from lsvcore.study.claims import scoring
from lsvcore.study.claims.theory import DENSE, DENSE_AVERAGE, ON_A_GRID
from lsvcore.study.claims.verdicts import DIFFERS, REPRODUCED, TOO_NOISY
from lsvcore.study.context import NOTEBOOKS
from lsvcore.study.figures import theory as figures
from lsvcore.study.theory import series

THEORY = [claim for claim in claims.all_claims() if claim.notebook.startswith("theory")]
# Cells that hold these take time, and no verdict needs them.
SKIPPED = ("more dimensions", "drifting = ", "def printed", "def target", "save_result(")


@functools.cache
def measured(name):
    """The notebook's own cells, at its own sizes, with nothing drawn."""
    scope = {"__name__": "__main__"}
    with mock.patch.multiple(figures, _draw=mock.DEFAULT, display=mock.DEFAULT, Image=mock.DEFAULT):
        for cell in catalogue.read_source(NOTEBOOKS / f"{name}.py").cells:
            if "claims.judge" in cell.source:
                break
            if cell.cell_type == "code" and not any(text in cell.source for text in SKIPPED):
                exec(cell.source, scope)
    return scope["pictures"].table


@pytest.mark.parametrize("claim", THEORY, ids=lambda claim: claim.claim)
def test_the_right_system_passes_and_each_wrong_one_fails(claim):
    table = measured(claim.notebook)
    assert claims.judge(claim.notebook, table).verdict[claim.claim] == REPRODUCED
    wrong = scoring.controls(claim, table)
    assert len(wrong) == len(claim.controls) > 0
    assert {trial.verdict for trial in wrong} == {DIFFERS}


def test_a_check_that_a_wrong_system_passes_gives_no_verdict():
    table = measured("theory_regression").copy()
    table.loc[table.series.str.contains("ignores"), "y"] = 0.0
    assert set(claims.judge("theory_regression", table).verdict[:2]) == {TOO_NOISY}


@pytest.mark.parametrize(
    ("power", "slower", "expected"), [(1.5, 3, REPRODUCED), (0.1, 30, DIFFERS), (3, 30, DIFFERS)]
)
def test_the_remarks_on_time_are_judged_on_the_dense_algorithm(power, slower, expected):
    rows = [series("centres", DENSE, [1, 2], [1, 2**power], 0)]
    rows += [series("centres", ON_A_GRID, [1, 2], 1, 0)]
    rows += [
        series("paper's race", name, 0, y, 0)
        for name, y in {DENSE: slower, DENSE_AVERAGE: 1}.items()
    ]
    assert set(claims.judge("extra_speed", pd.concat(rows)).verdict) == {expected}
