"""The dealer that every kind of pool shares, and the worker that it talks to."""

import math
import os
import pickle
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol

import cloudpickle

from esgrad.errors import InputError, RunError
from esgrad.parallel.signals import interruptible


class Job(Protocol):
    """Work in pieces. A job is sent to a worker once, and each piece to one worker."""

    def run(self, context: Any, piece: Any) -> Any:
        """Do one piece. `context` is what the worker built when the pool started."""

    def describe(self, piece: Any) -> str:
        """The piece in words, for an error message."""


@dataclass(frozen=True)
class Failure:
    """A worker's reply when it has no result."""

    what: str
    details: str = ""


class Worker:
    """Answers the dealer's messages: ("start", build) and ("piece", job or None, piece)."""

    def __init__(self, context: Any = None) -> None:
        self.context = context
        self._job: Any = None

    def answer(self, message: tuple[Any, ...]) -> Any:
        try:
            if message[0] == "start":
                self.context = message[1]()
                return None
            self._job = message[1] or self._job
            return self._job.run(self.context, message[2])
        except (Exception, SystemExit) as error:
            return failure(error)

    def answer_pickled(self, message: bytes | bytearray) -> bytes:
        try:
            return cloudpickle.dumps(self.answer(pickle.loads(message)))
        except Exception as error:
            return cloudpickle.dumps(failure(error))


def pickled(message: Any) -> bytes:
    """By value where need be, so that what a script defines can travel."""
    try:
        return cloudpickle.dumps(message)
    except Exception as error:
        raise InputError(
            f"the work cannot be sent to other processes ({error}). Use workers=1."
        ) from error


def failure(error: BaseException) -> Failure:
    """`error` as a reply. A RunError is worded already, and its cause has the traceback."""
    if isinstance(error, RunError):
        cause = error.__cause__
        return Failure(str(error), "".join(traceback.format_exception(cause)) if cause else "")
    return Failure(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


class _Parcel:
    """A job that is pickled once, however many workers it goes to, and arrives as the job.

    That is done at once: a worker on a thread may fill the job's caches while others are sent it.
    """

    def __init__(self, job: Job) -> None:
        self.run, self._data = job.run, pickled(job)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


class Pool:
    """Runs jobs in this process. Subclasses add workers, and pieces go to them as they come free.

    `context` is this process's own context, and `build` makes an equal one in each worker.
    """

    ranks: Sequence[int] = (0,)
    """Those that take pieces."""
    cores = 1
    """How many of them can run at once."""

    def __init__(self) -> None:
        self.context: Any = None
        self._busy: dict[int, int] = {}

    def start(
        self, context: Any, build: Callable[[], Any] | None = None, fragile: bool = False
    ) -> None:
        """`fragile` work may crash or block, so it is kept out of the processes that MPI knows."""
        self.context = context

    def __str__(self) -> str:
        return f"{len(self.ranks)} worker{'s' if len(self.ranks) > 1 else ''}"

    def launch(self) -> None:
        """Start any workers that would otherwise start with the first job."""

    def map(self, job: Job, pieces: Sequence[Any], timeout: float | None = None) -> list[Any]:
        """Each piece's result, in order. A piece may take `timeout` seconds."""
        return self.map_here(job, pieces)

    def map_here(self, job: Job, pieces: Sequence[Any]) -> list[Any]:
        """As `map`, in this process: for work too small to be worth sending."""
        worker, results = Worker(self.context), []
        with interruptible():
            for piece in pieces:
                results.append(_checked(worker.answer(("piece", job, piece)), 0, job, piece))
        return results

    def close(self) -> None:
        pass

    def _deal(self, job: Job, pieces: Sequence[Any], timeout: float | None) -> list[Any]:
        results: list[Any] = [None] * len(pieces)
        waiting, free = deque(range(len(pieces))), deque(self.ranks)
        deadlines: dict[int, float] = {}
        briefed: set[int] = set()
        parcel = _Parcel(job)
        while waiting or self._busy:
            while waiting and free:
                rank = free.popleft()
                index = waiting.popleft()
                self._send(rank, ("piece", None if rank in briefed else parcel, pieces[index]))
                self._busy[rank] = index
                briefed.add(rank)
                if timeout is not None:
                    deadlines[rank] = time.monotonic() + timeout
            late = min(deadlines, key=deadlines.__getitem__) if deadlines else None
            answer = self._receive(None if late is None else deadlines[late])
            if answer is None:
                assert late is not None
                stuck = Failure(f"no result within episode_timeout={timeout:g} s")
                raise _error(
                    stuck, f"rank {late} failed in {job.describe(pieces[self._busy[late]])}"
                )
            rank, reply = answer
            if rank not in self._busy:
                raise RunError(f"rank {rank} failed between two pieces of work: {reply.what}")
            index = self._busy.pop(rank)
            deadlines.pop(rank, None)
            results[index] = _checked(reply, rank, job, pieces[index])
            free.append(rank)
        return results

    def _start_all(self, ranks: Sequence[int], build: Callable[[], Any]) -> None:
        for rank in ranks:
            self._send(rank, ("start", build))
            self._busy[rank] = -1
        while self._busy:
            rank, reply = self._receive(None)  # type: ignore[misc]
            self._busy.pop(rank, None)
            if isinstance(reply, Failure):
                raise _error(reply, f"rank {rank} could not start")

    def _send(self, rank: int, message: tuple[Any, ...]) -> None:
        raise NotImplementedError

    def _receive(self, deadline: float | None) -> tuple[int, Any] | None:
        """The next (rank, reply), or None once `time.monotonic()` passes `deadline`."""
        raise NotImplementedError


def _checked(reply: Any, rank: int, job: Job, piece: Any) -> Any:
    if isinstance(reply, Failure):
        raise _error(reply, f"rank {rank} failed in {job.describe(piece)}")
    return reply


def _error(reply: Failure, where: str) -> RunError:
    return RunError(f"{where}: {reply.what}" + (f"\n\n{reply.details}" if reply.details else ""))


def split(count: int, pool: Pool, lanes: int = 1, most: int | None = None) -> list[range]:
    """Cut `count` episodes into pieces of at most `most`, for workers that run `lanes` at once.

    Pieces shrink towards the end, so that workers finish together. But lanes idle at the end of
    every piece, so a piece is kept to many times `lanes` unless that leaves a core with nothing.
    """
    workers = len(pool.ranks) if lanes == 1 else pool.cores
    most = most or count
    if lanes > 1 and count <= 64 * lanes * workers:
        pieces = max(min(workers, math.ceil(count / lanes)), math.ceil(count / most))
        return even_split(count, pieces)
    least, ranges, start = 1 if lanes == 1 else 16 * lanes, [], 0
    while start < count:
        share = count if workers == 1 else (count - start) // (2 * workers)
        ranges.append(range(start, min(count, start + min(most, max(least, share)))))
        start = ranges[-1].stop
    return ranges


def even_split(count: int, pieces: int) -> list[range]:
    return [range(*ends) for ends in pairwise(count * i // pieces for i in range(pieces + 1))]


def usable_cpus() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def usable_cores() -> int:
    """The cores that this process may run on, within a container's CPU quota."""
    cores = len(usable_cpus())
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores
