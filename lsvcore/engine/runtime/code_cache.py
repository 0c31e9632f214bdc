"""Numba's cache of compiled code, made optional: a fault in it costs a compilation and a warning.

Numba's own raises when there is nowhere to write, when the disk is full and when a file is cut
short, and it runs damaged machine code unchecked.
"""

import pickle
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

_ADVICE = "so every process compiles it again; set NUMBA_CACHE_DIR to a writable folder with room"
_reported: set[str] = set()


def cache_for(function: Callable[..., Any]) -> Any:
    """What a Numba dispatcher keeps as its `_cache`."""
    try:
        return _ForgivingCache(function)
    except (RuntimeError, OSError):
        return _NoCache()


class _NoCache(NullCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _warn_once("unsaved", f"lsvcore has no writable folder for its compiled code, {_ADVICE}")


class _ForgivingCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFile(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # noqa: BLE001  (unpickling rubbish can raise anything)
            with suppress(OSError):  # Saving will meet the same fault, and report it.
                self.flush()
            where = f"{self.cache_path} ({type(error).__name__})"
            _warn_once("damaged", f"lsvcore's compiled code is damaged in {where}; recompiling it")
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # noqa: BLE001  (it first reads an index that may be damaged)
            where = f"{self.cache_path} ({error})"
            _warn_once("unsaved", f"lsvcore cannot keep its compiled code in {where}, {_ADVICE}")


class _CheckedFile:
    """Stores each entry with a checksum, and with its key: an index can name another's file."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def flush(self) -> None:
        self._file.flush()

    def save(self, key: Any, data: Any) -> None:
        body = dumps((key, data))
        self._file.save(key, (zlib.crc32(body), body))

    def load(self, key: Any) -> Any:
        if (entry := self._file.load(key)) is None:
            return None
        checksum, body = entry
        if zlib.crc32(body) != checksum:
            raise ValueError("wrong checksum")
        own_key, data = pickle.loads(body)
        return data if own_key == key else None


def _warn_once(fault: str, message: str) -> None:
    # Python's own record of what it has shown is reset by each of Numba's compilations.
    if fault not in _reported:
        _reported.add(fault)
        warnings.warn(message, RuntimeWarning, stacklevel=1)
