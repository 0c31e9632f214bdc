"""Argument checks. Each raises a ValueError that names the argument, its value and the fix."""

import datetime
import math
import numbers
from collections.abc import Collection, Sequence

import numpy as np
import psutil
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# pandas' Timestamp and Timedelta are subclasses of these.
_CALENDAR = (np.datetime64, np.timedelta64, datetime.date, datetime.time, datetime.timedelta)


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


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    _refuse_calendar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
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


def count(name: str, value: object, low: int = 1) -> int:
    """Return `value` as an int of at least `low`. A whole float such as 1e5 is accepted."""
    _refuse_calendar(name, value)
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole and not number(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    checked: int = int(value)  # type: ignore[call-overload]
    if checked < low:
        raise ValueError(f"{name} must be at least {low}, got {value}")
    return checked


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
    _refuse_calendar(name, values)
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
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


def memory(needed_bytes: float, request: str) -> None:
    """Refuse a request that cannot fit. `request` names the arguments to lower."""
    if needed_bytes < 2**26:  # Asking the system costs more than a small calibration step.
        return
    available = psutil.virtual_memory().available
    if needed_bytes > available:
        raise ValueError(
            f"{request} needs {needed_bytes / 2**30:,.1f} GiB of memory, and "
            f"{available / 2**30:.1f} GiB is available; ask for fewer"
        )
