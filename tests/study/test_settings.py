"""The reader's own settings reach every figure's numbers, and never pass for the paper's."""

from unittest import mock

import pandas as pd
import pytest
from matplotlib.figure import Figure

import lsvcore as lsv
from lsvcore.runner import catalogue, cli
from lsvcore.study import artifacts, claims, figures, settings
from lsvcore.study.context import NOTEBOOKS

FIGURES = [name for name in catalogue.sources(NOTEBOOKS) if name.startswith(("fig", "table"))]
CHANGES = {
    "driver": {"rho": 0.0},
    "heston": {"xi": 0.5},
    "black_scholes": {"sigma": 0.2},
    "kernel": {"variance": 0.3},
}
TINY = {
    "steps": 3,
    "repetitions": 1,
    "reading_repetitions": 1,
    "particle_counts": [300],
    "ridges": [],
    "centre_counts": [],
    "levels": [1e-2],
} | dict.fromkeys(["particles", "more_particles", "reading_particles", "paths"], 300)


def saved_table(name, **changes):
    """Run a notebook's cells in this process, drawing nothing, as far as `save_result`."""
    scope = {"__name__": "__main__"}
    with (
        mock.patch.object(artifacts, "save_result") as save_result,
        mock.patch.multiple(figures, paper=mock.DEFAULT, lessons=mock.DEFAULT, create=True),
    ):
        for cell in catalogue.read_source(NOTEBOOKS / f"{name}.py").cells:
            exec(cell.source if cell.cell_type == "code" else "", scope)
            if "parameters" in cell.metadata.get("tags", []):
                scope |= TINY | changes
            if save_result.called:
                break
    return save_result.call_args.args[2]


@pytest.mark.parametrize("name", FIGURES)
def test_each_setting_changes_the_numbers_and_is_labelled(name, monkeypatch):
    monkeypatch.setenv("LSVCORE_JOBS", "1")
    printed = saved_table(name)  # This fills the cache, which the others must then not use.
    measured = next(column for column in ("error", "price") if column in printed)
    assert settings.changes_in(printed) == ""
    for setting, fields in CHANGES.items():
        table = saved_table(name, **{setting: fields})
        if (name, setting) == ("table1_errors", "black_scholes"):  # It has no such market.
            pd.testing.assert_frame_equal(table, printed)
            continue
        ((field, value),) = fields.items()
        assert settings.changes_in(table) == f"{setting}.{field} = {value}"
        assert not table[measured].equals(printed[measured])
        assert set(claims.judge(name, table).verdict) == {"not judged"}


@pytest.mark.parametrize("name", ["table1_errors", "fig1_smile_fit"])
def test_a_market_at_another_spot_gives_the_same_errors(name, monkeypatch):
    monkeypatch.setenv("LSVCORE_JOBS", "1")
    moved = saved_table(name, heston={"spot": 100.0}, black_scholes={"spot": 100.0})
    assert moved.error.to_numpy() == pytest.approx(saved_table(name).error, abs=1e-4, nan_ok=True)


def test_a_figure_runs_on_the_readers_own_quotes_and_driver(monkeypatch):
    monkeypatch.setenv("LSVCORE_JOBS", "2")
    quote = pd.DataFrame({"maturity": [1.0], "strike": 100.0, "forward": 100.0, "mid_vol": 0.2})
    own = {"heston": lsv.QuotedMarket(quote), "driver": lsv.Lognormal(0.04, 1, 0.04, 0.5, -0.5)}
    table = saved_table("fig3_ghl_smile", **own)
    assert table.market_vol[table.market == "Heston"].to_numpy() == pytest.approx(0.2, abs=0.005)
    assert "QuotedMarket" in settings.changes_in(table)


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.parametrize("setting", CHANGES)
def test_an_unknown_field_is_refused_before_any_work(name, setting, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        cli.main([name, "-p", setting, '{"rhoo": 0.0}', "--out", str(tmp_path / "out")])
    assert f"{setting} has no field 'rhoo'; choose from" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"driver": {"rho": 2}}, "driver: rho must be between"),
        ({"kernel": 0.1}, "kernel must be a dict"),
        ({"hestn": {}}, "'hestn'"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        settings.with_changes(**changes)


def test_a_whole_object_is_labelled_and_the_papers_own_value_is_not():
    table = pd.DataFrame({"x": [1]})
    assert settings.changes_in(settings.labelled(table, driver={"rho": -0.9})) == ""
    other = settings.labelled(table, driver=lsv.ConstantVariance())
    assert settings.changes_in(other) == "driver = ConstantVariance(y0=1.0)"


def test_the_figure_the_scorecard_and_the_findings_all_know(tmp_path, monkeypatch):
    monkeypatch.setenv("LSVCORE_STAGING", str(tmp_path))
    table = pd.DataFrame({"market": list(settings.MARKETS), "particles": 100, "abs_error": 0.04})
    table, figure = table.assign(abs_error_se=0.001), Figure(layout="constrained")
    artifacts.save_result("fig6_particles", figure, table, sizes="")
    assert "C = 0.40 and 0.40" in next(claims.findings(tmp_path))[2]

    changed = settings.labelled(table, driver={"rho": 0.0})
    artifacts.save_result("fig6_particles", figure, changed, sizes="")
    assert "Not the paper's settings: driver.rho = 0.0" in [t.get_text() for t in figure.texts]
    assert set(claims.scorecard(tmp_path).verdict) == {"not judged", "not run"}
    assert list(claims.findings(tmp_path)) == []


def test_the_readings_of_the_papers_kernel_are_those_listed():
    for reading, changes in settings.READINGS.items():
        options = settings.read_as(reading, settings.ESTIMATOR)
        assert options["scheme"] == changes.get("scheme", "log")
        fields = {name: value for name, value in changes.items() if name != "scheme"}
        assert options["estimator"] == lsv.KernelRidge(**fields)
