"""Keeping the workers' copies of some values up to date, by sending only what has changed.

Each value is pickled on every call. Its large parts, such as arrays, are left out of that pickle
and named by a digest of their contents, so one that the workers have already is not sent again.
"""

import hashlib
import io
import pickle
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

_LARGE_BYTES, _LARGE_ITEMS = 2**15, 2**12

_Key = tuple[bytes, int]
"""A part's digest, and its number among equal ones: two arrays of zeros must not become one."""


class Update(NamedTuple):
    outlines: dict[Hashable, bytes]
    """The pickle of each value that has changed, without its large parts."""
    parts: dict[_Key, bytes]
    """The large parts that are new."""
    in_use: set[_Key]


class Sender:
    """Remembers what it has sent, so every `Update` must reach every `Receiver`."""

    def __init__(self) -> None:
        self._outlines: dict[Hashable, bytes] = {}
        self._keys: set[_Key] = set()

    def update(self, values: Mapping[Hashable, Any]) -> Update | None:
        """What has changed since the last call, if anything."""
        parts = _Parts()
        outlines = {name: parts.outline(value) for name, value in values.items()}
        changed = {name: new for name, new in outlines.items() if new != self._outlines.get(name)}
        if not changed:
            return None
        new = {
            key: cloudpickle.dumps(parts.by_key[key]) for key in parts.by_key.keys() - self._keys
        }
        self._outlines, self._keys = outlines, set(parts.by_key)
        return Update(changed, new, self._keys)


class Receiver:
    def __init__(self) -> None:
        self._parts: dict[_Key, Any] = {}

    def changed_values(self, update: Update) -> dict[Hashable, Any]:
        self._parts = {
            key: pickle.loads(update.parts[key]) if key in update.parts else self._parts[key]
            for key in update.in_use
        }
        return {
            name: _Unpickler(data, self._parts).load() for name, data in update.outlines.items()
        }


class _Parts:
    """The large parts of the values that it has outlined."""

    def __init__(self) -> None:
        self.by_key: dict[_Key, Any] = {}
        self._keys_by_id: dict[int, _Key] = {}
        self._equals: Counter[bytes] = Counter()

    def outline(self, value: Any) -> bytes:
        file = io.BytesIO()
        _Pickler(file, self).dump(value)
        return file.getvalue()

    def key(self, part: Any) -> _Key:
        if id(part) not in self._keys_by_id:
            digest = _digest(part)
            key = self._keys_by_id[id(part)] = digest, self._equals[digest]
            self._equals[digest] += 1
            self.by_key[key] = part
        return self._keys_by_id[id(part)]


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, parts: _Parts) -> None:
        super().__init__(file)
        self._parts = parts

    def persistent_id(self, value: Any) -> _Key | None:
        return self._parts.key(value) if _is_large(value) else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, parts: dict[_Key, Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._parts = parts

    def persistent_load(self, key: _Key) -> Any:
        return self._parts[key]


def _is_large(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.nbytes >= _LARGE_BYTES
    if type(value) in (bytes, str):  # A PyTorch tensor pickles as bytes.
        return len(value) >= _LARGE_BYTES
    return type(value) in (list, tuple, dict) and len(value) >= _LARGE_ITEMS


def _digest(part: Any) -> bytes:
    digest = hashlib.sha256()
    # An array's memory goes to the callback, without a copy.
    digest.update(cloudpickle.dumps(part, 5, lambda buffer: digest.update(buffer.raw())))
    return digest.digest()
