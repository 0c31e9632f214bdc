"""Background threads that keep either side of a sweep from waiting for ever for the other."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from lsvcore.study.sweeps.progress import announce

POLL_SECONDS = 0.5


def exit_with(pid: int) -> None:
    """End this worker once process `pid` has gone. A killed process cannot stop its workers."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            owner = psutil.Process(pid)
            while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
                time.sleep(POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def needing_workers(client: Any, futures: list[Any], patience: float) -> Iterator[None]:
    """Say when a Dask cluster has lost every worker, and give up after `patience` seconds."""
    finished, gave_up = threading.Event(), threading.Event()
    address = client.scheduler.address

    def watch() -> None:
        deadline = None
        while not finished.wait(POLL_SECONDS):
            if client.nthreads():
                if deadline is not None:
                    announce(f"a Dask worker has joined {address}")
                deadline = None
            elif deadline is None:
                deadline = time.monotonic() + patience
                announce(f"waiting up to {patience} s for a Dask worker to join {address}")
            elif time.monotonic() > deadline:
                gave_up.set()
                client.cancel(futures)
                return

    def watch_while_connected() -> None:
        with suppress(Exception):  # A client that closes or loses its scheduler fails its futures.
            watch()

    threading.Thread(target=watch_while_connected, daemon=True).start()
    try:
        yield
    except CancelledError as error:
        if gave_up.is_set():
            fault = f"has had no workers for {patience} s; start some with `dask worker`"
        else:
            fault = f"dropped the sweep ({error}); check that it still runs"
        raise ValueError(
            f"the scheduler at {address} {fault}. The finished points are cached"
        ) from error
    finally:
        finished.set()
