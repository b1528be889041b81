"""The messages in the tree of workers: work orders go down, and reports come up.

Workers are numbered so that each branch of the tree, and each host, holds a range of them. Shares
follow that order, so a branch also holds a range of the items.
"""

import traceback
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple, Self

from esgrad.errors import RunError
from esgrad.parallel.work import (
    Chunking,
    ChunkResult,
    ItemRows,
    Payload,
    PlainPayload,
    join_adjacent,
)


class WorkOrder(NamedTuple):
    """Worker `workers[i]` is to do items `bounds[i]` up to `bounds[i + 1]` of a job."""

    serial: int
    job: Payload
    workers: Sequence[int]
    bounds: Sequence[int]
    rows: tuple[ItemRows, ...]
    chunking: Chunking
    stealing: bool
    """Whether a worker that has finished takes items from the others on its host."""

    @property
    def items(self) -> range:
        return range(self.bounds[0], self.bounds[-1])

    def part(self, branch: range, cut_rows: bool = True) -> Self | None:
        """What falls to the workers in `branch`, if anything."""
        low, high = (bisect_left(self.workers, end) for end in (branch.start, branch.stop))
        if low == high:
            return None
        items = range(self.bounds[low], self.bounds[high])
        return self._replace(
            workers=self.workers[low:high],
            bounds=self.bounds[low : high + 1],
            rows=tuple(rows.of(items) for rows in self.rows) if cut_rows else self.rows,
        )


class Reset(NamedTuple):
    """Every worker is to drop what it is doing, and start again with the context of `build`."""

    serial: int
    build: Payload | None = None
    isolated: bool = False
    """Whether all workers are to be subprocesses, which can crash and be killed."""


class Shutdown(NamedTuple):
    """Rank 0's program has ended, and every rank is to return `outcome`. It gets no report."""

    outcome: Payload


class Failure(NamedTuple):
    """Why `worker` has no result. `chunk` is what it was doing, if that is known."""

    worker: int
    chunk: range | None
    what: str
    details: str = ""

    @classmethod
    def of(cls, worker: int, chunk: range | None, error: BaseException) -> Self:
        if not isinstance(error, RunError):
            return cls(worker, chunk, f"{type(error).__name__}: {error}", _traceback(error))
        # It is worded already, and its cause has the traceback.
        return cls(worker, chunk, str(error), _traceback(error.__cause__))

    def __str__(self) -> str:
        return f"{self.what}\n\n{self.details}" if self.details else self.what


class Report(NamedTuple):
    """A branch's one answer to the message with this serial."""

    serial: int
    results: Payload | None = None
    """Most ranks have one report to pass on, and need not open it."""
    busy_seconds: float = 0.0
    failure: Failure | None = None

    @classmethod
    def of(cls, serial: int, chunk_results: Sequence[ChunkResult], busy_seconds: float) -> Self:
        return cls(serial, PlainPayload(join_adjacent(chunk_results)), busy_seconds)

    @classmethod
    def join(cls, reports: Sequence[Self]) -> Self:
        if len(reports) == 1:
            return reports[0]
        chunk_results = [finished for report in reports for finished in report.chunk_results]
        busy_seconds = sum(report.busy_seconds for report in reports)
        return cls.of(reports[0].serial, chunk_results, busy_seconds)

    @property
    def chunk_results(self) -> list[ChunkResult]:
        return [] if self.results is None else self.results.open()


def _traceback(error: BaseException | None) -> str:
    return "".join(traceback.format_exception(error)) if error else ""
