"""Whole runs, dealt to cores or ranks.

Each core or rank trains in a child process, which it replaces if that dies. So a crash costs one
run, even under MPI, where the death of a rank would end the job.

A stop signal becomes a file in the sweep folder. Every child sees it, on any host, and saves its
run as `train` does on Ctrl-C.
"""

import os
import queue
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from esgrad.errors import InputError, RunError
from esgrad.experiment.config import Config
from esgrad.experiment.training import train
from esgrad.parallel.local import LocalPool
from esgrad.parallel.pool import Job, Pool, Worker
from esgrad.parallel.signals import STOP_SIGNALS, Interrupted
from esgrad.parallel.world import World

_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Order:
    """One run to start, or to carry on if its folder holds it already."""

    config: Config
    folder: Path
    title: str


@dataclass(frozen=True)
class Ending:
    """How a run ended. With neither a `note` nor an `error`, it was stopped."""

    note: str = ""
    error: str = ""
    warned: list[str] = field(default_factory=list)


def make_pool(world: World, workers: int | None, runs: int) -> Pool:
    pool = world.pool(workers)
    return pool if world.uses_mpi else _Threads(min(len(pool.ranks), runs))


def deal(pool: Pool, orders: Sequence[Order], folder: Path, quiet: bool) -> list[Ending]:
    """Each order's ending. After a stop signal, raises `Interrupted` once the runs are saved."""
    stop = _StopFile(folder / ".stop")
    stop.path.unlink(missing_ok=True)
    with closing(pool), closing(_child()) as own, stop.made_by_signals() as received:
        pool.start(own, _child)
        endings = pool.map(_Supervise(stop, len(orders), quiet), list(enumerate(orders, 1)))
    stopped = stop.path.exists()
    stop.path.unlink(missing_ok=True)
    for message in dict.fromkeys(message for ending in endings for message in ending.warned):
        warnings.warn(message, stacklevel=2)
    if stopped or received:
        raise Interrupted(received[0] if received else signal.SIGTERM)
    return endings


def _child() -> Pool:
    pool = LocalPool(1)
    pool.start(None)
    return pool


@dataclass(frozen=True)
class _StopFile:
    path: Path

    @contextmanager
    def made_by_signals(self) -> Iterator[list[int]]:
        """Yields the signals received. A second Ctrl-C does not wait for the runs."""
        received: list[int] = []

        def handle(number: int, _: Any) -> None:
            received.append(number)
            with suppress(OSError):
                self.path.touch()
            if received.count(signal.SIGINT) > 1:
                raise Interrupted(number)

        numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, handle) for number in numbers}
        try:
            yield received
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextmanager
    def turned_into_signals(self) -> Iterator[None]:
        """While the file exists this process keeps getting SIGTERM, which only `train` heeds."""
        done = threading.Event()

        def watch() -> None:
            while not done.wait(_POLL_SECONDS):
                if self.path.exists():
                    os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            done.set()


@dataclass(frozen=True)
class _Supervise:
    """A core's or rank's job: hand one run to its child, and say how that went."""

    stop: _StopFile
    total: int
    quiet: bool

    def run(self, child: Pool, piece: tuple[int, Order]) -> Ending:
        number, order = piece
        if self.stop.path.exists():
            return Ending()
        try:
            with self.stop.made_by_signals():
                [ending] = child.map(_Train(self.stop), [order])
        except KeyboardInterrupt:
            return Ending()
        except RunError as error:
            ending = Ending(error=str(error).split(f"{order.title}: ", 1)[-1])
        if not self.quiet and (ending.note or ending.error):
            said = ending.note or f"FAILED: {ending.error.splitlines()[0]}"
            place = f"{number:>{len(str(self.total))}}/{self.total}"
            print(f"[{place}] {order.title}: {said}\n", end="", flush=True)  # One write a line.
        return ending

    def describe(self, piece: tuple[int, Order]) -> str:
        return piece[1].title


@dataclass(frozen=True)
class _Train:
    """The child's job."""

    stop: _StopFile

    def run(self, _: None, order: Order) -> Ending:
        started = (order.folder / "config.yaml").exists()
        place: dict[str, Any] = {"resume" if started else "out": str(order.folder)}
        start = time.monotonic()
        with self.stop.turned_into_signals(), warnings.catch_warnings(record=True) as caught:
            try:
                result = train(replace(order.config, **place), World(alone=True))
            except KeyboardInterrupt as error:
                return Ending(error="" if self.stop.path.exists() else str(error))
            except (InputError, RunError) as error:
                return Ending(error=str(error))
        note = f"{result.generations:,} generations, {time.monotonic() - start:.1f} s"
        if result.final_return is not None:
            note += f", final return {result.final_return:.1f} (gymnasium)"
        return Ending(note, warned=list(dict.fromkeys(str(each.message) for each in caught)))

    def describe(self, order: Order) -> str:
        return order.title


class _Threads(Pool):
    """Local cores. A thread is enough for each, since it only waits for its child."""

    def __init__(self, workers: int) -> None:
        super().__init__()
        self.ranks, self.cores = range(workers), workers
        self._inboxes: list[queue.SimpleQueue[Any]] = [queue.SimpleQueue() for _ in self.ranks]
        self._replies: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._workers = [Worker() for _ in self.ranks]

    def start(self, context: Any, build: Any = None, fragile: bool = False) -> None:
        for rank in self.ranks:
            self._workers[rank].context = build()
            threading.Thread(target=self._work, args=(rank,), daemon=True).start()

    def map(self, job: Job, pieces: Sequence[Any], timeout: float | None = None) -> list[Any]:
        return self._deal(job, pieces, None)

    def close(self) -> None:
        for inbox, worker in zip(self._inboxes, self._workers, strict=True):
            inbox.put(None)
            if worker.context is not None:
                worker.context.close()

    def _work(self, rank: int) -> None:
        while (message := self._inboxes[rank].get()) is not None:
            self._replies.put((rank, self._workers[rank].answer(message)))

    def _send(self, rank: int, message: tuple[Any, ...]) -> None:
        self._inboxes[rank].put(message)

    def _receive(self, deadline: float | None) -> tuple[int, Any]:
        while True:  # A signal that reaches another thread is handled only once this one wakes.
            with suppress(queue.Empty):
                return self._replies.get(timeout=_POLL_SECONDS)
