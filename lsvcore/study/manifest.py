"""manifest.json: what made each result. It is published, so it names no path of this machine."""

import json
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from lsvcore import __version__
from lsvcore.study.catalogue import reading_position
from lsvcore.study.context import CHECKOUT, PACKAGE
from lsvcore.study.files import write_text

Entry = dict[str, Any]

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "joblib", "papermill")
TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def read(out: Path) -> dict[str, Entry]:
    """The entries of earlier runs, by notebook."""
    path = out / "manifest.json"
    if not path.exists():
        return {}
    try:
        return dict(json.loads(path.read_text(encoding="utf-8"))["notebooks"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is not a readable lsvcore manifest ({error!r}); delete it or change --out"
        ) from error


def record(out: Path, name: str, entry: Entry) -> None:
    """Add an entry. That of a failure keeps describing the earlier files, which are still there."""
    entries = read(out)
    if entry["status"] != "ok" and (earlier := result_of(entries.get(name, {}))):
        entry = {**entry, "earlier_result": earlier}
    entries[name] = entry
    ordered = {name: entries[name] for name in sorted(entries, key=reading_position)}
    write_text(out / "manifest.json", json.dumps({"notebooks": ordered}, indent=2) + "\n")


def result_of(entry: Entry) -> Entry | None:
    """The run that made the files on disk, if any did."""
    return entry if entry.get("status") == "ok" else entry.get("earlier_result")


def provenance() -> Entry:
    return {
        **git_state(CHECKOUT),
        "versions": {
            "lsvcore": __version__,
            "python": platform.python_version(),
            **{library: version(library) for library in LIBRARIES},
        },
        "machine": {
            "system": platform.system(),
            "architecture": platform.machine(),
            "cores": psutil.cpu_count(),
            "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        },
    }


def git_state(checkout: Path | None) -> Entry:
    # Look for .git itself: git would also answer for an unrelated repository further up.
    if checkout is None or not (checkout / ".git").exists() or not shutil.which("git"):
        return {"commit": None, "dirty": None}

    def git(*arguments: str) -> str | None:
        done = subprocess.run(
            ["git", *arguments], cwd=checkout, capture_output=True, text=True, check=False
        )
        return done.stdout.strip() if done.returncode == 0 else None

    # Published results are outputs: refreshing one does not change what makes the next.
    changes = git("--no-optional-locks", "status", "--porcelain", "--", ".", ":!docs/results")
    return {"commit": git("rev-parse", "HEAD"), "dirty": None if changes is None else bool(changes)}


def without_local_paths(value: Any, directories: Iterable[Path] = ()) -> Any:
    """A copy of JSON-like data, with paths made relative to `directories` and the usual roots."""
    usual = [PACKAGE.parent, *map(Path, (sys.prefix, sys.base_prefix, tempfile.gettempdir()))]
    roots = {*directories, *usual, Path.cwd(), Path.home()}
    names = sorted((str(root) for root in roots if root.name), key=len, reverse=True)
    pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, names))})([/\\]|(?![\w.-]))")

    def clean(item: Any) -> Any:
        if isinstance(item, str):
            return pattern.sub(lambda root: "" if root[1] else ".", TERMINAL_COLOUR.sub("", item))
        if isinstance(item, list | tuple):
            return [clean(part) for part in item]
        if isinstance(item, dict):
            # Base64 can spell a path by chance.
            return {k: v if str(k).startswith("image/") else clean(v) for k, v in item.items()}
        return item

    return clean(value)
