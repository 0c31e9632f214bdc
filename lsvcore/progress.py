"""A progress bar that appears only once a loop has proved slow."""

import math
import time
from collections.abc import Iterator

_PATIENCE = 1.0  # Seconds.


def counted(total: int, label: str, unit: str, show: bool) -> Iterator[int]:
    """range(total). The bar is a widget in Jupyter, text in a terminal, and absent in a log."""
    deadline = math.inf
    for done in range(total):
        if show and time.monotonic() > deadline:
            from tqdm.auto import tqdm

            rest = range(done, total)
            yield from tqdm(rest, label, total, initial=done, unit=unit, leave=False, disable=None)
            return
        yield done
        if done == 0:  # The first pass may have been compiling.
            deadline = time.monotonic() + _PATIENCE
