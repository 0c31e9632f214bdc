"""`start_here` in a real JupyterLab, and the published report in a real browser."""

import json
import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

import pytest

from lsvcore.study.context import NOTEBOOKS

PUBLISHED = Path(__file__).parents[2] / "docs" / "results"
PATIENCE = 180_000  # Milliseconds: the kernel may have to compile first.


@pytest.fixture
def lab(tmp_path):
    pytest.importorskip("jupyterlab")
    notebook = (NOTEBOOKS / "start_here.ipynb").read_text(encoding="utf-8")
    smaller = notebook.replace("particles = 100_000", "particles = 5000")
    (tmp_path / "start_here.ipynb").write_text(smaller, encoding="utf-8")
    private = [
        "JUPYTER_RUNTIME_DIR",
        "JUPYTER_CONFIG_DIR",
        "JUPYTER_DATA_DIR",
        "JUPYTERLAB_WORKSPACES_DIR",
    ]
    token = secrets.token_hex()
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--expose-app-in-browser",
        f"--IdentityProvider.token={token}",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    environment = os.environ | dict.fromkeys(private, str(tmp_path / "jupyter"))
    command = [sys.executable, "-m", "jupyterlab", *options]
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL
    ) as server:
        try:
            while not (
                found := [p for p in tmp_path.glob("jupyter/jpserver-*.json") if p.stat().st_size]
            ):
                assert server.poll() is None
                time.sleep(0.2)
            port = json.loads(found[0].read_text())["port"]
            yield f"http://127.0.0.1:{port}/lab/tree/start_here.ipynb?token={token}"
        finally:
            server.terminate()


def test_moving_a_slider_redraws_the_figure(browser, lab, tmp_path):
    page = browser.new_page(viewport={"width": 1500, "height": 7000})
    page.set_default_timeout(PATIENCE)
    page.goto(lab)
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
    )
    page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    picture = page.locator("img.widget-image")
    for slider in (1, 2, 0):
        before, start = picture.get_attribute("src"), time.perf_counter()
        page.locator(".noUi-handle").nth(slider).press("ArrowRight" if slider else "ArrowLeft")
        page.wait_for_function(
            "old => document.querySelector('img.widget-image').src !== old", arg=before
        )
        print(f"redrawn in {time.perf_counter() - start:.2f} s")
    page.locator(".film input").press("Home")
    assert page.locator(".film img:visible").get_attribute("alt") == "t = 0.01"
    page.screenshot(path=tmp_path / "lab.png")
    assert picture.evaluate("image => image.naturalWidth") > 900
    assert page.locator(".jp-OutputArea-output", has_text="Traceback").count() == 0


@pytest.mark.parametrize("path", sorted(PUBLISHED.glob("*.html")), ids=lambda path: path.stem)
def test_a_published_page_works_offline_on_a_phone(assert_page_works, path):
    assert_page_works(path)
