import pandas as pd
from matplotlib.figure import Figure

from lsvcore.study.artifacts import save_result, write_csv


def test_the_footer_is_stamped_once_and_clear_of_the_axes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figure = Figure(figsize=(3, 2), layout="constrained")
    axes = figure.subplots()
    axes.set_xlabel("strike")
    for _ in range(2):
        save_result("fig1", figure, pd.DataFrame({"x": [1]}), sizes="N = 100,000, " * 6)
    figure.draw_without_rendering()
    (footer,) = figure.texts
    box = footer.get_window_extent()
    assert "lsvcore" in footer.get_text()
    assert box.x0 >= 0
    assert box.y1 <= axes.get_tightbbox().y0
    assert {".png", ".pdf", ".csv"} <= {path.suffix for path in tmp_path.glob("scratch/fig1.*")}


def test_text_cannot_become_a_formula_and_numbers_stay_numbers(tmp_path):
    table = pd.DataFrame({"=label": ["=1+1", "@a"], "mixed": ["-x", -1], "error": [-0.5, 1.0]})
    write_csv(tmp_path / "table.csv", table)
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines == ["'=label,mixed,error", "'=1+1,'-x,-0.5", "'@a,-1,1.0"]
