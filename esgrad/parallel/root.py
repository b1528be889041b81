"""The root of a tree of workers, as a pool: it decides who starts on what."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from esgrad.errors import RunError
from esgrad.parallel.messages import Report, Reset, WorkOrder
from esgrad.parallel.node import TreeNode
from esgrad.parallel.pool import Pool, Replies
from esgrad.parallel.work import (
    SINGLY,
    Chunking,
    ChunkResult,
    ItemRows,
    Job,
    Payload,
    join_adjacent,
)

_MOST_POSTED_BYTES = 2**27
"""More rows than this are dispatched a chunk at a time, so that no process holds a copy of all."""
_DISPATCH_SECONDS = 0.01
"""Ten times what it costs the root to dispatch a job to one worker."""


class RootPool(Pool):
    """A job goes down the tree as even shares, which the workers of each host then balance.

    Only dispatching chunks from the root balances one host against another. That costs the root
    time for each worker, so it is kept for jobs that last long enough to hide it.
    """

    hosts = 1

    def __init__(self) -> None:
        super().__init__()
        self._serials = itertools.count(1)
        self._item_seconds: dict[type, float] = {}

    def run(
        self,
        job: Job,
        count: int,
        rows: Sequence[ItemRows],
        chunking: Chunking,
        workers: Sequence[int],
    ) -> Any:
        payload, share = Payload(job).sealed(), math.ceil(count / len(workers))
        divisible = share >= 2 * max(chunking.least, chunking.grain) and len(workers) > 1
        is_long = self._item_seconds.get(type(job), 0) * share > _DISPATCH_SECONDS * len(workers)
        is_large = sum(each.table.nbytes for each in rows) > _MOST_POSTED_BYTES
        chunk_results: list[ChunkResult] = []
        busy = 0.0
        with self._working() as node:
            if is_large or (self.hosts > 1 and divisible and is_long):
                chunks = _shrinking_chunks(count, chunking, len(workers))
                replies = self._dispatch(node, payload, chunks, rows, chunking, workers)
                reports: Iterable[Report] = (report for _, report in replies)
            else:
                bounds, serial = chunking.shares(count, len(workers)), next(self._serials)
                node.pass_down(
                    WorkOrder(serial, payload, workers, bounds, (*rows,), chunking, divisible)
                )
                reports = [node.receive()]
            for report in reports:
                if report.failure:
                    raise self._error(report.failure, job)
                chunk_results += report.chunk_results
                busy += report.busy_seconds
        self.busy_seconds += busy
        self._item_seconds[type(job)] = busy / count
        ((_, result),) = join_adjacent(chunk_results)
        return result

    def replies(self, job: Job, rows: Sequence[Any]) -> Replies:
        payload, table = Payload(job).sealed(), ItemRows(_PayloadList(rows))
        chunks = (range(i, i + 1) for i in range(len(rows)))
        with self._working() as node:
            reports = self._dispatch(node, payload, chunks, [table], SINGLY, self.workers)
            for chunk, report in reports:
                yield chunk.start, report.failure or report.chunk_results[0][1]

    @contextmanager
    def _working(self) -> Iterator[TreeNode]:
        """The root's node, with its workers started."""
        raise NotImplementedError

    def _start_workers(
        self, node: TreeNode, build: Callable[[], Any] | None, isolated: bool
    ) -> None:
        node.give(self.context)
        node.pass_down(Reset(next(self._serials), build and Payload(build).sealed(), isolated))
        if failure := node.receive().failure:
            raise RunError(f"rank {self.ranks[failure.worker]} could not start: {failure}")

    def _dispatch(
        self,
        node: TreeNode,
        job: Payload,
        chunks: Iterator[range],
        rows: Sequence[ItemRows],
        chunking: Chunking,
        workers: Sequence[int],
    ) -> Iterator[tuple[range, Report]]:
        """Send each chunk to the first worker that is free."""
        free, busy = deque(workers), {}
        while True:
            while free and (chunk := next(chunks, None)):
                serial, worker = next(self._serials), free.popleft()
                bounds = chunk.start, chunk.stop
                node.pass_down(WorkOrder(serial, job, [worker], bounds, (*rows,), chunking, False))
                busy[serial] = worker, chunk
            if not busy:
                return
            report = node.receive()
            worker, chunk = busy.pop(report.serial)
            free.append(worker)
            yield chunk, report


class _PayloadList:
    """A list whose entries travel as payloads, and are opened only when they are indexed."""

    def __init__(self, entries: Iterable[Any]) -> None:
        self._payloads = [e if isinstance(e, Payload) else Payload(e).sealed() for e in entries]

    def __getitem__(self, index: int | slice) -> Any:
        found = self._payloads[index]
        return found.open() if isinstance(found, Payload) else _PayloadList(found)


def _shrinking_chunks(count: int, chunking: Chunking, workers: int) -> Iterator[range]:
    left, least = range(count), min(chunking.least, math.ceil(count / workers))
    while left:
        size = chunking.whole(min(chunking.most, max(least, len(left) // (2 * workers))))
        yield left[:size]
        left = left[size:]
