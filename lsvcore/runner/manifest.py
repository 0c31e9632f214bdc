"""manifest.json: what made each result. It is published, so it names no path of this machine."""

import json
import re
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lsvcore import moved
from lsvcore.common.files import write_text
from lsvcore.runner.catalogue import reading_position
from lsvcore.study.context import PACKAGE

Entry = dict[str, Any]

EMBEDDED = re.compile(r"(;base64,[\w+/=]+)")
TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


def read(out: Path) -> dict[str, Entry]:
    """The entries of earlier runs, by notebook."""
    path = out / "manifest.json"
    if not path.exists():
        return {}
    try:
        entries = dict(json.loads(path.read_text(encoding="utf-8"))["notebooks"])
        for name, entry in entries.items():
            _check(name, entry)
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is not a readable lsvcore manifest ({error!r}); delete it or change --out"
        ) from error
    return entries


def _check(name: str, entry: Entry) -> None:
    missing = {"status", "title", "summary"}.difference(entry)
    if not missing and (result := result_of(dict(entry))):
        missing = {"title", "profile", "sizes", "run_seconds"}.difference(result)
    if missing:
        raise ValueError(f"{name} lacks {', '.join(sorted(missing))}")


def record(out: Path, name: str, entry: Entry, into: Path | None = None) -> None:
    """Add an entry. That of a failure keeps describing the earlier files, which are still there.

    The new manifest replaces that of `out`, unless `into` names another folder for it.
    """
    entries = read(out)
    if entry["status"] != "ok" and (earlier := result_of(entries.get(name, {}))):
        entry = {**entry, "earlier_result": earlier}
    entries[name] = entry
    ordered = {name: entries[name] for name in sorted(entries, key=reading_position)}
    write_text((into or out) / "manifest.json", json.dumps({"notebooks": ordered}, indent=2) + "\n")


def result_of(entry: Entry) -> Entry | None:
    """The run that made the files on disk, if any did."""
    return entry if entry.get("status") == "ok" else entry.get("earlier_result")


def without_local_paths(value: Any, directories: Iterable[Path] = ()) -> Any:
    """A copy of JSON-like data, with paths made relative to `directories` and the usual roots."""
    usual = [PACKAGE.parent, *map(Path, (sys.prefix, sys.base_prefix, tempfile.gettempdir()))]
    roots = {*directories, *usual, Path.cwd(), Path.home()}
    names = sorted((str(root) for root in roots if root.name), key=len, reverse=True)
    pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, names))})([/\\]|(?![\w.-]))")

    def clean(item: Any) -> Any:
        if isinstance(item, str):
            if len(parts := EMBEDDED.split(item)) > 1:
                return "".join(part if odd % 2 else clean(part) for odd, part in enumerate(parts))
            return pattern.sub(lambda root: "" if root[1] else ".", TERMINAL_COLOUR.sub("", item))
        if isinstance(item, list | tuple):
            return [clean(part) for part in item]
        if isinstance(item, dict):
            # Base64 can spell a path by chance.
            return {k: v if str(k).startswith("image/") else clean(v) for k, v in item.items()}
        return item

    return clean(value)


__getattr__ = moved.forwarder(__name__)
