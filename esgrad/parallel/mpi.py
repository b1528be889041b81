"""Ranks as workers. Rank 0 deals; the others `serve` until it sends them the outcome.

MPI's blocking calls spin, which starves the ranks that have work when cores are shared. So every
wait here polls, and sleeps longer the longer it has waited.
"""

import pickle
import queue
import socket
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import cloudpickle

from esgrad.errors import InputError
from esgrad.parallel.launcher import Launch
from esgrad.parallel.pool import Job, Pool, Worker, failure, usable_cpus
from esgrad.parallel.signals import interruptible

T = TypeVar("T")

_TAG = 25971
_ROOT_WORKS_UP_TO = 32
"""With more ranks than this, dealing is a full-time job."""
_GRACE_SECONDS = 1.0
"""How long busy ranks get to finish after a failure, before the job is aborted."""


def connect(launch: Launch) -> Any:
    """COMM_WORLD, after checking that MPI sees the job that the launcher started."""
    mend = (
        "Use the mpirun that belongs to the MPI library. For the mpich wheel "
        "(pip install mpich) it is in the environment's bin folder. For a cluster's own MPI, "
        "uninstall that wheel and load the cluster's module; with srun, set --mpi=pmi2 or pmix."
    )
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"{launch.launcher} started {launch.size} ranks, but no MPI library loads ({cause}). "
            + mend
        ) from None
    if MPI.COMM_WORLD.size != launch.size:
        raise InputError(
            f"{launch.launcher} started {launch.size} ranks, but the MPI library "
            f"({MPI.get_vendor()[0]}) sees {MPI.COMM_WORLD.size}: they do not match. {mend}"
        )
    if not isinstance(sys.excepthook, _AbortAfter):
        sys.excepthook = _AbortAfter(sys.excepthook, MPI.COMM_WORLD)
    return MPI.COMM_WORLD


class _AbortAfter:
    """A rank that exits on its own would wait in MPI_Finalize for ranks that are waiting for it."""

    def __init__(self, hook: Callable[..., Any], comm: Any) -> None:
        self._hook, self._comm = hook, comm

    def __call__(self, *exception: Any) -> None:
        self._hook(*exception)
        abort(self._comm, 1)


def abort(comm: Any, status: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.1)  # The launcher drops output that it has not yet forwarded.
    comm.Abort(status)


