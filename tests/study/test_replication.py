import importlib
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
from joblib.executor import get_memmapping_executor

from lsvcore.study.replication import repetition_seed, replicate
from lsvcore.study.sweeps import cache, workers

TASKS = '''
import os
import time
from pathlib import Path

import numba
import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def draw(seed, scale, **labels):
    """Logs each call, and waits at scale 3 while the file `hold` exists."""
    with (HERE / "calls").open("a") as log:
        log.write(f"{scale} {os.getpid()}\\n")
    while scale == 3 and (HERE / "hold").exists():
        time.sleep(0.02)
    noise = np.random.default_rng(seed).normal(size=2)
    return pd.DataFrame(
        {
            "value": scale * noise,
            "single": noise.astype("float32"),
            "odd": [np.nan, -np.inf],
            "text": ["NA", None],
            "positive": noise > 0,
            "own_seed": seed,
        }
    )


def worker(seed):
    return {"pid": os.getpid(), "threads": numba.get_num_threads()}


KEPT = []


def hoard(seed):
    """From its second call, a process holds more than joblib allows."""
    KEPT.append(np.ones(45_000_000 if len(KEPT) == 1 else 1))
    time.sleep(0.6)
    return {"pid": os.getpid()}


def die(seed):
    os._exit(1)
'''
POINTS = [{"scale": scale} for scale in (1, 2, 3, 4)]


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tasks")
    (folder / "sweep_tasks.py").write_text(TASKS)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        # Workers left by other tests would not have the folder on their path.
        get_memmapping_executor(1).shutdown()
        yield importlib.import_module("sweep_tasks")


@pytest.fixture
def tasks(module, monkeypatch):
    monkeypatch.setenv("LSVCORE_JOBS", "1")
    (module.HERE / "calls").write_text("")
    yield module
    (module.HERE / "hold").unlink(missing_ok=True)


def sweep(tasks, points=POINTS, repetitions=2, seed=7):
    return replicate(tasks.draw, points, repetitions=repetitions, seed=seed)


def calls(tasks):
    """The (scale, process id) of each call so far."""
    lines = (tasks.HERE / "calls").read_text().splitlines()
    return [tuple(map(int, line.split())) for line in lines]


def wait_until_held(tasks, has_ended):
    while not (held := [pid for scale, pid in calls(tasks) if scale == 3]):
        assert not has_ended()
        time.sleep(0.02)
    return held[0]


def assert_identical(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)
    assert left.to_csv() == right.to_csv()


def test_the_table_is_tidy_with_common_random_numbers(tasks):
    table = sweep(tasks, [{"scale": np.int64(2), "grid": (1, 2)}, {"scale": 1, "grid": [3]}])
    assert list(table.columns[:4]) == ["scale", "grid", "repetition", "value"]
    assert table["repetition"].tolist() == [0, 0, 1, 1] * 2
    assert table["grid"].tolist() == [[1, 2]] * 4 + [[3]] * 4
    assert table["value"][:4].tolist() == (2 * table["value"][4:]).tolist()
    direct = tasks.draw(repetition_seed(7, 0), 2)
    assert_identical(table.loc[:1, direct.columns], direct)


def test_seeds_are_distinct_and_fit_a_signed_integer():
    seeds = {repetition_seed(seed, repetition) for seed in range(30) for repetition in range(30)}
    assert len(seeds) == 900
    assert all(0 <= seed < 2**63 for seed in seeds)


def test_cached_and_forced_parallel_runs_give_the_same_bits(tasks, monkeypatch):
    computed = sweep(tasks)
    assert_identical(sweep(tasks), computed)
    assert len(calls(tasks)) == 8
    monkeypatch.setenv("LSVCORE_FORCE", "1")
    monkeypatch.setenv("LSVCORE_JOBS", "2")
    assert_identical(sweep(tasks), computed)
    assert len(calls(tasks)) == 16


def test_workers_have_one_thread_and_are_reused(tasks, monkeypatch):
    monkeypatch.setenv("LSVCORE_JOBS", "2")
    table = pd.concat(replicate(tasks.worker, [{}], repetitions=4, seed=seed) for seed in range(3))
    assert set(table["threads"]) == {1}
    assert table["pid"].nunique() <= 2
    assert os.getpid() not in set(table["pid"])


def test_a_worker_that_grows_is_replaced_quietly(tasks, monkeypatch, recwarn):
    monkeypatch.setenv("LSVCORE_JOBS", "2")
    table = replicate(tasks.hoard, [{}], repetitions=10, seed=1)
    assert table.repetition.tolist() == list(range(10))
    assert table.pid.nunique() > 2
    assert not [str(each.message) for each in recwarn if "worker" in str(each.message)]


