"""What a pool is asked to do: a job of numbered items, their data, and how they are chunked."""

import io
import math
import pickle
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from types import FunctionType
from typing import Any, Protocol, Self

import cloudpickle
import numpy as np

from esgrad.errors import InputError

_SHARE_AT_ONCE = 0.6
"""Of what a worker has left. The rest can be stolen, but every further chunk has its cost."""

ChunkResult = tuple[range, Any]
"""Some adjacent items, and their result."""


class Job(Protocol):
    """Work on items 0, 1, 2 and so on. Its result must not depend on how they are cut up."""

    def run(self, context: Any, chunk: range, /, *rows: Any) -> Any:
        """A result that `join` can take. `context` is what the worker built at the start."""

    def describe(self, chunk: range) -> str:
        """The chunk in words, for an error message."""


def span_in_words(noun: str, chunk: range) -> str:
    return f"{noun} {chunk.start}" if len(chunk) == 1 else f"{noun}s {chunk.start} to {chunk[-1]}"


def join(results: Sequence[Any]) -> Any:
    """The result of adjacent chunks, from theirs.

    A result is None, an array with rows to concatenate, an object whose class has a `join` of its
    own, or a tuple of these.
    """
    first = results[0]
    if len(results) == 1 or first is None:
        return first
    if isinstance(first, tuple):
        return tuple(map(join, zip(*results, strict=True)))
    return np.concatenate(results) if isinstance(first, np.ndarray) else type(first).join(results)


def join_adjacent(chunk_results: Sequence[ChunkResult]) -> list[ChunkResult]:
    """As few chunks as possible, in order."""
    runs: list[list[ChunkResult]] = []
    for finished in sorted(chunk_results, key=lambda finished: finished[0].start):
        if not runs or runs[-1][-1][0].stop != finished[0].start:
            runs.append([])
        runs[-1].append(finished)
    return [
        (range(run[0][0].start, run[-1][0].stop), join([result for _, result in run]))
        for run in runs
    ]


@dataclass(frozen=True)
class ItemRows:
    """Data that go only where they are needed: item i has row i // `each`.

    `table` is an array, or anything else that can be sliced. It begins at row `first`.
    """

    table: Any
    each: int = 1
    first: int = 0

    def indices(self, items: range) -> range:
        """Where in `table` the rows of `items` are."""
        return range(items.start // self.each - self.first, items[-1] // self.each + 1 - self.first)

    def of(self, items: range) -> Self:
        """The rows of `items` alone."""
        own = self.indices(items)
        return type(self)(self.table[own.start : own.stop], self.each, self.first + own.start)


@dataclass(frozen=True)
class Chunking:
    """How many items a worker takes at once.

    Chunks shrink as the work runs out, so that workers finish together.
    """

    least: int = 1
    """Smaller chunks are slower for each item."""
    most: int = 2**62
    """Larger ones take too much memory."""
    grain: int = 1
    """Chunks begin at multiples of this."""
    timeout: float | None = None
    """The seconds that an item may take."""

    def size(self, left: int) -> int:
        """The next chunk of a worker that has `left` items to go."""
        wanted = round(_SHARE_AT_ONCE * left) if left >= 2 * self.least else left + self.grain - 1
        return self.whole(min(self.most, wanted))

    def whole(self, items: int) -> int:
        """`items` in whole grains, and at least one."""
        return max(self.grain, items - items % self.grain)

    def shares(self, count: int, workers: int) -> list[int]:
        """Where each of `workers` even shares begins, and where the last ends."""
        grains = math.ceil(count / self.grain)
        return [min(count, grains * i // workers * self.grain) for i in range(workers + 1)]

    def even_chunks(self, items: range) -> Iterator[range]:
        """As few chunks as `most` allows, for a worker that waits for no other."""
        count = math.ceil(len(items) / self.whole(self.most))
        return (items[start:stop] for start, stop in pairwise(self.shares(len(items), count)))


SINGLY = Chunking(most=1)
WHOLE_SHARES = Chunking(least=2**62)


class Payload:
    """A value that is pickled at most once, and passes through other processes unopened.

    It travels by value where need be, so that what a script defines can be sent.
    """

    def __init__(self, value: Any, data: bytes | None = None) -> None:
        self._value, self._data = value, data

    def open(self) -> Any:
        if self._value is None and self._data is not None:
            self._value = pickle.loads(self._data)
        return self._value

    def sealed(self) -> Self:
        """Pickle it now, or raise `InputError`."""
        if self._data is None:
            self._data = self._pickled()
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Payload, (None, self.sealed()._data)

    def _pickled(self) -> bytes:
        file = io.BytesIO()
        try:
            _Pickler(file).dump(self._value)
        except Exception as error:
            raise unsendable(error) from error
        return file.getvalue()


class PlainPayload(Payload):
    """For values of importable types alone, which it pickles faster."""

    def _pickled(self) -> bytes:
        return pickle.dumps(self._value, pickle.HIGHEST_PROTOCOL)


class _Pickler(cloudpickle.Pickler):
    """Spares cloudpickle's inquiry into each class and function, where its answer is known."""

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, type | FunctionType):
            return NotImplemented
        is_ours = str(value.__module__).partition(".")[0] in ("esgrad", "numpy")
        if is_ours and getattr(sys.modules.get(value.__module__), value.__name__, None) is value:
            return NotImplemented
        return super().reducer_override(value)


def unsendable(error: Exception) -> InputError:
    return InputError(f"the work cannot be sent to other processes ({error}). Use workers=1.")