class Mailbox:
    """Pickled messages between ranks, with no call that waits."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._comm, self._status = comm, MPI.Status()
        self._outgoing: list[tuple[Any, bytes]] = []
        self.bytes_moved = 0

    def post(self, rank: int, data: bytes) -> None:
        self._outgoing.append((self._comm.Isend(data, rank, _TAG), data))
        self.bytes_moved += len(data)

    def flushed(self) -> bool:
        self._outgoing = [sent for sent in self._outgoing if not sent[0].Test()]
        return not self._outgoing

    def poll(self) -> tuple[int, bytearray] | None:
        # The first probe may only move a message that has arrived to where the second finds it.
        for _ in range(2):
            if message := self._comm.Improbe(tag=_TAG, status=self._status):
                data = bytearray(self._status.Get_count())
                message.Recv(data)
                self.bytes_moved += len(data)
                return self._status.source, data
        return None

    def wait(
        self,
        ready: Callable[[], T | None],
        longest_nap: float,
        deadline: float | None = None,
        nap: Callable[[float], Any] = time.sleep,
    ) -> T | None:
        """Poll `ready` until it gives something. Naps add about 3% to the wait."""
        start = time.monotonic()
        while not (found := ready()):
            now = time.monotonic()
            if deadline is not None and now > deadline:
                return None
            # A large message moves only while its sender keeps calling MPI.
            nap(min((now - start) / 30, longest_nap if self.flushed() else 2e-4))
        return found


def serve(comm: Any, context: Any = None) -> Any:
    """Work for rank 0 until it shares an outcome, and return that."""
    mailbox, worker = Mailbox(comm), Worker(context)
    while True:
        _, data = mailbox.wait(mailbox.poll, longest_nap=0.02)  # type: ignore[misc]
        try:
            message = pickle.loads(data)
            if message[0] == "outcome":
                return message[1]
            reply = _whereabouts() if message[0] == "where" else worker.answer(message)
            mailbox.post(0, cloudpickle.dumps(reply))
        except Exception as error:
            mailbox.post(0, cloudpickle.dumps(failure(error)))


def _whereabouts() -> tuple[str, set[int]]:
    return socket.gethostname(), usable_cpus()


class MpiPool(Pool):
    """Rank 0's side. While ranks are few it takes pieces too, on a second thread."""

    def __init__(self, comm: Any) -> None:
        super().__init__()
        self._comm, self.mailbox = comm, Mailbox(comm)
        self._others = range(1, comm.size)
        self.ranks = range(0 if comm.size <= _ROOT_WORKS_UP_TO else 1, comm.size)
        self.cores = self._count_cores()
        self._own_replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._own_pieces: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._own_reply_ready = threading.Event()
        self._thread: threading.Thread | None = None

    def __str__(self) -> str:
        return f"{self._comm.size} MPI ranks on {self.cores} cores"

    def start(self, context: Any, build: Callable[[], Any] | None = None) -> None:
        """Without `build`, the ranks keep the contexts that they passed to `serve`."""
        self.context = context
        if build is not None:
            self._start_all(self._others, build)

    def map(self, job: Job, pieces: Sequence[Any], timeout: float | None = None) -> list[Any]:
        if timeout is not None:
            self.ranks = self._others  # An episode that blocks could block the dealer with it.
        # Each MPI call hands the interpreter to the working thread, for a whole switch interval.
        interval = sys.getswitchinterval()
        sys.setswitchinterval(1e-4)
        try:
            return self._deal(job, pieces, timeout)
        finally:
            sys.setswitchinterval(interval)

    def settle(self) -> bool:
        """After a failure, wait a moment for the ranks still at work. True if all came back."""
        deadline = time.monotonic() + _GRACE_SECONDS
        while self._busy and (answer := self._wait(deadline)):
            self._busy.pop(answer[0], None)
        return not self._busy

    def share(self, outcome: Any) -> None:
        """End every rank's `serve` with `outcome`."""
        data = cloudpickle.dumps(("outcome", outcome))
        for rank in self._others:
            self.mailbox.post(rank, data)
        self.mailbox.wait(self.mailbox.flushed, longest_nap=1e-3)

    def close(self) -> None:
        if self._thread is not None:
            self._own_pieces.put(None)
            self._thread = None

    def _count_cores(self) -> int:
        for rank in self._others:
            self._send(rank, ("where",))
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
            self.mailbox.post(rank, cloudpickle.dumps(message))
            return
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, daemon=True)
            self._thread.start()
        self._own_pieces.put(message)

    def _work(self) -> None:
        worker = Worker(self.context)
        while (message := self._own_pieces.get()) is not None:
            self._own_replies.put(worker.answer(message))
            self._own_reply_ready.set()

    def _receive(self, deadline: float | None) -> tuple[int, Any] | None:
        return self._wait(deadline, self._interruptible_nap)

    def _interruptible_nap(self, seconds: float) -> None:
        with interruptible():
            pass
        self._own_reply_ready.wait(seconds)

    def _wait(
        self, deadline: float | None, nap: Callable[[float], Any] = time.sleep
    ) -> tuple[int, Any] | None:
        return self.mailbox.wait(self._poll, 1e-3, deadline, nap)

    def _poll(self) -> tuple[int, Any] | None:
        self._own_reply_ready.clear()
        if not self._own_replies.empty():
            return 0, self._own_replies.get()
        found = self.mailbox.poll()
        return found and (found[0], pickle.loads(found[1]))
