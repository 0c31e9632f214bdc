"""Whatever the damage, `load` raises ValueError or gives a model that works."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import lsvcore as lsv

DATA = Path(__file__).parent / "data"
SAYS_WHICH = "damaged|not a saved lsvcore model|upgrade lsvcore"

pytestmark = [
    pytest.mark.parametrize("source", ["heston_v1.npz", "quoted_v1.npz", "heston_v2.npz"]),
    pytest.mark.filterwarnings("error"),
]


def load_or_none(path):
    try:
        return lsv.load(path)
    except ValueError as error:
        message = str(error)
    assert str(path) in message
    assert re.search(SAYS_WHICH, message)
    return None


def contents(model):
    table, surface = model._leverage, getattr(model.market, "_arrays", {})
    arrays = [table.times, table.scales, table.values, model._state, model._fit_check]
    arrays += model._grid or []
    return model.driver, model.counts, [each.tobytes() for each in [*arrays, *surface.values()]]


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_damaged_bytes_are_refused_or_change_nothing(source, write, tmp_path):
    path, random = tmp_path / "model.npz", np.random.default_rng(0)
    write(path, **np.load(DATA / source))
    intact, expected = path.read_bytes(), contents(lsv.load(path))
    # Damage goes where the structure is: the zip's records, and the npy headers that follow them.
    records = [found.start() for found in re.finditer(b"PK[\1\3\5]|NUMPY|shape", intact)]
    for _ in range(150):
        content = bytearray(intact)
        at = random.choice(records) + random.integers(random.choice([12, 46]))
        size = random.choice([1, 1, 1, 4])
        damage = [b"", b"1" * size, b"\xff" * size, random.bytes(size)]
        content[at : at + size] = damage[random.integers(len(damage))]
        path.write_bytes(content)
        model = load_or_none(path)
        assert model is None or contents(model) == expected


def test_wrong_arrays_are_refused(source, tmp_path):
    path, intact = tmp_path / "model.npz", dict(np.load(DATA / source))
    for name, array in intact.items():
        wrong = [None, np.array("text"), np.ones(3), np.empty((3, 0)), np.empty((0, 4))]
        if array.dtype.kind == "f":
            wrong += [array * np.nan, -array - 1, array + 0j, array[None]]
        for each in wrong:
            if name == "market_bounded" and np.shape(each) == array.shape:
                continue
            arrays = intact | {name: each}
            np.savez(path, **{key: value for key, value in arrays.items() if value is not None})
            assert load_or_none(path) is None, (name, each)


def damaged_copies(node):
    """Each copy of a JSON object with one entry, at any depth, dropped or made nonsense."""
    for key, value in node.items():
        if value == {}:  # A quoted market has no fields to lose.
            continue
        yield {name: each for name, each in node.items() if name != key}
        for nonsense in (None, [[]], float("inf"), -(10**400)):
            yield node | {key: nonsense}
        if isinstance(value, dict):
            yield from (node | {key: inner} for inner in damaged_copies(value))


def test_wrong_headers_are_refused(source, tmp_path):
    path, intact = tmp_path / "model.npz", dict(np.load(DATA / source))
    header = json.loads(str(intact["header"]))
    for text in [*map(json.dumps, damaged_copies(header)), "[" * 100_000]:
        np.savez(path, **intact | {"header": text})
        assert load_or_none(path) is None, text
