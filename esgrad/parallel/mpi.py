"""Ranks as workers. Rank 0 dispatches; the others `serve` until it sends them the outcome."""

import pickle
import queue
import socket
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any

from esgrad.machine import usable_cpus
from esgrad.parallel.child import Child
from esgrad.parallel.mailbox import Mailbox
from esgrad.parallel.pool import Failure, Job, Pool, Replies, Worker, pickled
from esgrad.parallel.signals import interruptible

_ROOT_WORKS_UP_TO = 32
"""With more ranks than this, dispatching is a full-time job."""
_GRACE_SECONDS = 1.0
"""How long busy ranks get to finish after a failure, before the job is aborted."""


class _Order(bytes, Enum):
    """The first byte of a message from rank 0."""

    WORK = b"w"
    LOCATE = b"l"
    USE_CHILD = b"c"
    END_CHILD = b"e"
    OUTCOME = b"o"


def serve(comm: Any, context: Any = None) -> Any:
    """Work for rank 0 until it shares an outcome, and return that."""
    mailbox, worker = Mailbox(comm), Worker(context)
    child: Child | None = None

    def nap(seconds: float) -> None:
        if child is None or not child.busy:
            time.sleep(seconds)
        elif child.link.poll(0.02):
            mailbox.post(0, child.receive())

    while True:
        _, data = mailbox.wait(mailbox.poll, longest_nap=0.02, nap=nap)  # type: ignore[misc]
        order, body = _Order(bytes(data[:1])), data[1:]
        if order is _Order.WORK and child is None:
            mailbox.post(0, worker.answer_pickled(body))
        elif order is _Order.WORK and child is not None:
            child.send(body)
        elif order is _Order.LOCATE:
            mailbox.post(0, pickled(_whereabouts()))
        else:
            if child is not None:
                child.close()
                if child.busy:
                    mailbox.post(0, pickled(Failure("cancelled")))
            child = Child() if order is _Order.USE_CHILD else None
            if order is _Order.OUTCOME:
                return pickle.loads(body)


def _whereabouts() -> tuple[str, set[int]]:
    return socket.gethostname(), usable_cpus()


class MpiPool(Pool):
    """Rank 0's side. While ranks are few it takes chunks too, on a thread or in a child."""

    def __init__(self, comm: Any) -> None:
        super().__init__()
        self._comm, self.mailbox = comm, Mailbox(comm)
        self._others = range(1, comm.size)
        self.ranks = range(0 if comm.size <= _ROOT_WORKS_UP_TO else 1, comm.size)
        self.cores = self._count_cores()
        self._own: _Thread | Child | None = None

    def __str__(self) -> str:
        return f"{self._comm.size} MPI ranks on {self.cores} cores"

    def start(
        self, context: Any, build: Callable[[], Any] | None = None, isolated: bool = False
    ) -> None:
        """Without `build`, the ranks keep the contexts that they passed to `serve`."""
        self.close()
        self.context = context
        if build is None:
            return
        for rank in self._others:
            self.mailbox.post(rank, (_Order.USE_CHILD if isolated else _Order.END_CHILD).value)
        if isolated and 0 in self.ranks:
            self._own = Child()
        self._start_all(self.ranks if isolated else self._others, build)

    def replies(self, job: Job, chunks: Sequence[Any], timeout: float | None = None) -> Replies:
        if timeout is not None and not isinstance(self._own, Child):
            self.ranks = self._others  # A thread that blocks could block the dispatcher with it.
        # Each MPI call hands the interpreter to the working thread, for a whole switch interval.
        interval = sys.getswitchinterval()
        sys.setswitchinterval(1e-4)
        try:
            yield from self._dispatch(job, chunks, timeout)
        finally:
            sys.setswitchinterval(interval)

    def settle(self) -> bool:
        """After a failure, call off the work that is still going. True if every rank came back."""
        self.close()
        for rank in self._busy.keys() - {0}:
            self.mailbox.post(rank, _Order.END_CHILD.value)
        deadline = time.monotonic() + _GRACE_SECONDS
        while self._busy and (answer := self.mailbox.wait(self._poll, 1e-3, deadline)):
            self._busy.pop(answer[0], None)
        return not self._busy

    def share(self, outcome: Any) -> None:
        """End every rank's `serve` with `outcome`."""
        data = _Order.OUTCOME.value + pickled(outcome)
        for rank in self._others:
            self.mailbox.post(rank, data)
        self.mailbox.wait(self.mailbox.flushed, longest_nap=1e-3)

    def close(self) -> None:
        """End rank 0's own worker, unless it is a thread at work: that cannot be done."""
        if self._own is not None and not (isinstance(self._own, _Thread) and 0 in self._busy):
            self._own.close()
            self._own = None
            self._busy.pop(0, None)

    def _count_cores(self) -> int:
        for rank in self._others:
            self.mailbox.post(rank, _Order.LOCATE.value)
        places = {0: _whereabouts()}
        for _ in self._others:
            rank, data = self.mailbox.wait(self.mailbox.poll, 1e-3)  # type: ignore[misc]
            places[rank] = pickle.loads(data)
        hosts = defaultdict(list)
        for rank in self.ranks:
            hosts[places[rank][0]].append(places[rank][1])
        return sum(min(len(cpus), len(set().union(*cpus))) for cpus in hosts.values())

    def _send(self, rank: int, message: tuple[Any, ...]) -> None:
        if rank != 0:
            self.mailbox.post(rank, _Order.WORK.value + pickled(message))
        elif isinstance(self._own, Child):
            self._own.send(pickled(message))
        else:
            self._own = self._own or _Thread(self.context)
            self._own.inbox.put(message)

    def _receive(self, deadline: float | None) -> tuple[int, Any] | None:
        return self.mailbox.wait(self._poll, 1e-3, deadline, self._nap)

    def _nap(self, seconds: float) -> None:
        """Sleep, but wake for a signal or for rank 0's own worker."""
        with interruptible():
            pass
        if 0 not in self._busy or self._own is None:
            time.sleep(seconds)
        elif isinstance(self._own, Child):
            self._own.link.poll(seconds)
        else:
            self._own.done.wait(seconds)

    def _poll(self) -> tuple[int, Any] | None:
        own = self._own
        if isinstance(own, Child) and own.busy and own.link.poll():
            return 0, pickle.loads(own.receive())
        if isinstance(own, _Thread) and own.done.is_set():
            own.done.clear()
            return 0, own.reply
        found = self.mailbox.poll()
        return found and (found[0], pickle.loads(found[1]))


class _Thread:
    """A worker that shares rank 0's context. A compiled kernel leaves the interpreter free."""

    def __init__(self, context: Any) -> None:
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.done, self.reply = threading.Event(), None
        threading.Thread(target=self._work, args=(Worker(context),), daemon=True).start()

    def close(self) -> None:
        self.inbox.put(None)

    def _work(self, worker: Worker) -> None:
        while (message := self.inbox.get()) is not None:
            self.reply = worker.answer(message)
            self.done.set()
