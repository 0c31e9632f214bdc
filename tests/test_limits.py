"""A request that is too large is refused at once. A capped subprocess makes them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lsvcore.common import limits

HERE = Path(__file__).parent
REFUSALS = {
    "model.price(call, paths=10**15)": "paths must be at most",
    "model.smile([100], paths=1e15)": "paths must be at most",
    "model.smile(np.linspace(50, 150, 10**6))": "strikes must be at most 100,000, got 1,000,000",
    "model.price(iter(lambda: call, None))": "at most 100,000 payoffs",
    "model.leverage_table(np.linspace(0, 1, 10**5), np.arange(1, 10**6))": "by spots must be at",
    "model.leverage_table(spots=np.arange(1, 10**6))": "by spots needs .* under ulimit -v",
    "market.call(np.ones((10**5, 1)), np.ones(10**5))": "by strikes must be at most",
    "market.call(1, range(1, 10**12))": "size of strikes must be at most",
    "market.forward(np.broadcast_to(1.0, 10**9))": "t of size .* under ulimit -v",
    "lsv.Asian(100, np.linspace(0, 1, 2 * 10**6))": "dates must be at most",
    "model.price(lsv.Asian(100, np.linspace(0, 1, 10**4)))": "dates .* under ulimit -v",
    "lsv.calibrate(market, driver, 1, 10**400)": "particles must be at most",
    "lsv.calibrate(market, driver, 1, steps=10**11)": "steps must be at most",
    "lsv.calibrate(market, driver, 1e12)": "steps to maturity=1e.12 must be at most",
    "lsv.calibrate(market, driver, 1, 10**8)": "particles=.* under ulimit -v",
    "lsv.calibrate(market, driver, 1, 2 * 10**8)": "particles=.* under ulimit -d",
    "lsv.KernelRidge(centres=10**6)": "centres must be at most",
    "lsv.KernelRidge(centres=10**5, solver='solve')": "centres must be at most",
    "mv.Ridge(mv.Gaussian(1), 1, centres=10**9)": "centres must be at most",
    "mv.Ridge(mv.Gaussian(1), 1, centres=10**4).fit([0, 1], [0, 1])": "centres needs",
    "load_claiming(10**12)": "damaged .*claims the shape",
    "load_claiming(10**12, in_directory=True)": "damaged .*claims .* bytes",
    "load_claiming(10**8, in_directory=True, padding=2**21)": "claims.npz needs .* ulimit -v",
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("only Linux enforces the cap on memory")
    requests = [(request, says[-2:]) for request, says in REFUSALS.items()]
    folder = tmp_path_factory.mktemp("limits")
    command = [sys.executable, HERE / "oversized.py", folder, json.dumps(requests)]
    printed = subprocess.check_output(command, text=True, timeout=60)
    return dict(zip(REFUSALS, printed.splitlines(), strict=True))


@pytest.mark.parametrize("code", REFUSALS)
def test_it_is_refused(outcomes, code):
    assert re.match(f"ValueError: .*{REFUSALS[code]}", outcomes[code])


def test_the_guide_states_every_limit():
    guide = (HERE.parent / "docs" / "guide.md").read_text(encoding="utf-8")
    for name in filter(str.isupper, vars(limits)):
        limit = int(np.max(getattr(limits, name)))
        assert (f"| {limit >> 30} GiB |" if "BYTES" in name else f"| {limit:,}") in guide
