import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_markdown_cell, new_notebook

from lsvcore.runner import catalogue, cli, pages
from lsvcore.runner.markup import MathsError, markdown
from lsvcore.study.context import NOTEBOOKS


@pytest.mark.parametrize("name", ["index", "fig1_first"])
def test_a_page_works_offline_on_a_phone(assert_page_works, study, name):
    assert_page_works(study.out / f"{name}.html")


def test_equations_folds_and_links_in_a_notebook(browser, study):
    page = browser.new_page(offline=True)
    page.goto((study.out / "fig1_first.html").as_uri())
    above, below = (
        part.bounding_box() for part in page.locator("mfrac").first.locator("> *").all()
    )
    assert above["y"] + above["height"] <= below["y"]
    assert page.locator("mtable > mtr").count() == 2
    assert not page.locator("details strong").is_visible()
    page.click("summary:text('Answer')")
    assert page.locator("details strong").is_visible()
    assert page.locator("details math").is_visible()
    assert page.get_by_role("link", name="one not run").count() == 0
    page.get_by_role("link", name="the next").click()
    assert page.url.endswith("fig2_second.html")


def test_a_solution_has_run_and_is_folded_away(browser, study):
    page = browser.new_page(offline=True)
    page.goto((study.out / "fig1_first.html").as_uri())
    assert not page.get_by_text("worked answer").is_visible()
    page.click("summary:text('Solution')")
    assert page.get_by_text("worked answer").is_visible()


def test_a_page_has_neither_a_raw_warning_nor_the_injected_cell(study):
    page = BeautifulSoup((study.out / "fig1_first.html").read_text(), "html.parser")
    assert page.select_one(".note").get_text() == "Note: the fit is <poor>"
    assert "UserWarning" not in page.get_text()
    assert "# Parameters" not in page.get_text()
    assert "particles = 100000" in page.find("em", string="This run:").parent.get_text()


def test_the_slider_of_the_saved_first_page_changes_the_picture(
    browser, assert_page_works, tmp_path
):
    assert cli.main(["start_here", "--profile", "smoke", "--out", str(tmp_path)]) == 0
    assert_page_works(path := tmp_path / "start_here.html")
    assert 'class="note"' not in path.read_text()  # No warning.
    page = browser.new_page(offline=True)
    page.goto(path.as_uri())
    frame, slider = page.locator(".film img:visible"), page.locator(".film input")
    pictures = [frame.screenshot()]
    for share in (0.5, 0.01):
        box = slider.bounding_box()
        slider.drag_to(slider, target_position={"x": share * box["width"], "y": box["height"] / 2})
        pictures.append(frame.screenshot())
    assert len(set(pictures)) == 3
    assert frame.get_attribute("alt") == "t = 0.01"


def test_no_other_script_runs_in_a_page(browser, tmp_path):
    cell = new_markdown_cell("<button onclick=\"document.title = 'ran'\">press</button>")
    path = tmp_path / "page.html"
    path.write_text(pages.render("page", "calm", new_notebook(cells=[cell]), tmp_path))
    page = browser.new_page(offline=True)
    page.goto(path.as_uri())
    page.click("button")
    assert page.title() == "calm"


def test_the_index_escapes_text_and_marks_failures(study):
    index = (study.out / "index.html").read_text()
    assert not any(tag in index for tag in ("<script>", "<b>", "<i>"))
    assert index.index("<img") < index.index("<section") < index.index("Scorecard")
    assert index.count("<strong>Failed</strong>") == 4
    assert "'-0.02 ± 0.01" in (study.out / "scorecard.csv").read_text()


def test_every_equation_of_the_study_can_be_typeset():
    for path in catalogue.sources(NOTEBOOKS).values():
        pages.check_maths(content := catalogue.read_source(path))
    content.cells[0].source += r" $\nonsense$"
    with pytest.raises(MathsError, match="nonsense is not supported"):
        pages.check_maths(content)


def test_maths_and_markdown_leave_each_other_alone():
    rendered = markdown("| a |\n|---|\n| $E[Y|X] * \\text{<b>} * z$ `$code$` \\$5 |")
    assert rendered.count("<math") == rendered.count("<td>") == 1
    assert "&lt;b&gt;" in rendered
    assert "<code>$code$</code> $5" in rendered


@pytest.mark.parametrize("tex", [r"$\nosuchcommand$", "$x^$", "$a & b$"])
def test_bad_tex_is_an_error(tex):
    with pytest.raises(MathsError, match="typeset"):
        markdown(tex)
