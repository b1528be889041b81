"""Whole runs, dispatched to cores or ranks.

Each core or rank trains in a subprocess, which the pool replaces if it dies. So a crash costs
one run, even under MPI, where the death of a rank would end the job.

A stop signal becomes a file in the sweep folder. Every subprocess sees it, on any host, and saves
its run as `train` does on Ctrl-C.
"""

import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from esgrad.config.keys import Config
from esgrad.errors import InputError, RunError
from esgrad.experiment.training import train
from esgrad.parallel.messages import Failure
from esgrad.parallel.pool import Pool
from esgrad.parallel.signals import STOP_SIGNALS, Interrupted
from esgrad.parallel.world import World
from esgrad.rollout.registry import REFERENCE_ENGINE

_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class PlannedRun:
    """One run to start, or to carry on if its folder holds it already."""

    config: Config
    folder: Path
    title: str

    @property
    def is_started(self) -> bool:
        return (self.folder / "config.yaml").exists()

    @property
    def is_finished(self) -> bool:
        return (self.folder / "summary.json").exists()


@dataclass(frozen=True)
class RunOutcome:
    """How a run ended. With neither a `note` nor an `error`, it was stopped."""

    note: str = ""
    error: str = ""
    warned: list[str] = field(default_factory=list)


def make_pool(world: World, workers: int | None, runs: int) -> Pool:
    """The ranks, or as many local workers as have something to do."""
    return world.pool(max(1, min(len(world.pool(workers).ranks), runs)), isolated=True)


def dispatch(
    pool: Pool, plans: Sequence[PlannedRun], folder: Path, quiet: bool
) -> list[RunOutcome]:
    """Each run's outcome. After a stop signal, raises `Interrupted` once the runs are saved."""
    stop = _StopFile(folder / ".esgrad-stop")
    stop.path.unlink(missing_ok=True)
    outcomes = [RunOutcome()] * len(plans)
    with closing(pool), stop.made_by_signals() as received:
        if plans:
            pool.start(None, isolated=True)
            for index, reply in pool.replies(_Train(stop), plans):
                if isinstance(reply, Failure):
                    reply = RunOutcome(error=str(reply).strip())
                outcomes[index] = reply
                if not quiet and (reply.note or reply.error):
                    said = reply.note or f"FAILED: {reply.error.splitlines()[0]}"
                    place = f"{index + 1:>{len(str(len(plans)))}}/{len(plans)}"
                    print(f"[{place}] {plans[index].title}: {said}", flush=True)
    stopped = stop.path.exists()
    stop.path.unlink(missing_ok=True)
    for message in dict.fromkeys(message for outcome in outcomes for message in outcome.warned):
        warnings.warn(message, stacklevel=2)
    if stopped or received:
        raise Interrupted(received[0] if received else signal.SIGTERM)
    return outcomes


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
class _Train:
    """A subprocess's job."""

    stop: _StopFile

    def run(self, _context: None, _chunk: range, plans: Sequence[PlannedRun]) -> RunOutcome:
        planned = plans[0]
        if self.stop.path.exists():
            return RunOutcome()
        place: dict[str, Any] = {"resume" if planned.is_started else "out": str(planned.folder)}
        start = time.monotonic()
        with self.stop.turned_into_signals(), warnings.catch_warnings(record=True) as caught:
            try:
                result = train(replace(planned.config, **place), World(alone=True))
            except KeyboardInterrupt as error:
                return RunOutcome(error="" if self.stop.path.exists() else str(error))
            except (InputError, RunError) as error:
                return RunOutcome(error=str(error))
        note = f"{result.generations:,} generations, {time.monotonic() - start:.1f} s"
        if result.final_return is not None:
            note += f", final return {result.final_return:.1f} ({REFERENCE_ENGINE})"
        return RunOutcome(note, warned=list(dict.fromkeys(str(each.message) for each in caught)))

    def describe(self, chunk: range) -> str:
        return f"run {chunk.start + 1}"
