"""Files that are whole or absent, carry a format version, and open without pickle."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from esgrad.errors import InputError, RunError

FORMAT_VERSION = 1
MAX_ARRAYS = 256

State = dict[str, Any]
"""Arrays, JSON values and further states, by name."""

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    NotImplementedError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path`, such as a full disk, into an error that names it."""
    try:
        yield
    except OSError as error:
        raise RunError(f"could not write {path}: {error.strerror or error}") from None


@contextmanager
def replacing(path: Path, keep_as: Path | None = None) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole and on disk.

    The file that it displaces moves to `keep_as`, if given.
    """
    draft = path.with_name(f".{path.name}.partial")
    try:
        with writing(path):
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if keep_as is not None and path.exists():
                path.replace(keep_as)
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_all(file: IO[bytes], data: bytes) -> None:
    """An unbuffered write stops short, without an error, when the disk fills up."""
    while data:
        data = data[file.write(data) :]


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def save_state(path: Path, kind: str, state: State, keep_as: Path | None = None) -> None:
    """Write an `.npz`: each array under its dotted name, and all else as JSON under `meta`."""
    arrays: dict[str, Any] = {}

    def without_arrays(tree: Mapping[str, Any], prefix: str) -> State:
        rest = {}
        for name, value in tree.items():
            if isinstance(value, np.ndarray):
                arrays[prefix + name] = value
            elif isinstance(value, Mapping):
                rest[name] = without_arrays(value, f"{prefix}{name}.")
            else:
                rest[name] = value.item() if isinstance(value, np.generic) else value
        return rest

    meta = json.dumps(without_arrays(state, ""))
    with replacing(path, keep_as) as file:
        np.savez(file, format_version=FORMAT_VERSION, kind=kind, meta=meta, **arrays)


class DamagedFileError(InputError):
    """A file that esgrad did not write, or not whole."""


def load_state(path: Path, kind: str, max_bytes: int) -> State:
    """Read what `save_state` wrote, after checking the sizes that its arrays claim."""
    if not path.is_file():
        raise InputError(f"there is no {kind} file at {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            _check_sizes(archive, path, max_bytes)
            arrays = {
                name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()
            }
        version = int(arrays.pop("format_version"))
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version}, and this esgrad reads up to "
                f"{FORMAT_VERSION}. Upgrade esgrad to open it."
            )
        if (found := str(arrays.pop("kind"))) != kind:
            raise InputError(f"{path} is a {found} file, not a {kind} file")
        state = json.loads(str(arrays.pop("meta")))
        for name, array in arrays.items():
            *parents, leaf = name.split(".")
            branch = state
            for parent in parents:
                branch = branch[parent]
            branch[leaf] = array
    except InputError:
        raise
    except _DAMAGE as error:
        raise damaged(path, kind, error) from None
    return state


def damaged(path: Path, kind: str, error: Exception) -> DamagedFileError:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else error
    return DamagedFileError(f"{path} is damaged, or is not an esgrad {kind} file: {cause}")


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Reading the member to its end is what makes zipfile verify the checksum.
    return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)


def _check_sizes(archive: zipfile.ZipFile, path: Path, max_bytes: int) -> None:
    members = archive.infolist()
    if len(members) > MAX_ARRAYS:
        raise InputError(f"{path} holds {len(members)} arrays; the limit is {MAX_ARRAYS}")
    total = 0
    for member in members:
        with archive.open(member) as file:
            if np.lib.format.read_magic(file) != (1, 0):
                raise ValueError(f"{member.filename} is not a plain array")
            try:
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            except Exception:  # NumPy lets the errors of Python's tokenizer through.
                raise ValueError(f"the header of {member.filename} is unreadable") from None
        if dtype.hasobject:
            raise ValueError(f"{member.filename} holds pickled objects, which are never opened")
        total += max(member.file_size, math.prod(shape) * dtype.itemsize)
    if total > max_bytes:
        raise InputError(
            f"{path} claims {total / 2**20:,.0f} MiB of arrays; "
            f"the limit is {max_bytes / 2**20:,.0f} MiB"
        )


def memory_bytes() -> int:
    """The memory of this machine, or of the container if that is less."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
