"""Files that are whole or absent, carry a format version, and open without pickle."""

import hashlib
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from esgrad.errors import InputError, RunError, brief

FORMAT_VERSION = 3
MAX_ARRAYS = 256
MAX_JSON_BYTES = 2**26

State = dict[str, Any]
"""Arrays, JSON values and further states, by name."""

_HEADER = ("format_version", "kind", "meta")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    EOFError,
    LookupError,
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


class Transaction:
    """Changes to several files. None is made until all the new ones are whole and on disk.

    They are then made in the order in which they were asked for, each by a rename.
    """

    def __init__(self) -> None:
        self._steps: list[tuple[Path, Callable[[], object]]] = []
        self._drafts: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            for path, step in () if failure else self._steps:
                with writing(path):
                    step()
        finally:
            for draft in self._drafts:
                with suppress(OSError):
                    draft.unlink()

    @contextmanager
    def file(self, path: Path, keep_as: Path | None = None) -> Iterator[IO[bytes]]:
        """The file that is to be `path`. The one that it displaces moves to `keep_as`, if given."""
        # Not named like `path`: that name may be long, or one that TensorBoard would open.
        draft = path.parent / f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.partial"
        self._drafts.append(draft)
        with writing(path), draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_as is not None:
            self.then(path, lambda: path.exists() and path.replace(keep_as))
        self.then(path, partial(draft.replace, path))

    def write(self, path: Path, data: bytes) -> None:
        with self.file(path) as file:
            file.write(data)

    def remove(self, path: Path) -> None:
        self.then(path, partial(path.unlink, missing_ok=True))

    def then(self, path: Path, step: Callable[[], object]) -> None:
        """Any other step, which concerns `path` and needs no room on the disk."""
        self._steps.append((path, step))


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole and on disk."""
    with Transaction() as changes, changes.file(path) as file:
        yield file


@contextmanager
def new_folder(path: Path, made: Sequence[Path] = ()) -> Iterator[None]:
    """Make a folder with its parents. Those that are still empty afterwards go again.

    So do those that the caller has just `made`, which it lists from the innermost.
    """
    missing = [*made, *missing_folders(path)]
    try:
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create {error.filename}: {error.strerror}") from None
        yield
    finally:
        for each in missing:
            with suppress(OSError):
                each.rmdir()


def missing_folders(path: Path) -> list[Path]:
    return [each for each in (path, *path.parents) if not os.path.lexists(each)]


def write_all(file: IO[bytes], data: bytes) -> None:
    """An unbuffered write stops short, without an error, when the disk fills up."""
    while data:
        data = data[file.write(data) :]


def read_bytes(path: Path, limit: int) -> bytes:
    """All of a regular file, which is refused unread if it is over the limit."""
    try:
        if path.stat().st_size > limit:
            raise InputError(f"{path} is over the limit of {limit // 2**20:,} MiB")
        if not path.is_file():
            raise InputError(f"could not read {path}: it is not a regular file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"could not read {path}: {error.strerror}") from None


def read_json(path: Path, what: str) -> dict[str, Any]:
    """The object that a file holds. `what` it should be is for the error."""
    data = read_bytes(path, MAX_JSON_BYTES)
    try:
        found = json.loads(data)
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not {what}: {error}") from None
    if not isinstance(found, dict):
        raise InputError(f"{path} is not {what}: it holds no JSON object")
    return found


def check_state(state: Any, where: str) -> None:
    """Raise `InputError` unless `save_state` could store `state`, and give it back unchanged."""
    if not isinstance(state, Mapping):
        raise InputError(f"{where} must be a dict, got {brief(state)}")
    _split_state({"state": state}, where)


def _split_state(state: State, where: object) -> tuple[dict[str, Any], str]:
    """Each array under its dotted name, and all else as JSON."""
    arrays: dict[str, Any] = {}

    def without_arrays(tree: Mapping[str, Any], prefix: str) -> State:
        rest = {}
        for name, value in tree.items():
            if not isinstance(name, str):
                raise InputError(f"the keys in {where} must be strings, got {brief(name)}")
            if isinstance(value, np.ndarray):
                if "." in name or prefix + name in _HEADER or value.dtype.hasobject:
                    raise InputError(f"the array {prefix}{name} cannot be stored in {where}")
                arrays[prefix + name] = value
            elif isinstance(value, Mapping):
                rest[name] = without_arrays(value, f"{prefix}{name}.")
            else:
                rest[name] = value
        return rest

    def plain(value: Any) -> Any:
        if not isinstance(value, np.generic):
            raise InputError(
                f"{where} holds only plain data, and arrays by name. It cannot hold {brief(value)}"
            )
        return value.item()

    meta = json.dumps(without_arrays(state, ""), default=plain)
    if len(arrays) > MAX_ARRAYS - len(_HEADER):
        raise InputError(f"{where} would hold {len(arrays)} arrays; the limit is {MAX_ARRAYS}")
    return arrays, meta


def save_state(path: Path, kind: str, state: State) -> None:
    with Transaction() as changes:
        add_state(changes, path, kind, state)


def add_state(
    changes: Transaction, path: Path, kind: str, state: State, keep_as: Path | None = None
) -> None:
    """Write an `.npz`: each array under its dotted name, and all else as JSON under `meta`."""
    arrays, meta = _split_state(state, path)
    # These go last. A zip's directory has no checksum, and damage to it can hide its later entries.
    arrays |= {"kind": kind, "format_version": FORMAT_VERSION, "meta": meta}
    with changes.file(path, keep_as) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), (1, 0), allow_pickle=False)


class DamagedFileError(InputError):
    """A file that esgrad did not write, or not whole."""


def load_state(path: Path, kind: str, max_bytes: int) -> State:
    """Read what `save_state` wrote, after checking the sizes that its arrays claim."""
    if not path.is_file():
        raise InputError(f"there is no {kind} file at {path}")
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"could not read {path}: {error.strerror}") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            _check_version(archive, path)
            _check_sizes(archive, archive.infolist(), path, max_bytes)
            arrays = {
                member.filename.removesuffix(".npy"): _read_array(archive, member)
                for member in archive.infolist()
            }
        del arrays["format_version"]
        if (found := str(arrays.pop("kind"))) != kind:
            raise InputError(f"{path} is an esgrad {found[:20]} file; give the {kind} file instead")
        state = json.loads(str(arrays.pop("meta")))
        if not isinstance(state, dict):
            raise TypeError("its meta is not a JSON object")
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


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        # Reading the member to its end is what makes zipfile verify the checksum.
        return np.lib.format.read_array(io.BytesIO(file.read(member.file_size)), allow_pickle=False)


def _check_version(archive: zipfile.ZipFile, path: Path) -> None:
    """This comes first, since a later version need keep none of this one's other rules."""
    if "format_version.npy" not in archive.namelist():
        raise KeyError("format_version")
    member = archive.getinfo("format_version.npy")
    _check_sizes(archive, [member], path, 2**20)
    version = int(_read_array(archive, member).item())
    if version < 1:
        raise ValueError(f"there never was a format_version {version}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this esgrad reads up to {FORMAT_VERSION}. "
            "Upgrade esgrad to open it."
        )


def _check_sizes(
    archive: zipfile.ZipFile, members: list[zipfile.ZipInfo], path: Path, max_bytes: int
) -> None:
    if len(members) > MAX_ARRAYS:
        raise DamagedFileError(f"{path} holds {len(members)} arrays; the limit is {MAX_ARRAYS}")
    total = 0
    for member in members:
        # With other methods, zipfile unpacks without regard to the size that is claimed.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{member.filename} is packed in a way that NumPy does not use")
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
        raise DamagedFileError(
            f"{path} claims {total / 2**20:,.0f} MiB of arrays; "
            f"the limit is {max_bytes / 2**20:,.0f} MiB"
        )
