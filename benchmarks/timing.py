"""How a figure is taken: on pinned cores, in turns, as a median."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    quick: bool = False
    policy: Path = Path("walker")

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full


@dataclass(frozen=True)
class Timing:
    """So much work, which for rollouts is steps of live episodes, took so long."""

    work: int
    seconds: float

    @property
    def rate(self) -> float:
        return self.work / self.seconds

    def __sub__(self, earlier: "Timing") -> "Timing":
        return Timing(self.work - earlier.work, self.seconds - earlier.seconds)


def timed(job: Callable[..., int], *arguments: Any) -> Timing:
    """The work that `job` returns, and the CPU time of all this process's threads.

    On one idle core that is the wall time, and other programs disturb it far less.
    """
    start = time.process_time()
    work = job(*arguments)
    return Timing(int(work), time.process_time() - start)


def in_turns(contenders: Mapping[str, Callable[[], T]], repeats: int) -> dict[str, list[T]]:
    """Each contender's results. They take turns, so that a slow spell falls on all alike."""
    results: dict[str, list[T]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, contender in contenders.items():
            results[name].append(contender())
    return results


def rate(timings: list[Timing]) -> float:
    return median(timing.rate for timing in timings)


def speedups(ours: list[Timing], theirs: list[Timing]) -> list[float]:
    """One ratio of rates for each turn."""
    return [our.rate / their.rate for our, their in zip(ours, theirs, strict=True)]


@contextmanager
def pinned(cores: int) -> Iterator[None]:
    """Keep this thread, and the threads and processes that it starts, on the same few cores.

    JAX and EnvPool must start inside, since that is when they make their threads.
    """
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed, key=lambda cpu: (_is_second_thread(cpu), cpu))[:cores])
    try:
        with threadpool_limits(1):
            yield
    finally:
        os.sched_setaffinity(0, allowed)


def _is_second_thread(cpu: int) -> bool:
    """Two hardware threads of one core are not two cores."""
    path = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
    return path.exists() and path.read_text().replace("-", ",").split(",")[0].strip() != str(cpu)
