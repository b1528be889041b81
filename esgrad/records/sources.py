"""sources.json: the user's files that a run depends on, each with a digest of what it held."""

import hashlib
import json
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from esgrad import storage
from esgrad.errors import InputError

SOURCES = "sources.json"
_MOST_BYTES = 2**26
"""Of a larger file, only the size and this much of each end are compared."""
_MOST_NAMED = 5

Sources = dict[str, str]
"""Digests by absolute path."""


def digests(paths: Iterable[str | Path]) -> Sources:
    """The digests of those paths that are files, and can be read."""
    found = {}
    for path in sorted(set(map(Path, paths))):
        with suppress(OSError):
            if path.is_file():
                found[str(path)] = _digest(path)
    return found


def read_sources(folder: Path) -> Sources:
    """Empty for a run that depends on no such file, or is older than this record."""
    path = folder / SOURCES
    found = storage.read_json(path, "a run's sources").get("sha256") if path.exists() else {}
    if not isinstance(found, dict) or not all(isinstance(each, str) for each in found.values()):
        raise InputError(f"{path} is not a run's sources: it has no digests under sha256")
    return found


def add_sources(changes: storage.Transaction, folder: Path, sources: Sources) -> None:
    record = {"format_version": storage.FORMAT_VERSION, "sha256": sources}
    if sources or (folder / SOURCES).exists():
        changes.write(folder / SOURCES, json.dumps(record, indent=2).encode() + b"\n")


def edited(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The files that differ. One that is only in `now` stands for its namesake, which has moved."""
    moved: dict[str, set[str]] = {}
    for path in then.keys() - now.keys():
        moved.setdefault(Path(path).name, set()).add(then[path])
    return [
        path
        for path, digest in now.items()
        if digest not in ({then[path]} if path in then else moved.get(Path(path).name, {digest}))
    ]


def check_unedited(paths: Collection[str], run: Path, is_accepted: bool, advice: str) -> None:
    """Refuse to go on after these files' edits, or only warn if the user has accepted them."""
    if not paths:
        return
    said = f"{listed(paths)} {'has' if len(paths) == 1 else 'have'} changed since {run} ran"
    if not is_accepted:
        raise InputError(
            f"{said}, so old and new results would be mixed. {advice} To go on all the same, add "
            "accept_edits=true."
        )
    warnings.warn(f"{said}, so old and new results are mixed", stacklevel=2)


def listed(paths: Collection[str]) -> str:
    more = len(paths) - _MOST_NAMED
    return ", ".join(sorted(paths)[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES)
        if (size := path.stat().st_size) > _MOST_BYTES:
            file.seek(max(_MOST_BYTES, size - _MOST_BYTES))
            data += file.read() + str(size).encode()
    # Git and editors change the line ends of text.
    return hashlib.sha256(data if b"\0" in data else data.replace(b"\r\n", b"\n")).hexdigest()