def test_a_worker_that_dies_is_an_error(tasks, monkeypatch):
    monkeypatch.setenv("LSVCORE_JOBS", "2")
    with pytest.raises(BrokenExecutor, match="unexpectedly terminated"):
        replicate(tasks.die, [{}], repetitions=2, seed=1)


def test_the_key_covers_point_seed_repetitions_and_code(tasks, monkeypatch):
    sweep(tasks, POINTS[:1], repetitions=1)
    sweep(tasks, POINTS[:2], repetitions=1)
    sweep(tasks, POINTS[:1], repetitions=1, seed=8)
    sweep(tasks, POINTS[:1], repetitions=2)
    monkeypatch.setattr(cache, "CODE_DIGEST", "edited")
    sweep(tasks, POINTS[:1], repetitions=1)
    assert [scale for scale, _ in calls(tasks)] == [1, 2, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("name", "numerical"),
    [("engine/loop.py", True), ("study/settings.py", True), ("study/plots.py", False)],
)
def test_only_numerical_code_changes_the_digest(tmp_path, name, numerical):
    before = cache.numerical_digest(tmp_path)
    (tmp_path / name).parent.mkdir()
    (tmp_path / name).write_text("x = 1")
    assert (cache.numerical_digest(tmp_path) != before) == numerical


@pytest.mark.parametrize("damage", [lambda b: b[:200], lambda b: b.replace(b"NaN", b"1.5")])
def test_a_damaged_entry_is_recomputed_with_a_warning(tasks, tmp_path, damage):
    whole = sweep(tasks)
    entry = next(tmp_path.glob("cache/draw/*.json"))
    entry.write_bytes(damage(entry.read_bytes()))
    with pytest.warns(UserWarning, match="damaged"):
        assert_identical(sweep(tasks), whole)
    assert len(calls(tasks)) == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repetitions": 0}, "repetitions"),
        ({"seed": -1}, "seed"),
        ({"points": []}, "points is empty"),
        ({"points": [{"seed": 1}]}, "without seed"),
        ({"points": [{"scale": 1, "value": 2}]}, "adds itself"),
    ],
)
def test_bad_input_is_named(tasks, options, message):
    with pytest.raises(ValueError, match=message):
        sweep(tasks, **options)


CELL = """
import dataclasses, os, uuid
import lsvcore as lsv

driver, size = lsv.CIR(0.04, 1, 0.04, 0.3, -0.5), 2

@dataclasses.dataclass
class Shift:
    by: float = 0.0

    @property
    def twice(self):
        return 2 * self.by

def helper(n):
    return n * helper(n - 1) if n and "a" in {"a", "b", "c"} else 1

def task(seed):
    value = sum(driver.rho * helper(size) for _ in [1]) + Shift().twice
    return {"value": value, "call": uuid.uuid4().hex, "pid": os.getpid()}
"""


def from_cell(source):
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return replicate(scope["task"], [{}], repetitions=2, seed=1)


def test_a_task_from_a_cell_runs_on_workers_and_is_cached(monkeypatch):
    monkeypatch.setenv("LSVCORE_JOBS", "2")
    first = from_cell(CELL)
    assert first.value.tolist() == [-1.0, -1.0]
    assert os.getpid() not in set(first.pid)
    assert_identical(from_cell(f"# Moved down, beside other names.\nrho = 5\n{CELL}"), first)


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("+ Shift()", "+ 1 + Shift()", 0.0),
        ("-0.5)", "-0.25)", -0.5),
        ("), 2", "), 3", -3.0),
        ("else 1", "else 2", -2.0),
        ("= 0.0", "= 1.0", 1.0),
        ("2 * self.by", "2 + self.by", 1.0),
    ],
)
def test_editing_a_cell_or_what_it_uses_invalidates_its_points(monkeypatch, old, new, value):
    monkeypatch.setenv("LSVCORE_JOBS", "1")
    from_cell(CELL)
    assert from_cell(CELL.replace(old, new)).value.tolist() == [value, value]


def test_a_cells_key_is_the_same_in_another_process():
    script = f"{CELL}\nfrom lsvcore.study.sweeps import cache; print(cache.fingerprint(task))"
    keys = {
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | hashing)
        for hashing in ({"PYTHONHASHSEED": "1"}, {"PYTHONHASHSEED": "2"})
    }
    assert len(keys) == 1


