"""The memory that the workers of one host share, so that they balance their work without messages.

It is a file without a name, so nothing is left of it however they end.
"""

import fcntl
import math
import mmap
import operator
import os
import tempfile
import time
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from esgrad.parallel.messages import WorkOrder
from esgrad.parallel.work import Chunking, ItemRows

_COLUMNS = 5
_NEXT, _END, _CHUNK_START, _CHUNK_STOP, _SINCE = range(_COLUMNS)


class SharedBuffer:
    """For each of `workers`: the items that it has left, and the chunk that it is working on.

    The rows of the current order follow, since any worker may come to need any of them.
    """

    def __init__(self, workers: range, descriptor: int) -> None:
        self.workers, self.descriptor = workers, descriptor
        self._file = open(descriptor, "r+b", buffering=0)  # noqa: SIM115
        self._cells = memoryview(mmap.mmap(descriptor, _size(workers))).cast("q")

    @classmethod
    def create(cls, workers: range) -> Self:
        if hasattr(os, "memfd_create"):
            descriptor = os.memfd_create("esgrad")
        else:
            with tempfile.TemporaryFile() as file:
                descriptor = os.dup(file.fileno())
        os.ftruncate(descriptor, _size(workers))
        return cls(workers, descriptor)

    def __del__(self) -> None:
        self._file.close()

    def post(self, order: WorkOrder) -> WorkOrder:
        """Write the shares of this host's `order`, and give it back with its rows in the buffer."""
        for worker in self.workers:
            self._set(worker, _NEXT, 0, 0)
        for i, worker in enumerate(order.workers):
            self._set(worker, _NEXT, order.bounds[i], order.bounds[i + 1])
        posted, offset = [], _size(self.workers)
        for rows in order.rows:
            table = np.ascontiguousarray(rows.table)
            posted.append(replace(rows, table=_Posted(offset, table.dtype.str, table.shape[1:])))
            data = table.reshape(-1).view(np.uint8).data
            while data:
                written = os.pwrite(self.descriptor, data, offset)
                data, offset = data[written:], offset + written
        return order._replace(rows=tuple(posted))

    def read(self, rows: ItemRows, chunk: range) -> np.ndarray:
        """A chunk's part of rows that were posted."""
        posted, wanted = rows.table, rows.indices(chunk)
        table = np.empty((len(wanted), *posted.row_shape), posted.dtype)
        offset = posted.offset + wanted.start * math.prod(posted.row_shape) * table.itemsize
        os.preadv(self.descriptor, [table.reshape(-1).view(np.uint8).data], offset)
        return table

    def claim(self, worker: int, chunking: Chunking) -> range:
        """The next chunk of `worker`'s own items. With none left, it first steals some."""
        fcntl.lockf(self.descriptor, fcntl.LOCK_EX)
        try:
            left = self._left(worker) or self._steal(chunking)
            chunk = left[: chunking.size(len(left))]
            self._set(worker, _NEXT, chunk.stop, left.stop)
        finally:
            fcntl.lockf(self.descriptor, fcntl.LOCK_UN)
        return chunk

    def begin(self, worker: int, chunk: range = range(0)) -> None:
        """Note the chunk that `worker` begins, for whoever finds it dead or stuck."""
        self._cells[self._cell(worker, _SINCE)] = time.monotonic_ns()
        self._set(worker, _CHUNK_START, chunk.start, chunk.stop)

    def activity(self, worker: int) -> tuple[range, float]:
        """`worker`'s current chunk, which may be empty, and the seconds since it began."""
        cell = self._cell(worker, _CHUNK_START)
        start, stop, since = self._cells[cell : cell + 3]
        return range(start, stop), (time.monotonic_ns() - since) / 1e9

    def cancel(self, serial: int) -> None:
        """Call off the orders before `serial`. Their workers stop after their current chunks."""
        self._cells[-1] = serial

    def is_cancelled(self, serial: int) -> bool:
        return serial < self._cells[-1]

    def _steal(self, chunking: Chunking) -> range:
        """The later half of the longest share."""
        ends, starts = (self._cells[column:-1:_COLUMNS].tolist() for column in (_END, _NEXT))
        lengths = list(map(operator.sub, ends, starts))
        victim = self.workers[lengths.index(max(lengths))]
        left = self._left(victim)
        kept = max(0, len(left) - max(len(left) // 2, chunking.least // 4, 1))
        stolen = left[kept - kept % chunking.grain :]
        self._set(victim, _NEXT, left.start, stolen.start)
        return stolen

    def _left(self, worker: int) -> range:
        cell = self._cell(worker, _NEXT)
        return range(self._cells[cell], self._cells[cell + 1])

    def _set(self, worker: int, column: int, start: int, stop: int) -> None:
        cell = self._cell(worker, column)
        self._cells[cell], self._cells[cell + 1] = start, stop

    def _cell(self, worker: int, column: int) -> int:
        return (worker - self.workers.start) * _COLUMNS + column


@dataclass(frozen=True)
class _Posted:
    """Stands for an array in the buffer."""

    offset: int
    dtype: str
    row_shape: tuple[int, ...]


def _size(workers: range) -> int:
    return 8 * (len(workers) * _COLUMNS + 1)
