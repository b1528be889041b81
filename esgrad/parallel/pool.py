"""The dispatcher that every kind of pool shares, and the worker that it talks to."""

import math
import pickle
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import cloudpickle

from esgrad.errors import InputError, RunError
from esgrad.parallel.signals import interruptible

Replies = Generator[tuple[int, int, Any], None, None]


class Job(Protocol):
    """Work in chunks. A job is sent to a worker once, and each chunk to one worker."""

    def run(self, context: Any, chunk: Any) -> Any:
        """Do one chunk. `context` is what the worker built when the pool started."""

    def describe(self, chunk: Any) -> str:
        """The chunk in words, for an error message."""


@dataclass(frozen=True)
class Failure:
    """A worker's reply when it has no result."""

    what: str
    details: str = ""


class Worker:
    """Answers the dispatcher's messages: ("start", build) and ("chunk", job or None, chunk)."""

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
    """Runs jobs in this process. Subclasses add workers, and chunks go to them as they come free.

    `context` is this process's own context, and `build` makes an equal one in each worker.
    """

    ranks: Sequence[int] = (0,)
    """Those that take chunks."""
    cores = 1
    """How many of them can run at once."""

    def __init__(self) -> None:
        self.context: Any = None
        self._busy: dict[int, int] = {}

    def start(
        self, context: Any, build: Callable[[], Any] | None = None, isolated: bool = False
    ) -> None:
        """With `isolated`, work that may crash or block runs outside the processes of MPI."""
        self.context = context

    def __str__(self) -> str:
        return f"{len(self.ranks)} worker{'s' if len(self.ranks) > 1 else ''}"

    def launch(self) -> None:
        """Start any workers that would otherwise start with the first job."""

    def map(self, job: Job, chunks: Sequence[Any], timeout: float | None = None) -> list[Any]:
        """Each chunk's result, in order. The first failure raises `RunError`."""
        results: list[Any] = [None] * len(chunks)
        with closing(self.replies(job, chunks, timeout)) as replies:
            for index, rank, reply in replies:
                results[index] = _checked(reply, rank, job, chunks[index])
        return results

    def replies(self, job: Job, chunks: Sequence[Any], timeout: float | None = None) -> Replies:
        """(index, rank, result or `Failure`) as each chunk ends, within `timeout` seconds each.

        A worker whose subprocess dies is given a new one, without a context.
        """
        return self._replies_here(job, chunks)

    def map_here(self, job: Job, chunks: Sequence[Any]) -> list[Any]:
        """As `map`, in this process: for work too small to be worth sending."""
        replies = self._replies_here(job, chunks)
        return [_checked(reply, rank, job, chunks[index]) for index, rank, reply in replies]

    def close(self) -> None:
        pass

    def _replies_here(self, job: Job, chunks: Sequence[Any]) -> Replies:
        worker = Worker(self.context)
        for index, chunk in enumerate(chunks):
            with interruptible():
                reply = worker.answer(("chunk", job, chunk))
            yield index, 0, reply

    def _dispatch(self, job: Job, chunks: Sequence[Any], timeout: float | None) -> Replies:
        waiting, free = deque(range(len(chunks))), deque(self.ranks)
        deadlines: dict[int, float] = {}
        briefed: set[int] = set()
        parcel = _Parcel(job)
        while waiting or self._busy:
            while waiting and free:
                rank = free.popleft()
                index = waiting.popleft()
                self._send(rank, ("chunk", None if rank in briefed else parcel, chunks[index]))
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
                    stuck, f"rank {late} failed in {job.describe(chunks[self._busy[late]])}"
                )
            rank, reply = answer
            if rank not in self._busy:
                raise RunError(f"rank {rank} failed between two chunks of work: {reply.what}")
            index = self._busy.pop(rank)
            deadlines.pop(rank, None)
            free.append(rank)
            if isinstance(reply, Failure):
                briefed.discard(rank)
            yield index, rank, reply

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


def _checked(reply: Any, rank: int, job: Job, chunk: Any) -> Any:
    if isinstance(reply, Failure):
        raise _error(reply, f"rank {rank} failed in {job.describe(chunk)}")
    return reply


def _error(reply: Failure, where: str) -> RunError:
    return RunError(f"{where}: {reply.what}" + (f"\n\n{reply.details}" if reply.details else ""))


def split(count: int, pool: Pool, lanes: int = 1, most: int | None = None) -> list[range]:
    """Cut `count` episodes into chunks of at most `most`, for workers that run `lanes` at once.

    Chunks shrink towards the end, so that workers finish together. But lanes idle at the end of
    every chunk, so a chunk is kept to many times `lanes` unless that leaves a core with nothing.
    """
    workers = len(pool.ranks) if lanes == 1 else pool.cores
    most = most or count
    if lanes > 1 and count <= 64 * lanes * workers:
        chunks = max(min(workers, math.ceil(count / lanes)), math.ceil(count / most))
        return even_split(count, chunks)
    least, ranges, start = 1 if lanes == 1 else 16 * lanes, [], 0
    while start < count:
        share = count if workers == 1 else (count - start) // (2 * workers)
        ranges.append(range(start, min(count, start + min(most, max(least, share)))))
        start = ranges[-1].stop
    return ranges


def even_split(count: int, chunks: int) -> list[range]:
    return [range(*ends) for ends in pairwise(count * i // chunks for i in range(chunks + 1))]