def test_a_task_that_cannot_travel_is_refused():
    stream = (n for n in range(3))
    with pytest.raises(ValueError, match="cannot be sent to a worker"):
        replicate(lambda seed: {"x": next(stream)}, [{}], repetitions=1, seed=1)
    with pytest.raises(ValueError, match="must be a function"):
        replicate("smile", [{}], repetitions=1, seed=1)


def test_a_killed_sweep_resumes_without_redoing_finished_points(tasks, monkeypatch):
    (tasks.HERE / "hold").touch()
    script = (
        "import sweep_tasks; from lsvcore.study.replication import replicate;"
        f"replicate(sweep_tasks.draw, {POINTS}, repetitions=2, seed=7)"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tasks.HERE) as process:
        try:
            wait_until_held(tasks, lambda: process.poll() is not None)
        finally:
            process.kill()
    (tasks.HERE / "hold").unlink()
    resumed = sweep(tasks)
    assert [scale for scale, pid in calls(tasks) if pid == os.getpid()] == [3, 3, 4, 4]
    monkeypatch.setenv("LSVCORE_FORCE", "1")
    assert_identical(resumed, sweep(tasks))


@pytest.fixture(scope="module")
def cluster(module):
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        yield cluster


def test_dask_workers_with_other_code_are_refused(tasks, cluster, monkeypatch):
    monkeypatch.setenv("LSVCORE_SCHEDULER", cluster.scheduler_address)
    monkeypatch.setattr(cache, "CODE_DIGEST", "edited")
    with pytest.raises(ValueError, match=r"Dask worker tcp://127\.0\.0\.1.* different code"):
        sweep(tasks)
    assert calls(tasks) == []


def test_a_task_from_a_cell_runs_on_dask(cluster, monkeypatch):
    monkeypatch.setenv("LSVCORE_SCHEDULER", cluster.scheduler_address)
    assert from_cell(CELL).value.tolist() == [-1.0, -1.0]


def test_dask_gives_the_local_numbers_though_a_worker_is_killed(tasks, cluster, monkeypatch):
    (tasks.HERE / "hold").touch()
    monkeypatch.setenv("LSVCORE_SCHEDULER", cluster.scheduler_address)
    with ThreadPoolExecutor(1) as background:
        running = background.submit(sweep, tasks)
        try:
            victim = wait_until_held(tasks, running.done)
            assert victim in [nanny.pid for nanny in cluster.workers.values()]
            psutil.Process(victim).kill()
        finally:
            (tasks.HERE / "hold").unlink()
    on_dask, call_count = running.result(), len(calls(tasks))
    assert call_count > 8  # the victim's call was made again

    monkeypatch.delenv("LSVCORE_SCHEDULER")
    assert_identical(sweep(tasks), on_dask)
    assert len(calls(tasks)) == call_count
    monkeypatch.setenv("LSVCORE_FORCE", "1")
    assert_identical(sweep(tasks), on_dask)


@pytest.fixture
def empty_cluster(module, monkeypatch):
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as cluster:
        monkeypatch.setenv("LSVCORE_SCHEDULER", cluster.scheduler_address)
        yield cluster


def test_waiting_for_a_first_dask_worker_is_announced(tasks, empty_cluster, monkeypatch, capsys):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.5)
    with pytest.raises(ValueError, match="has no workers"):
        sweep(tasks)
    assert "waiting up to 0.5 s for a Dask worker" in capsys.readouterr().err


def test_a_sweep_that_loses_every_dask_worker_says_so_and_ends(
    tasks, empty_cluster, monkeypatch, capsys
):
    monkeypatch.setattr(workers, "REPLACEMENT_SECONDS", 0.1, raising=False)
    (tasks.HERE / "hold").touch()
    empty_cluster.scale(1)
    background = ThreadPoolExecutor(1)
    running = background.submit(sweep, tasks)
    background.shutdown(wait=False)
    wait_until_held(tasks, running.done)
    (nanny,) = empty_cluster.workers.values()
    empty_cluster.sync(nanny.close, timeout=0.5)
    with pytest.raises(ValueError, match=r"has had no workers for 0\.1 s"):
        running.result(timeout=30)
    assert "waiting up to 0.1 s for a Dask worker" in capsys.readouterr().err


def test_an_unreachable_scheduler_is_a_clear_error(tasks, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("LSVCORE_SCHEDULER", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(ValueError, match="no Dask scheduler answers"):
            sweep(tasks)


def test_a_scheduler_without_dask_names_the_extra(tasks, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setenv("LSVCORE_SCHEDULER", "never contacted")
    with pytest.raises(ValueError, match=r"\[dask\]"):
        sweep(tasks)
