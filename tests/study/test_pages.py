import shutil
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pytest

from lsvcore.study import catalogue, pages
from lsvcore.study.context import NOTEBOOKS
from lsvcore.study.markup import MathsError, markdown

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        browser.close()


@pytest.mark.parametrize("name", ["index", "fig1_first"])
def test_a_page_works_offline_on_a_phone(browser, study, name):
    page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto((study.out / f"{name}.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")

    assert {urlsplit(url).scheme for url in requests} <= {"file", "data"}
    assert complaints == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)").count(True)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    for link in map(urlsplit, page.evaluate("[...document.links].map(link => link.href)")):
        if link.scheme == "file":
            target = Path(url2pathname(link.path))
            assert target.is_file()
            assert not link.fragment or f'id="{link.fragment}"' in target.read_text()
    assert page.locator("math").first.bounding_box()["width"] > 0
    assert "$" not in page.inner_text("main")


def test_equations_folds_and_links_in_a_notebook(browser, study):
    page = browser.new_page(offline=True)
    page.goto((study.out / "fig1_first.html").as_uri())
    above, below = (
        part.bounding_box() for part in page.locator("mfrac").first.locator("> *").all()
    )
    assert above["y"] + above["height"] <= below["y"]
    assert page.locator("mtable > mtr").count() == 2
    assert not page.locator("details strong").is_visible()
    page.click("summary")
    assert page.locator("details strong").is_visible()
    assert page.locator("details math").is_visible()
    assert page.get_by_role("link", name="one not run").count() == 0
    page.get_by_role("link", name="the next").click()
    assert page.url.endswith("fig2_second.html")


def test_the_index_escapes_text_and_marks_failures(study):
    index = (study.out / "index.html").read_text()
    assert not any(tag in index for tag in ("<script>", "<b>", "<i>"))
    assert index.index("Scorecard") < index.index("<section")
    assert index.count("<strong>Failed</strong>") == 4
    assert "'-0.02 ± 0.01" in (study.out / "scorecard.csv").read_text()


def test_every_equation_of_the_study_can_be_typeset(tmp_path):
    for name, path in catalogue.sources(NOTEBOOKS).items():
        assert "<h1" in pages.render(name, name, catalogue.read_source(path), tmp_path)


def test_maths_and_markdown_leave_each_other_alone():
    rendered = markdown("| a |\n|---|\n| $E[Y|X] * \\text{<b>} * z$ `$code$` \\$5 |")
    assert rendered.count("<math") == rendered.count("<td>") == 1
    assert "&lt;b&gt;" in rendered
    assert "<code>$code$</code> $5" in rendered


@pytest.mark.parametrize("tex", [r"$\nosuchcommand$", "$x^$", "$a & b$"])
def test_bad_tex_is_an_error(tex):
    with pytest.raises(MathsError, match="typeset"):
        markdown(tex)
