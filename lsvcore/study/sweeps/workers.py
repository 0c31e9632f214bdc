"""Running a sweep's calls in this process, on local worker processes or on a Dask cluster."""

import functools
import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import joblib
import pandas as pd
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found and capped too)
from threadpoolctl import ThreadpoolController

from lsvcore.common.progress import hushed
from lsvcore.engine.jit import thread_limit
from lsvcore.study.context import JOBS_VARIABLE, SCHEDULER_VARIABLE
from lsvcore.study.sweeps import cache
from lsvcore.study.sweeps.identity import is_importable
from lsvcore.study.sweeps.progress import announce
from lsvcore.study.sweeps.watchdogs import exit_with, needing_workers

Task = Callable[..., pd.DataFrame | Mapping[str, Any]]

CONNECT_SECONDS = 15
REPLACEMENT_SECONDS = 300  # Long enough for a cluster to restart its last worker.
_THREAD_POOLS = ThreadpoolController()
# Thread limits are process-wide, and a Dask worker may have been given several threads.
_ONE_CALL_AT_A_TIME = threading.RLock()


def run_calls(
    task: Task, calls: list[dict[str, Any]]
) -> Generator[tuple[int, pd.DataFrame], None, None]:
    """Yield (index, table) for each `task(**calls[index])`, in the order that they finish."""
    if not calls:
        return
    call = functools.partial(_call, task, _loaded_code(task))
    jobs = _jobs()
    if address := os.environ.get(SCHEDULER_VARIABLE):
        with connect(address) as client:
            from distributed import as_completed

            # Earlier points first, so that they reach the cache while the rest still run.
            futures = [
                client.submit(call, index, arguments, pure=False, priority=-index)
                for index, arguments in enumerate(calls)
            ]
            with needing_workers(client, futures, REPLACEMENT_SECONDS):
                for future in as_completed(futures, loop=client.loop):
                    yield future.result()
    elif jobs == 1 or len(calls) == 1:
        for index, arguments in enumerate(calls):
            yield call(index, arguments, threads=jobs)
    else:
        # joblib replaces a worker that has grown by 300 MB, between calls, so nothing is lost. It
        # says so from a thread of its own. A worker that dies is an error, and still raises one.
        warnings.filterwarnings("ignore", "A worker stopped while", UserWarning, "joblib")
        with joblib.parallel_config(
            backend="loky", inner_max_num_threads=1, initializer=exit_with, initargs=(os.getpid(),)
        ):
            parallel = joblib.Parallel(jobs, batch_size=1, return_as="generator_unordered")
        yield from parallel(joblib.delayed(call)(*numbered) for numbered in enumerate(calls))


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, whose workers all run this very code."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError('--scheduler needs Dask: pip install ".[dask]" in a checkout') from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address!r} ({error}); start one with `dask scheduler`"
        ) from error
    with client:
        if not client.nthreads():
            announce(f"waiting up to {CONNECT_SECONDS} s for a Dask worker to join {address}")
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError as error:
            raise ValueError(
                f"the scheduler at {address} has no workers; start some with `dask worker`"
            ) from error
        digests = client.run(_code_digest, on_error="return")
        if strangers := [worker for worker in digests if digests[worker] != cache.CODE_DIGEST]:
            raise ValueError(_different_code(f"Dask worker {', '.join(strangers)}"))
        yield client


def _loaded_code(task: Task) -> str:
    """What a worker loads for itself. A task from a cell travels with the call."""
    return cache.fingerprint(task) if is_importable(task) else cache.CODE_DIGEST


def _code_digest() -> str:
    return cache.CODE_DIGEST


def _different_code(who: str) -> str:
    return (
        f"{who} runs different code from this process: give both the same lsvcore, NumPy, SciPy "
        "and Numba, and restart both after an edit"
    )


def _jobs() -> int:
    text = os.environ.get(JOBS_VARIABLE) or str(joblib.cpu_count())
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(f"{JOBS_VARIABLE} must be a whole number, at least 1; got {text!r}")
    return int(text)


def _call(
    task: Task, code: str, index: int, arguments: dict[str, Any], threads: int = 1
) -> tuple[int, pd.DataFrame]:
    # Checked on every call, since a worker may join or restart in the middle of a sweep.
    if _loaded_code(task) != code:
        raise ValueError(_different_code(f"a worker for {task.__name__}"))
    # BLAS always gets one thread: its rounding depends on the count, unlike the engine's.
    with _ONE_CALL_AT_A_TIME, _THREAD_POOLS.limit(limits=1, user_api="blas"), thread_limit(threads):
        try:
            with hushed():  # A worker shares the terminal with the sweep's bar.
                return index, _as_table(task(**arguments))
        except Exception as error:
            error.add_note(f"in {task.__name__}(**{arguments})")
            raise


def _as_table(result: object) -> pd.DataFrame:
    if isinstance(result, pd.DataFrame):
        return result.reset_index(drop=not any(result.index.names))
    if isinstance(result, Mapping) and all(map(pd.api.types.is_scalar, result.values())):
        return pd.DataFrame([dict(result)])
    raise TypeError(f"a task must return a DataFrame or a dict of scalars; got {result!r}")
