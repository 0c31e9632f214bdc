"""Reading an .npz without trusting what it says of its own size."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from lsvcore.common import checks, limits

_MOST_ENTRIES, _LONGEST_HEADER = 1000, 10_000
_MOST_EXPANSION = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1032}  # NumPy writes no others.
_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The file's arrays, or none if it is not an archive of plain arrays."""
    with path.open("rb") as file:
        if not b"PK".startswith(file.read(2)):
            return {}
        with _as_damage(path):
            archive = zipfile.ZipFile(file)
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if len(entries) > _MOST_ENTRIES:
            return {}
        with _as_damage(path):
            if not all(_is_plain(archive, entry, path.stat().st_size) for entry in entries):
                return {}
        unpacked = sum(entry.file_size for entry in entries)
        checks.at_most(f"the unpacked bytes of {path}", unpacked, limits.FILE_BYTES)
        checks.memory(unpacked, f"the file {path}")
        with _as_damage(path):
            return {entry.filename[:-4]: _read(archive, entry) for entry in entries}


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    """On bad bytes zipfile, zlib and NumPy's parser raise a dozen kinds of error."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}); copy or save it again"
        ) from error


def _is_plain(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, file_size: int) -> bool:
    """False for pickled objects. Raises unless the array's claimed size is what the file holds."""
    if entry.file_size > _MOST_EXPANSION.get(entry.compress_type, 0) * file_size:
        raise ValueError(f"{entry.filename} claims {entry.file_size:,} bytes")
    with archive.open(entry) as stream:
        # NumPy reads as long a header as is claimed before it looks at the length.
        start = io.BytesIO(stream.read(_LONGEST_HEADER))
    shape, _, dtype = _HEADER_READERS[npy.read_magic(start)](start)
    if dtype.hasobject:
        return False
    # An exact match also means that reading reaches the entry's end, where its checksum is tested.
    if not dtype.itemsize or start.tell() + math.prod(shape) * dtype.itemsize != entry.file_size:
        raise ValueError(f"{entry.filename} claims the shape {shape} in {entry.file_size:,} bytes")
    return True


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(entry) as stream:
        return npy.read_array(stream, allow_pickle=False)
