"""A whole run's progress and time left, with what the running sweep reports through a file."""

import json
import statistics
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from lsvcore import moved

REFRESH_SECONDS = 0.5
LOG_LINE_SECONDS = 60


class RunProgress:
    """One bar for a whole run or, where there is no terminal, a line a minute.

    `expected` has each notebook's run time in seconds, where an earlier run tells it. `lanes`
    notebooks run at a time, and the one that started first is shown.
    """

    def __init__(self, expected: dict[str, float | None], lanes: int = 1) -> None:
        self._waiting, self._lanes, self._started = dict(expected), lanes, time.monotonic()
        self._running: dict[str, float] = {}
        self._durations: list[float] = []
        self._bar = tqdm(
            total=1.0,
            bar_format="{percentage:3.0f}%|{bar:16}| {elapsed} {desc}",
            dynamic_ncols=True,
            leave=False,
            disable=None,
        )

    def close(self) -> None:
        self._bar.close()

    def seconds_left(self, name: str, elapsed: float, sweep_left: float) -> float:
        """For the running notebook and those to come; an unknown one counts as the average."""
        waiting, now = self._waiting.copy(), time.monotonic()  # Another thread may change it.
        known = self._durations + [seconds for seconds in waiting.values() if seconds]
        typical = statistics.fmean(known) if known else elapsed + sweep_left
        current = max(sweep_left, (waiting.pop(name) or typical) - elapsed)
        others = sum(
            max((seconds or typical) - (now - self._running.get(other, now)), 0)
            for other, seconds in waiting.items()
        )
        return max(current, (current + others) / self._lanes)

    @contextmanager
    def running(self, name: str, channel: Path) -> Iterator[None]:
        started, stopped = time.monotonic(), threading.Event()
        self._running[name] = started

        def refresh() -> None:
            while not stopped.wait(LOG_LINE_SECONDS if self._bar.disable else REFRESH_SECONDS):
                if next(iter(self._running.copy())) == name:
                    self._show(name, time.monotonic() - started, channel)

        thread = threading.Thread(target=refresh, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()
            self._durations.append(time.monotonic() - started)
            del self._waiting[name], self._running[name]

    def _show(self, name: str, elapsed: float, channel: Path) -> None:
        try:
            sweep = json.loads(channel.read_text(encoding="utf-8"))
        except (FileNotFoundError, PermissionError):  # on Windows, while it is being replaced
            sweep = {"text": "", "ends": 0.0}
        left = self.seconds_left(name, elapsed, max(0.0, sweep["ends"] - time.time()))
        estimate = f"about {tqdm.format_interval(left)} left" if left else "time left unknown"
        status = f"{estimate}: {name} {sweep['text']}".rstrip()
        if self._bar.disable:
            print(status, file=sys.stderr, flush=True)
        else:
            spent = time.monotonic() - self._started
            if left:
                self._bar.n = spent / (spent + left)
            self._bar.set_description_str(status)


__getattr__ = moved.forwarder(__name__)
