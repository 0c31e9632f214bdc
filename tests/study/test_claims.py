import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lsvcore.study import claims
from lsvcore.study.claims import thresholds
from lsvcore.study.claims.verdicts import (
    DIFFERS,
    NOT_RUN,
    REPRODUCED,
    TOO_NOISY,
    UNDER_A_READING,
    Measured,
    margin,
    overall,
    verdict,
)
from lsvcore.study.settings import BASELINE, LSTSQ, READINGS
from lsvcore.study.summaries import summarise


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (5, 1, REPRODUCED),
        (9, 1, TOO_NOISY),
        (13, 1, DIFFERS),
        (-1, 0, DIFFERS),
        (5, np.nan, TOO_NOISY),
    ],
)
def test_verdicts(value, error, expected):
    assert verdict(Measured(value, error), 0, 10) == expected


@pytest.mark.parametrize(("power", "expected"), [(-0.5, REPRODUCED), (-0.25, DIFFERS)])
def test_the_scorecard_follows_the_csv(tmp_path, power, expected):
    sizes = 250 * 2.0 ** np.arange(9)
    errors = 0.3 * sizes**power
    table = pd.DataFrame({"particles": sizes, "abs_error": errors, "abs_error_se": errors / 50})
    table.assign(market="Heston").to_csv(tmp_path / "fig6_particles.csv")
    card = claims.scorecard(tmp_path)
    judged = card[(card.notebook == "fig6_particles") & card.claim.str.endswith("Heston")]
    assert judged.verdict.tolist() == [expected, expected]
    assert set(card.drop(judged.index).verdict) == {NOT_RUN}


INSIDE, ACROSS, OUTSIDE = Measured(5, 1), Measured(9, 1), Measured(20, 1)


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([INSIDE, OUTSIDE], REPRODUCED),
        ([OUTSIDE, ACROSS, INSIDE], UNDER_A_READING),
        ([OUTSIDE, ACROSS], TOO_NOISY),
        ([OUTSIDE, Measured(np.inf)], DIFFERS),
    ],
)
def test_a_claim_differs_only_if_it_does_under_every_reading(readings, expected):
    assert overall(readings, -np.inf, 10) == expected


@given(
    st.lists(st.tuples(st.integers(-20, 20), st.integers(0, 4)), min_size=1, max_size=4),
    st.integers(0, 20),
    st.sampled_from([lambda t: (-np.inf, t), lambda t: (t, np.inf), lambda t: (3 - t, 3 + t)]),
)
def test_a_verdict_stands_within_its_margin_and_turns_just_beyond(pairs, threshold, limits):
    readings, threshold = [Measured(*pair) for pair in pairs], threshold + 0.5
    now = overall(readings, *limits(threshold))
    for end, outward in zip(margin(readings, *limits(threshold)), (-0.01, 0.01), strict=True):
        for inside in np.linspace(threshold, np.clip(end, -99, 99) - outward, 7):
            assert overall(readings, *limits(inside)) == now
        if np.isfinite(end):
            assert overall(readings, *limits(end + outward)) != now


def test_the_resolution_of_a_mean_absolute_error_is_what_simulation_gives():
    means = np.abs(np.random.default_rng(0).standard_normal((4000, 100))).mean(axis=1)
    assert 2 * means.std() / means.mean() == pytest.approx(thresholds.SWEEP, rel=4 / 8000**0.5)


def centres_table(lstsq_excess, repetitions=100):
    """Figure 7 in the flat market: level from 20 centres on, except perhaps under `lstsq`."""
    rows = [
        {"reading": reading, "centres": J, "excess": (reading == LSTSQ and J == 20) * lstsq_excess}
        for reading in READINGS
        for J in (20, 100)
    ]
    errors = {"abs_error": 1.0, "abs_error_se": 0.02, "excess_se": 0.02}
    return pd.DataFrame(rows).assign(market="Black-Scholes", repetitions=repetitions, **errors)


@pytest.mark.parametrize(
    ("table", "expected", "heading"),
    [
        (centres_table(0.5), UNDER_A_READING, "What holds under a stated reading"),
        (centres_table(0.0), DIFFERS, "What differs under every reading tried"),
        (centres_table(0.0, repetitions=2), TOO_NOISY, "What is too noisy to tell"),
    ],
)
def test_the_scorecard_and_the_findings_try_every_reading(tmp_path, table, expected, heading):
    table.to_csv(tmp_path / "fig7_centres.csv")
    name = "It has not yet settled at J = 20: Black-Scholes"
    row = claims.scorecard(tmp_path).set_index("claim").loc[name]
    assert row.verdict == expected
    assert all(f"{reading}: " in row.readings for reading in READINGS if reading != BASELINE)
    assert bool(row.cause) == (expected != TOO_NOISY)
    page = claims.summary(tmp_path, {"fig7_centres": "a few runs"})
    assert name in page.partition(heading)[2].partition("##")[0]
    assert ("as printed, lstsq: 50 ± 2" in page) == (expected == UNDER_A_READING)
    assert "not its pictures" in page


@pytest.mark.parametrize(("added", "expected"), [(9e-4, DIFFERS), (30e-4, REPRODUCED)])
def test_a_floor_is_blamed_only_for_what_it_adds(added, expected):
    table = pd.DataFrame({"level": [1e-5, 1e-3], "error": [28e-4 + added, 28e-4], "error_se": 1e-4})
    table = table.assign(market="Heston", varied=claims.FLOOR_ON_Y, reading=BASELINE)
    assert claims.judge("fig8_truncation", table).verdict.iloc[0] == expected


@pytest.mark.parametrize(
    ("excess", "expected"),
    [([0, 0, 0, 1], REPRODUCED), ([3, 0, 0, 0], DIFFERS), ([0, 0, 0, -0.5], DIFFERS)],
)
def test_a_rise_is_seen_below_the_papers_penalty_and_above_it(excess, expected):
    table = pd.DataFrame({"ridge": [1e-15, 1e-12, 1e-9, 1e-6], "excess": excess})
    verdicts = claims.judge("fig5_ridge", table.assign(market="Heston", abs_error=1.0)).verdict
    assert verdicts["It does not rise again as λ shrinks: Heston"] == expected


def test_a_run_that_is_missing_from_any_mean_is_counted():
    runs = pd.DataFrame({"strike": 1, "error": [1.0, 2, 3], "call_error": [1, np.nan, 3]})
    assert summarise(runs, ["strike"], "error", "call_error").missing.tolist() == [1]
