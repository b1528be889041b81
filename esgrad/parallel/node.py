"""A process's place in the tree: it splits each order among its branches, and joins their reports.

A branch is another rank with all those below it, or a worker of this process's own. No process has
more than a few, so that the cost of an order grows only with the depth of the tree.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from esgrad.checks import warn_caller
from esgrad.parallel.child import Child
from esgrad.parallel.mailbox import Mailbox
from esgrad.parallel.messages import Failure, Report, Reset, Shutdown, WorkOrder
from esgrad.parallel.poller import Link, Poller
from esgrad.parallel.shared_buffer import SharedBuffer
from esgrad.parallel.threads import WorkerThread
from esgrad.parallel.worker import Worker


class Branch(NamedTuple):
    workers: range
    link: Link


@dataclass
class _Round:
    """A message that was passed down, until all have answered it."""

    timeout: float | None
    waiting: dict[Link, int] = field(default_factory=dict)
    """The first worker behind each link that still owes its report."""
    reports: list[Report] = field(default_factory=list)


class TreeNode:
    """The first of its `own` workers is a thread, unless they are isolated, and the rest children.

    `ranks` are the branches of other ranks. The root has no `parent`.
    """

    def __init__(
        self,
        own: range,
        buffer: SharedBuffer,
        ranks: Sequence[Branch] = (),
        parent: Link | None = None,
        mailbox: Mailbox | None = None,
    ) -> None:
        self._own, self._buffer, self._ranks, self._parent = own, buffer, ranks, parent
        # Signals are for the root, which tells the others when it has saved.
        self._poller = Poller(mailbox, heeds_signals=parent is None)
        self._thread = WorkerThread(Worker(own.start, buffer))
        self._suits_any_thread = mailbox is None or mailbox.suits_any_thread
        self._children: dict[int, Child] = {}
        self._isolated = False
        self._rounds: dict[int, _Round] = {}
        self._arrived: deque[tuple[Link, Any]] = deque()

    def give(self, context: Any) -> None:
        """Set the context that the thread uses until it builds one, as the root's never does."""
        self._thread.worker.given = context

    def work_here_during(self, task: Callable[[], Any]) -> Any:
        """The result of `task`, which uses this node, while the calling thread is its worker."""
        if self._suits_any_thread:
            return self._thread.work_here_during(task)
        warn_caller(
            "MPI was started for the main thread alone, so the function runs on another, without "
            "this thread's settings. Start MPI with THREAD_MULTIPLE, as mpi4py does by default."
        )
        return task()

    def serve(self) -> Any:
        """Pass messages down and reports up, until the root sends its outcome."""
        assert self._parent is not None
        while not isinstance(message := self.receive(), Shutdown):
            if isinstance(message, Report):
                self._poller.send(self._parent, message)
            else:
                self.pass_down(message)
        self.shut_down(message)
        return message.outcome.open()

    def pass_down(self, message: WorkOrder | Reset) -> None:
        """`receive` will give the one report that answers `message`."""
        parts: Iterator[tuple[Branch, WorkOrder | Reset | None]]
        if isinstance(message, WorkOrder):
            parts, pending = self._split(message), _Round(message.chunking.timeout)
        else:
            parts, pending = self._reset(message), _Round(None)
            self._rounds.clear()
        self._rounds[message.serial] = pending
        for branch, part in parts:
            if part is not None:
                pending.waiting[branch.link] = branch.workers.start
                self._poller.send(branch.link, part)

    def receive(self, deadline: float = math.inf) -> Any:
        """The next report that is complete or has failed, or the next message from above.

        Returns None once `time.monotonic()` has passed `deadline`.
        """
        while True:
            while self._arrived:
                link, message = self._arrived.popleft()
                if not isinstance(message, Report):
                    return message
                if whole := self._collect(link, message):
                    return whole
            if self._parent is not None and self._parent.is_lost:
                raise ConnectionError("the rank that gave it work has died")
            failed, patience = self._supervise()
            if failed or (left := deadline - time.monotonic()) < 0:
                return failed
            is_working = any(self._own.start in r.waiting.values() for r in self._rounds.values())
            self._arrived += self._poller.wait(self._links(), min(left, patience), is_working)

    def shut_down(self, message: Shutdown) -> None:
        """End the `serve` of every rank below, and this process's workers' part in the program."""
        for branch in self._ranks:
            self._poller.send(branch.link, message)
        while self._poller.has_unsent(self._links()):
            self._arrived += self._poller.wait(self._links(), math.inf)
        self._end_children()
        self._isolated = False
        self._thread.worker.close()
        self.give(None)

    def close(self) -> None:
        self._buffer.cancel(2**62)
        self._end_children()
        self._thread.close()

    def _split(self, order: WorkOrder) -> Iterator[tuple[Branch, WorkOrder | None]]:
        """Each branch's part, the farthest first."""
        host = self._buffer.workers
        yield from ((b, order.part(b.workers)) for b in self._ranks if b.workers.start not in host)
        if order.stealing and self._own.start == host.start and (near := order.part(host)):
            order = self._buffer.post(near)
        part = partial(order.part, cut_rows=not order.stealing)
        yield from ((b, part(b.workers)) for b in self._ranks if b.workers.start in host)
        for worker in reversed(self._own):
            if own := part(range(worker, worker + 1)):
                yield self._branch_of(worker), own

    def _reset(self, reset: Reset) -> Iterator[tuple[Branch, Reset]]:
        self._buffer.cancel(reset.serial)
        yield from ((branch, reset) for branch in self._ranks)
        self._end_children()
        self._isolated = reset.isolated
        for branch in map(self._branch_of, self._own):
            shares_context = branch.link is self._thread and self._parent is None
            yield branch, Reset(reset.serial) if shares_context else reset

    def _branch_of(self, worker: int) -> Branch:
        """A child that has died is replaced here, by one without a context."""
        if worker == self._own.start and not self._isolated:
            return Branch(range(worker, worker + 1), self._thread)
        if worker not in self._children:
            self._buffer.begin(worker)
            self._children[worker] = Child(worker, self._buffer)
        return Branch(range(worker, worker + 1), self._children[worker])

    def _collect(self, link: Link, report: Report) -> Report | None:
        """A failure is passed on at once. Later reports of its round are dropped."""
        if (pending := self._rounds.get(report.serial)) is None:
            return None
        del pending.waiting[link]
        pending.reports.append(report)
        if pending.waiting and not report.failure:
            return None
        del self._rounds[report.serial]
        return report if report.failure else Report.join(pending.reports)

    def _supervise(self) -> tuple[Report | None, float]:
        """A report for a worker that is dead or stuck, or else the seconds until one may be."""
        patience = math.inf
        for serial, pending in self._rounds.items():
            for link, worker in pending.waiting.items():
                if link.is_lost:
                    return self._collect(link, Report(serial, failure=self._death(worker))), 0
                if pending.timeout is not None and worker in self._own:
                    chunk, seconds = self._buffer.activity(worker)
                    left = len(chunk) * pending.timeout - seconds if chunk else pending.timeout
                    if left < 0:
                        what = f"no result within episode_timeout={pending.timeout:g} s"
                        stuck = Report(serial, failure=Failure(worker, chunk, what))
                        return self._collect(link, stuck), 0
                    patience = min(patience, left)
        return None, patience

    def _death(self, worker: int) -> Failure:
        chunk, _ = self._buffer.activity(worker)
        if (child := self._children.pop(worker, None)) is None:
            return Failure(worker, chunk, "its process died")
        cause = child.cause_of_death()
        Child.end_all([child])
        return Failure(worker, chunk, f"its process died ({cause})")

    def _links(self) -> list[Link]:
        above = [] if self._parent is None else [self._parent]
        return [*above, *(b.link for b in self._ranks), self._thread, *self._children.values()]

    def _end_children(self) -> None:
        children, self._children = self._children, {}
        Child.end_all(list(children.values()))
