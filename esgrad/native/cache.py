"""Keeps kernels on disk, under a digest of everything that went into them."""

import fcntl
import hashlib
import json
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from esgrad.native.machine import Binary, Kernel, processor
from esgrad.sims import sources

# Loaded code is a part of the process, like an imported module.
_LOADED: dict[str, Kernel] = {}


def load_kernel(description: object | None, compile_now: Callable[[], Binary]) -> Kernel:
    """The kernel from memory, from disk, or from the compiler.

    The `repr` of `description` has all that goes into it from outside esgrad's own files. With
    None, some of that is unknown, and it is compiled afresh.
    """
    key = _key(description)
    if key is None:
        return Kernel(compile_now())
    if key not in _LOADED:
        _LOADED[key] = Kernel(_fetch(key, compile_now))
    return _LOADED[key]


def _key(description: object | None) -> str | None:
    if description is None or sources.AT_IMPORT is None:
        return None
    parts = (
        sources.AT_IMPORT,
        description,
        [sys.version, *map(version, ("numba", "llvmlite", "numpy"))],
        sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_")),
        processor(),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


def _folders() -> Iterator[Path]:
    """Where kernels may be, best first. Each is made when it is asked for."""
    with suppress(OSError, RuntimeError):  # RuntimeError: there is no home folder.
        folder = Path(os.environ.get("ESGRAD_CACHE") or _user_cache() / "esgrad").expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        yield folder
    with suppress(OSError):
        user = os.getuid()
        folder = Path(tempfile.gettempdir()) / f"esgrad-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        # What lies here will be run, and anyone could have made the folder first.
        status = folder.lstat()
        private = status.st_uid == user and not status.st_mode & 0o077
        if private and stat.S_ISDIR(status.st_mode):
            yield folder


def _user_cache() -> Path:
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or usual)


def _fetch(key: str, compile_now: Callable[[], Binary]) -> Binary:
    """Where a folder has no locks, as on some parallel file systems, the next one's lock serves.

    A lock that is only a file would outlive a compile that was killed, and stop all later ones.
    """
    paths = []
    for folder in _folders():
        path = folder / f"{key}.kernel"
        if binary := _read(path):
            return binary
        if not os.access(folder, os.W_OK):
            continue
        paths.append(path)
        with _locked(path.with_suffix(".lock")) as held:
            if held:
                return _read(path) or _compile_into(paths, compile_now)
    return _compile_into(paths, compile_now)


def _compile_into(paths: list[Path], compile_now: Callable[[], Binary]) -> Binary:
    binary = compile_now()
    if binary.tied_to is None and sources.digest() == sources.AT_IMPORT:
        for path in paths:
            _write(path, binary)
    return binary


@contextmanager
def _locked(path: Path) -> Iterator[bool]:
    """Waits for the lock, which the system frees if its holder dies. False if there is none."""
    with ExitStack() as stack:
        try:
            descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            held = True
        except OSError:
            held = False
        yield held


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).hexdigest().encode()


def _read(path: Path) -> Binary | None:
    """None if the entry is missing or damaged."""
    try:
        seal, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if seal != _seal(path, content):
        return None
    header, _, code = content.partition(b"\n")
    return Binary(code, *json.loads(header))


def _write(path: Path, binary: Binary) -> None:
    """A reader that comes too early finds a broken seal, and waits for the lock."""
    content = json.dumps([binary.facts, binary.imports]).encode() + b"\n" + binary.code
    with suppress(OSError):
        path.write_bytes(_seal(path, content) + b"\n" + content)
