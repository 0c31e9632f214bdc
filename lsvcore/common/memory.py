"""How much more memory this process may take."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# By controller, which version 2 leaves empty: the files of the limit and of the use, and the
# prefix of the statistics that count subgroups too.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def available() -> tuple[int, str]:
    """The bytes left under the tightest bound, and that bound's name."""
    machine = (psutil.virtual_memory().available, "on this machine")
    room, bound = min([machine, *_under_ulimits(), *_under_cgroups()])
    return max(room, 0), bound


def _under_ulimits() -> Iterator[tuple[int, str]]:
    if not hasattr(psutil, "RLIMIT_AS"):  # Windows has none, and macOS does not enforce them.
        return
    process = psutil.Process()
    used = process.memory_info()
    for kind, taken, flag in (
        (psutil.RLIMIT_AS, used.vms, "-v"),
        (psutil.RLIMIT_DATA, used.data, "-d"),
    ):
        limit, _ = process.rlimit(kind)
        if limit != psutil.RLIM_INFINITY:
            yield limit - taken, f"under ulimit {flag}"


def _under_cgroups() -> Iterator[tuple[int, str]]:
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            # An ancestor's limit binds too, and a container sees its own group as the root.
            group = PurePosixPath(name.lstrip("/"))
            for level in (group, *group.parents):
                room = _room(_GROUPS / controller / level, *_CGROUP_FILES[controller])
                if room is not None:
                    yield room, "under the cgroup's limit"


def _room(folder: Path, limit_file: str, use_file: str, prefix: str) -> int | None:
    limit = _text(folder / limit_file)
    if not limit.isdigit():  # Absent, or "max".
        return None
    statistics = dict(line.split() for line in _text(folder / "memory.stat").splitlines())
    # Cached files count as use, but the kernel gives them up on demand.
    cache = sum(int(statistics.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
    return int(limit) - max(int(_text(folder / use_file) or 0) - cache, 0)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
