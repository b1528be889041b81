"""Many ranks: `train` beside a plain mpi4py loop, with episodes that sleep.

python -m benchmarks.ranks [RANKS ...]
"""

import json
import math
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import esgrad
from benchmarks import cluster_model as model
from benchmarks.probe import launch, mpirun
from benchmarks.report import ABSENT, number, table
from benchmarks.sleeper import EVEN_SECONDS, UNEVEN_SECONDS
from benchmarks.timing import Options, pinned

EPISODES_A_RANK, SIZE = 8, model.SIZE
_WARM_UP = 2


def section(options: Options) -> Iterator[str]:
    if mpirun():
        yield from compare(options.size((8, 32, 64, 128), (2,)), options.size(30, 2))
    else:
        yield f"mpirun is {ABSENT}."


def compare(counts: Sequence[int], generations: int) -> Iterator[str]:
    yield (
        f"Milliseconds a generation on two cores, as the mean of {generations}, with "
        f"{EPISODES_A_RANK} episodes a rank and {SIZE:,} parameters. An even episode sleeps 10 ms, "
        "and an uneven one from 1 to 20. `train` has its default keys, so it also evaluates and "
        "logs, and each rank plays in a subprocess. The loop runs before and after it. The model "
        "is that of large jobs, for even episodes on ranks that share two cores."
    )
    rows, near, busy = [], model.local_link(), _cpu_seconds_a_rank()
    for ranks in counts:
        seconds = measure(ranks, generations)
        rows.append([str(ranks)])
        for ours, plain in zip(seconds["train"], seconds["plain"], strict=True):
            rows[-1] += [number(1e3 * ours), number(1e3 * plain), f"{number(ours / plain)}×"]
        rows[-1].append(number(1e3 * modelled(ranks, near, busy)))
    columns = [f"{k}: {c}" for k in ("even", "uneven") for c in ("train", "plain loop", "ratio")]
    yield table(["ranks", *columns, "model"], rows)


def modelled(ranks: int, near: model.Link, busy: float) -> float:
    """Seconds a generation, if a rank's episodes take `busy` seconds of CPU, sleep aside."""
    popsize, cores = ranks * EPISODES_A_RANK, min(ranks, 2)
    keys = {"env": "BipedalWalker", "popsize": popsize}
    # A rank and its subprocess each pass on the order, and then the report.
    bursts = np.full(EPISODES_A_RANK + 1, busy / (EPISODES_A_RANK + 1))
    bursts[[0, -1]] += near.round_trip / 2
    generation = model.Generation(
        model.serial_seconds(keys, ranks),
        model.message_seconds(1, ranks, EPISODES_A_RANK, near, near),
        model.sharing_cores(ranks, cores, bursts.tolist(), EVEN_SECONDS),
        model.sum_seconds(popsize // 2 // cores, "glr", "float64", draw=ranks > cores),
    )
    # Every tenth generation is evaluated, on 32 episodes.
    evaluation = math.ceil(32 / ranks) * EVEN_SECONDS + 32 * busy / EPISODES_A_RANK / cores
    return sum(generation) + (evaluation + generation.messages / 2) / 10


def _cpu_seconds_a_rank() -> float:
    """Of one rank's episodes, played in this process."""
    stamps: list[float] = []
    with TemporaryDirectory() as folder:
        keys = _keys(1, Path(folder)) | {"workers": 1, "generations": 21, "eval_every": 0}
        esgrad.run(**keys, callbacks=lambda _: stamps.append(time.thread_time()))
    serial = model.serial_seconds({"env": "BipedalWalker", "popsize": 64}, 2)
    return float(np.median(np.diff(stamps))) - serial


def measure(ranks: int, generations: int) -> dict[str, list[float]]:
    """Seconds a generation for `train` and for the `plain` loop: even, then uneven."""
    with TemporaryDirectory() as folder, pinned(2):
        words = ["-m", "benchmarks.ranks", "--as-rank", folder, generations]
        return json.loads(launch(words, ranks))


def plain_loop(comm: Any, generations: int, shortest: float, longest: float) -> float:
    """Seconds a generation of ES with fixed shares, one all-gather and one all-reduce."""
    mean, own = np.zeros(SIZE), slice(comm.rank * EPISODES_A_RANK, None)
    returns, gradient, stamps = np.empty(comm.size * EPISODES_A_RANK), np.empty(SIZE), []
    for generation in range(_WARM_UP + generations):
        rng = np.random.default_rng([generation, comm.rank])
        noise = rng.standard_normal((EPISODES_A_RANK // 2, SIZE))
        noise, values = np.concatenate((noise, -noise)), np.empty(EPISODES_A_RANK)
        for i, point in enumerate(mean + 0.1 * noise):
            time.sleep(rng.uniform(shortest, longest))
            values[i] = point[0]
        _wait(comm.Iallgather(values, returns))
        utilities = returns.argsort().argsort() / returns.size - 0.5
        share = np.einsum("i,ij->j", utilities[own][:EPISODES_A_RANK], noise)
        _wait(comm.Iallreduce(share, gradient))
        mean += 0.01 * gradient / returns.size
        stamps.append(time.perf_counter())
    return (stamps[-1] - stamps[_WARM_UP - 1]) / generations


def _wait(request: Any) -> None:
    nap = 2e-4
    while not request.Test():
        time.sleep(nap)
        nap = min(1.5 * nap, 1e-3)


def _keys(ranks: int, folder: Path) -> dict[str, Any]:
    return {
        "env": "benchmarks.sleeper:Sleeper",
        "env_kwargs": {"switch": str(folder / "uneven")},
        "hidden": [40, 40],
        "popsize": ranks * EPISODES_A_RANK,
        "final_episodes": 0,
        "out": folder / "run",
        "quiet": True,
    }


def _train(ranks: int, folder: Path, generations: int) -> list[float]:
    switch, stamps, each = folder / "uneven", [], _WARM_UP + generations

    def watch(progress: esgrad.Progress) -> None:
        stamps.append(time.perf_counter())
        if progress.generation == each:
            switch.touch()

    esgrad.run(**_keys(ranks, folder), generations=2 * each, callbacks=watch)
    halves = (stamps[:each], stamps[each:]) if stamps else ()
    return [(half[-1] - half[_WARM_UP - 1]) / generations for half in halves]


def _as_rank(folder: Path, generations: int) -> None:
    from mpi4py import MPI

    comm, kinds = MPI.COMM_WORLD, ((EVEN_SECONDS, EVEN_SECONDS), UNEVEN_SECONDS)
    before = [plain_loop(comm, generations, *kind) for kind in kinds]
    ours = _train(comm.size, folder, generations)
    after = [plain_loop(comm, generations, *kind) for kind in kinds]
    if comm.rank == 0:
        print(json.dumps({"train": ours, "plain": np.mean([before, after], axis=0).tolist()}))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--as-rank"]:
        _as_rank(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        print(*compare([int(word) for word in sys.argv[1:]] or (8, 32, 64, 128), 30), sep="\n\n")
