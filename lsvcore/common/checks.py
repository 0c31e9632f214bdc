"""Argument checks. Each raises a ValueError that names the argument, its value and the fix."""

import datetime as dt
import math
import numbers
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsvcore.common import limits
from lsvcore.common.memory import available

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_BYTES_A_POINT = 128  # With the temporary arrays of a formula.

# pandas' Timestamp and Timedelta are subclasses of these.
_CALENDAR = (np.datetime64, np.timedelta64, dt.date, dt.time, dt.timedelta)


def _refuse_calendar(name: str, value: object) -> None:
    """NumPy would read 30 days as 30. How many years they are is the user's convention."""
    if isinstance(value, float | int):  # The usual case, and a list may hold millions.
        return
    if isinstance(value, _CALENDAR):
        raise ValueError(
            f"{name} must be a plain number, not a date or a duration, got {value!r}; give a time "
            "in years, such as (expiry - today) / np.timedelta64(365, 'D')"
        )
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | range | memoryview):
        for each in value:
            _refuse_calendar(name, each)
    elif hasattr(value, "__array__") and not isinstance(value, np.generic):
        array = np.asarray(value)
        if array.dtype.kind in "mMO":
            for each in array.flat:
                _refuse_calendar(name, each)


def _is_finite(value: numbers.Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # An int that no float holds.
        return False


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    _refuse_calendar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_finite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return checked


def count(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]. A whole float such as 1e5 is accepted."""
    _refuse_calendar(name, value)
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole and not number(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    checked: int = int(value)  # type: ignore[call-overload]
    if checked < low:
        raise ValueError(f"{name} must be at least {low}, got {value}")
    at_most(name, checked, high)
    return checked


def at_most(name: str, size: int, limit: float) -> None:
    if size > limit:
        raise ValueError(f"{name} must be at most {limit:,}, got {size:,}; ask for fewer")


def seed(value: object) -> int:
    checked = count("seed", value, low=0)
    if checked >= 2**64:
        raise ValueError(f"seed must be below 2**64, got {value}")
    return checked


def choice(name: str, value: object, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")


def instance(name: str, value: object, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a {kind.__name__}, such as {example}, got {value!r}")


def finite_array(name: str, values: ArrayLike) -> Floats:
    # A range or a broadcast view can be far larger than the memory that it holds.
    if isinstance(values, range | np.ndarray):
        size = len(values) if isinstance(values, range) else values.size
        at_most(f"the size of {name}", size, limits.POINTS)
        memory((48 if isinstance(values, range) else 9) * size, f"{name} of size {size:,}")
    _refuse_calendar(name, values)
    try:
        array = np.asarray(values, dtype=np.float64)
    except (OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)].flat[0]}")
    return array


def positive_array(name: str, values: ArrayLike) -> Floats:
    array = finite_array(name, values)
    if (array <= 0).any():
        raise ValueError(f"{name} must be positive, got {array.min()}")
    return array


def time_array(name: str, values: ArrayLike) -> Floats:
    array = finite_array(name, values)
    if (array < 0).any():
        raise ValueError(f"{name} must be at least 0, got {array.min()}")
    return array


def broadcast(t: Floats, name: str, levels: Floats) -> tuple[Floats, Floats]:
    """Times against strikes or spots, if a function of both can be evaluated on so many."""
    try:
        times, prices = np.broadcast_arrays(t, levels)
    except ValueError:
        raise ValueError(
            f"t of shape {t.shape} and {name} of shape {levels.shape} do not broadcast; "
            "for a surface pass t[:, None]"
        ) from None
    at_most(f"the number of times by {name}", times.size, limits.POINTS)
    memory(_BYTES_A_POINT * times.size, f"a table of {times.size:,} times by {name}")
    return times, prices


def memory(needed_bytes: float, request: str) -> None:
    """Refuse a request that cannot fit. `request` names the arguments to lower."""
    if needed_bytes < 2**26:  # Asking the system costs more than a small calibration step.
        return
    room, bound = available()
    if needed_bytes > room:
        raise ValueError(
            f"{request} needs {needed_bytes / 2**30:,.1f} GiB of memory, and "
            f"{room / 2**30:.1f} GiB is available {bound}; ask for fewer"
        )
