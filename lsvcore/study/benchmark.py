"""Timing and memory, by default on the paper's problem, for `extra_speed`."""

import functools
import importlib.util
import io
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import lsvcore as lsv
from lsvcore.engine.jit import thread_limit
from lsvcore.markets import heston, table
from lsvcore.study.settings import DRIVER, ESTIMATOR, MARKETS
from lsvcore.study.sweeps.progress import sweep_progress

Job = Callable[[], object]

HAS_QUANTLIB = importlib.util.find_spec("QuantLib") is not None
HAS_QUANTARK = importlib.util.find_spec("quantark") is not None
THREADS = min(2, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]

_IMPORT_LIBRARIES = "import numpy, scipy, pandas, numba"
_FIRST_CALIBRATION = (
    "import lsvcore as lsv; "
    "driver = lsv.CIR(0.04, 1, 0.04, 0.3, -0.5, floor=1e-3); "
    "lsv.calibrate(lsv.BlackScholesMarket(0.3), driver, 1, 20_000, 50)"
)
# Each ends by itself, in case this process is killed first.
_UNTIL = "import time; end = time.time() + 600\nwhile time.time() < end: "
NEIGHBOURS = {
    "a busy process": f"print()\n{_UNTIL}pass",
    "a second calibration": "from lsvcore.study.benchmark import cold_calibration\n"
    f"job = cold_calibration(100_000, 500); job(); print()\n{_UNTIL}job()",
}


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold both the engine and NumPy's linear algebra to one thread."""
    with thread_limit(1), threadpool_limits(1, user_api="blas"):
        yield


def forget() -> None:
    """Drop what a market keeps between calibrations."""
    table._remembered.cache_clear()
    heston._series.cache_clear()


def cold_calibration(
    particles: int, steps: int | None, threads: int = THREADS, **changes: Any
) -> Job:
    """The whole `calibrate` call, with nothing kept from an earlier one but compiled code."""
    arguments: dict[str, Any] = {
        "market": MARKETS["Black-Scholes"],
        "driver": DRIVER,
        "estimator": ESTIMATOR,
    }

    def job() -> lsv.Model:
        forget()
        with thread_limit(threads):
            return lsv.calibrate(
                maturity=1.0,
                particles=particles,
                steps=steps,
                progress=False,
                **arguments | changes,
            )

    return job


def race(jobs: Mapping[Any, Job], rounds: int) -> pd.DataFrame:
    """Seconds for each job (columns) in each round (rows).

    The jobs take turns, so a machine that speeds up or slows down does so for all of them.
    """
    seconds: dict[Any, list[float]] = {name: [] for name in jobs}
    with sweep_progress("timing", rounds * len(jobs)) as advance:
        for name, job in rounds * list(jobs.items()):
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
            advance()
    return pd.DataFrame(seconds)


def spread(panel: str, seconds: pd.DataFrame, series: str | None = None) -> pd.DataFrame:
    """Tidy rows of a race: y is the median, and y_se a quarter of the range."""
    names = seconds.columns
    return pd.DataFrame(
        {
            "panel": panel,
            "series": names if series is None else series,
            "x": np.nan if series is None else names,
            "y": seconds.median().to_numpy(),
            "y_se": (seconds.max() - seconds.min()).to_numpy() / 4,
        }
    )


@contextmanager
def beside(code: str) -> Iterator[None]:
    """While another Python process runs this code, which prints a line once it is under way."""
    command = [sys.executable, "-u", "-W", "ignore", "-c", code]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as other:
        try:
            if not (other.stdout and other.stdout.readline()):
                raise RuntimeError(f"the other process did not start: {code}")
            yield
        finally:
            other.kill()


def peak_bytes(job: Job) -> int:
    """The most memory that NumPy, Numba and Python held at once for the job."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def fit_quotes(chain: pd.DataFrame, copies: int) -> Job:
    """Read and fit a long table from CSV text, each row repeated at `copies` nearby strikes."""
    strike = next(name for name in chain if name.lower() == "strike")
    rows = pd.concat(chain.assign(**{strike: chain[strike] + i / 100}) for i in range(copies))
    text = rows.to_csv(index=False).encode()
    return lambda: lsv.QuotedMarket(lsv.read_quotes(io.BytesIO(text)))


def _python(code: str, **environment: str) -> None:
    command = [sys.executable, "-W", "ignore", "-c", code]
    subprocess.run(command, env=os.environ | environment, check=True)


def start_up(rounds: int) -> pd.DataFrame:
    """A new process that imports the libraries, against one that imports lsvcore and calibrates."""
    _python(_FIRST_CALIBRATION)
    jobs = {"import libraries": _IMPORT_LIBRARIES, "import and calibrate": _FIRST_CALIBRATION}
    return race({name: functools.partial(_python, code) for name, code in jobs.items()}, rounds)


def compile_seconds() -> float:
    """That process again, with no compiled code on disk."""
    with tempfile.TemporaryDirectory() as empty:
        job = functools.partial(_python, _FIRST_CALIBRATION, NUMBA_CACHE_DIR=empty)
        return float(race({"compile": job}, 1).iloc[0, 0])
