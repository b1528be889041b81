"""Joining an MPI job, and messages between its ranks.

MPI's blocking calls spin, which starves the ranks that have work when cores are shared. So every
wait here polls, and sleeps longer the longer it has waited.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from esgrad.errors import InputError
from esgrad.parallel.launcher import Launch

T = TypeVar("T")

_TAG = 25971
_MEND = (
    "Use the mpirun that belongs to the MPI library. For the mpich wheel (pip install mpich) it is "
    "in the environment's bin folder. For a cluster's own MPI, uninstall that wheel and load the "
    "cluster's module; with srun, set --mpi=pmi2 or pmix."
)


def connect(launch: Launch) -> Any:
    """COMM_WORLD, after checking that MPI sees the job that the launcher started."""

    def refusal(problem: str) -> InputError:
        return InputError(f"{launch.launcher} started {launch.size} ranks, but {problem}. {_MEND}")

    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:  # So that there is a chance to look before MPI_Init.
            mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings(action="ignore"):  # Of a mismatch, on every rank.
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise refusal(f"no MPI library loads ({str(error).splitlines()[0]})") from None
    library = f"the MPI library ({MPI.get_vendor()[0]}) does not match it"
    if not MPI.Is_initialized():
        build = MPI.Get_library_version().lower()
        # Such an MPICH would abort in MPI_Init, with no word of how to mend it.
        if "PMIX_RANK" in os.environ and "mpich configure" in build and "pmix" not in build:
            raise refusal(f"{library}: it was built without PMIx")
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.size != launch.size:
        raise refusal(f"{library}: it sees {MPI.COMM_WORLD.size}")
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
    """Messages between ranks. MPI is left to block only on one that has begun to arrive."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._comm, self._status = comm, MPI.Status()
        self._outgoing: list[tuple[Any, bytes]] = []
        self._posts = 0

    def post(self, rank: int, data: bytes) -> None:
        self._outgoing.append((self._comm.Isend(data, rank, _TAG), data))
        self._posts += 1

    def flushed(self) -> bool:
        self._outgoing = [sent for sent in self._outgoing if not sent[0].Test()]
        return not self._outgoing

    def poll(self) -> tuple[int, bytearray] | None:
        # The first probe may only move a message that has arrived to where the second finds it.
        for _ in range(2):
            if message := self._comm.Improbe(tag=_TAG, status=self._status):
                data = bytearray(self._status.Get_count())
                message.Recv(data)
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
            posts = self._posts
            # A large message moves only while its sender keeps calling MPI.
            nap(min((now - start) / 30, longest_nap if self.flushed() else 2e-4))
            if self._posts != posts:  # The nap posted a message, and an answer may be near.
                start = time.monotonic()
        return found
