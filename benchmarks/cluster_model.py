"""A model of a generation on many ranks, from parts that one small machine can measure.

A generation is rank 0's own work, two rounds of messages along the longest branch of the real
tree, the slowest rank's episodes, and a rank's share of the gradient. None of them overlap.
"""

import heapq
import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from esgrad.algorithms.searches.population import Noise, PartialSum, Population
from esgrad.algorithms.sums import TreeSum
from esgrad.config.resolve import resolve
from esgrad.estimators import make_estimator
from esgrad.evaluation.jobs import EpisodeJob, Sampling
from esgrad.experiment.training import train
from esgrad.parallel.local import LocalPool
from esgrad.parallel.mailbox import nap_after
from esgrad.parallel.pool import Pool
from esgrad.parallel.tree import subtrees
from esgrad.parallel.world import World
from esgrad.rollout.engine import Outcomes

SIZE = 2804
_EPISODE_BYTES = 8 + 25 + 4
"""Its seed, its outcome, and half of its pair's coefficient."""
_MOMENT_BYTES = 256 * 2 * 24 * 8


class Link(NamedTuple):
    """The seconds that an order and its report take."""

    round_trip: float
    sender: float
    """The CPU time that each further branch costs the sender."""
    a_byte: float


class Generation(NamedTuple):
    """Seconds."""

    serial: float
    messages: float
    episodes: float
    gradient: float


@dataclass(frozen=True)
class _Echo:
    mean: np.ndarray
    answer_bytes: int

    def run(self, context: Any, chunk: range) -> np.ndarray:
        return np.zeros(self.answer_bytes, np.uint8)

    def describe(self, chunk: range) -> str:
        return "the echo"


def measure_link(pool: Pool) -> Link:
    """From the root to workers 1 to 3, which must be its branches."""

    def exchange(workers: list[int], answer_bytes: int) -> tuple[float, float]:
        job = _Echo(np.zeros(SIZE, np.float32), answer_bytes)
        time.sleep(0.002)  # As between two rounds, the caches and the other end go cold.
        wall, cpu = time.perf_counter(), time.thread_time()
        pool.run_on_each(job, workers)
        return time.perf_counter() - wall, time.thread_time() - cpu

    kinds = ([1], 8), ([1, 2, 3], 8), ([1], 2**17)
    times = np.median([[exchange(*kind) for kind in kinds] for _ in range(200)], axis=0)
    (round_trip, one), (_, three), (large, _) = times.tolist()
    return Link(round_trip, (three - one) / 2, max(0.0, large - round_trip) / 2**17)


def local_link() -> Link:
    with closing(LocalPool(4)) as pool:
        pool.start(None)
        return measure_link(pool)


def relay_seconds(
    members: range, ranks_each: int, episodes: int, link: Link, nap: float = 0
) -> float:
    """Both rounds, from the first of `members` to the farthest, for `episodes` a rank."""
    if not (branches := subtrees(members)):
        return 0.0
    moved = (len(members) - 1) * ranks_each * episodes * _EPISODE_BYTES
    moved += sum(8 * SIZE * (1 + math.log2(len(branch) * ranks_each)) for branch in branches)
    own = 2 * (link.round_trip + (len(branches) - 1) * link.sender + nap) + moved * link.a_byte
    return own + relay_seconds(max(branches, key=len), ranks_each, episodes, link, nap)


class _OwnWorld(Pool, World):
    """A pool that `train` can be given."""

    def pool(self, workers: int | None = None, isolated: bool = False) -> Pool:
        return self


class Recorder(_OwnWorld):
    """Keeps the episodes' lengths in each generation, and the CPU time of playing them."""

    def __init__(self) -> None:
        super().__init__()
        self.lengths: list[np.ndarray] = []
        self.cpu_seconds = 0.0

    def run(self, job: Any, *arguments: Any) -> Any:
        start = time.thread_time()
        outcomes = super().run(job, *arguments)
        if isinstance(job.source, Population):
            self.cpu_seconds += time.thread_time() - start
            self.lengths.append(outcomes.lengths)
        return outcomes


class _Absent(_OwnWorld):
    """Ranks that answer at once, with random returns, so that only rank 0's own work is left."""

    def __init__(self, ranks: int) -> None:
        super().__init__()
        self.ranks = self.one_a_core = range(ranks)
        self._outcomes: Outcomes | None = None

    def run(self, job: Any, count: int, *_: Any) -> Any:
        if not isinstance(job, EpisodeJob):
            return TreeSum([(0, PartialSum(np.ones(SIZE), 1.0, None))])
        if self._outcomes is None:
            returns, steps = np.random.default_rng(0).normal(size=count), np.ones(count, int)
            sample = np.ones((*Sampling.of(count, 24), 24), np.float32)
            self._outcomes = Outcomes(returns, steps, returns > 0, returns, sample)
        return self._outcomes


def serial_seconds(keys: dict[str, Any], ranks: int) -> float:
    """The CPU time of a generation of the real training loop, without the workers' part."""
    stamps: list[float] = []
    with TemporaryDirectory() as out:
        keys = keys | {"generations": 8, "eval_every": 0, "final_episodes": 0, "target": None}
        config = resolve(keys | {"out": out, "quiet": True})
        train(config, _Absent(ranks), [lambda _: stamps.append(time.thread_time())])
    return median(np.diff(stamps))


def lane_steps(lengths: Sequence[int], lanes: int) -> int:
    """The steps of a kernel that refills each lane as its episode ends."""
    ends = [0] * lanes
    for length in lengths:
        heapq.heapreplace(ends, ends[0] + length)
    return max(ends)


def slowest_of(ranks: int, pairs: np.ndarray, each: int, lanes: int) -> float:
    """The `lane_steps` of the slowest rank, if each plays a random `each` // 2 of `pairs`."""
    shares = np.random.default_rng(0).choice(pairs, (ranks, each // 2)).reshape(ranks, each)
    return max(lane_steps(share, lanes) for share in shares.tolist())


def message_seconds(
    hosts: int, ranks_a_host: int, episodes: int, near: Link, far: Link, quiet: float = 0
) -> float:
    """`quiet` is how long a host has been waiting, which sets the naps between its polls."""
    between_hosts = relay_seconds(range(hosts), ranks_a_host, episodes, far, nap_after(quiet))
    on_a_host = relay_seconds(range(ranks_a_host), 1, episodes, near)
    # The last hop is from a rank to its own worker.
    return between_hosts + on_a_host + 2 * near.round_trip + _MOMENT_BYTES * near.a_byte


def sum_seconds(pairs: int, estimator: str, dtype: str, draw: bool) -> float:
    """To weigh the noise of so many pairs, and with `draw` to draw it again first."""
    seconds, coefficients = [], np.ones((pairs, 2))
    for generation in range(9):
        noise = Noise(make_estimator(estimator), 0, generation, pairs, SIZE, dtype=dtype)
        if not draw:
            noise.sum_here(coefficients)
        start = time.thread_time()
        noise.sum_here(coefficients)
        seconds.append(time.thread_time() - start)
    return median(seconds)


def sharing_cores(ranks: int, cores: int, bursts: Sequence[float], sleep: float) -> float:
    """Seconds until all ranks have had their `bursts` of CPU, with a sleep between each two."""
    ready, free, end = [(0.0, 0)] * ranks, [0.0] * cores, 0.0
    while ready:
        time_ready, burst = heapq.heappop(ready)
        done = max(time_ready, free[0]) + bursts[burst]
        heapq.heapreplace(free, done)
        end = max(end, done)
        if burst + 1 < len(bursts):
            heapq.heappush(ready, (done + sleep, burst + 1))
    return end
