"""Make requests that are too large, under a cap on memory, and print what each one raised."""

import io
import json
import resource
import sys
import zipfile
from pathlib import Path

import numpy as np
import psutil

import lsvcore as lsv

SAVED, FOLDER = Path(__file__).parent / "data" / "heston_v1.npz", Path(sys.argv[1])
ROOM = 2**28


def load_claiming(particles, in_directory=False, padding=0):
    """Load a file whose npy header, and perhaps whose zip directory, claims so many particles."""
    fields = {"descr": "<f4", "fortran_order": False, "shape": (3, particles)}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), fields)
    with (
        zipfile.ZipFile(SAVED) as source,
        zipfile.ZipFile(FOLDER / "claims.npz", "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            claim = header.getvalue() + bytes(20_000)
            target.writestr(name, claim if name == "particles.npy" else source.read(name))
        target.writestr("padding", bytes(padding), zipfile.ZIP_STORED)
        if in_directory:
            target.getinfo("particles.npy").file_size = header.tell() + 12 * particles
    lsv.load(FOLDER / "claims.npz")


def outcome(request, kind):
    before, used = resource.getrlimit(kind), psutil.Process().memory_info()
    taken = used.vms if kind == resource.RLIMIT_AS else used.data
    resource.setrlimit(kind, (taken + ROOM, before[1]))
    try:
        eval(request)
    except (ValueError, MemoryError) as error:
        return f"{type(error).__name__}: {error}"
    finally:
        resource.setrlimit(kind, before)
    return "accepted"


model = lsv.load(SAVED)
market, driver, call = model.market, model.driver, lsv.Vanilla(100, 1)
mv = lsv.mckean_vlasov

for request, flag in json.loads(sys.argv[2]):
    print(
        outcome(request, resource.RLIMIT_DATA if flag == "-d" else resource.RLIMIT_AS), flush=True
    )
