"""Many ranks: `train` beside a plain mpi4py loop, with episodes that sleep.

python -m benchmarks.ranks [RANKS ...]
"""

import json
import math
import os
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import esgrad
from benchmarks import cluster_model as model
from benchmarks.probe import launch, mpirun
from benchmarks.report import ABSENT, number, spread, table
from benchmarks.sleeper import EVEN_SECONDS, UNEVEN_SECONDS
from benchmarks.timing import Options, pinned

EPISODES_A_RANK, SIZE = 8, model.SIZE
TURN = 10
"""Generations, of which `train` evaluates one."""
KINDS = {"even": (EVEN_SECONDS, EVEN_SECONDS), "uneven": UNEVEN_SECONDS}


def section(options: Options) -> Iterator[str]:
    if mpirun():
        yield from compare(options.size((8, 32, 64, 128), (2,)), options.size(5, 1))
    else:
        yield f"mpirun is {ABSENT}."


def compare(counts: Sequence[int], repeats: int) -> Iterator[str]:
    yield (
        f"Milliseconds a generation on two cores, in turns of {TURN}, with {EPISODES_A_RANK} "
        f"episodes a rank and {SIZE:,} parameters. An even episode sleeps 10 ms, and an uneven one "
        "from 1 to 20. `train` has its default keys, so it also evaluates and logs, and each rank "
        "plays in a subprocess. The model is that of large jobs, for even episodes on ranks that "
        "share two cores."
    )
    rows, near, busy = [], model.local_link(), _cpu_seconds_a_rank()
    for ranks in counts:
        rows.append([str(ranks)])
        for turns in measure(ranks, repeats).values():
            rows[-1] += [number(1e3 * median(each)) for each in zip(*turns, strict=True)]
            rows[-1].append(spread([ours / plain for ours, plain in turns]))
        rows[-1].append(number(1e3 * modelled(ranks, near, busy)))
    columns = [f"{k}: {c}" for k in KINDS for c in ("train", "plain loop", "ratio")]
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


def measure(ranks: int, repeats: int) -> dict[str, list[list[float]]]:
    """For each kind of episode and each turn: seconds a generation for `train` and for the loop."""
    with TemporaryDirectory() as folder, pinned(2):
        os.mkfifo(Path(folder, "cues"))
        return json.loads(launch(["-m", "benchmarks.ranks", "--as-rank", folder, repeats], ranks))


def plain_loop(comm: Any, turn: int) -> float:
    """Seconds a generation of ES with fixed shares, one all-gather and one all-reduce."""
    mean, own = np.zeros(SIZE), slice(comm.rank * EPISODES_A_RANK, None)
    returns, gradient, stamps = np.empty(comm.size * EPISODES_A_RANK), np.empty(SIZE), []
    shortest, longest = KINDS[_kind(turn)]
    for generation in range(1 + TURN):  # The first is not timed: the ranks wake up during it.
        rng = np.random.default_rng([turn, generation, comm.rank])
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
    return (stamps[-1] - stamps[0]) / TURN


def _kind(turn: int) -> str:
    return list(KINDS)[turn % 2]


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


def _as_rank(folder: Path, repeats: int) -> None:
    """One run of `train`, which pauses after each turn while all ranks run the plain loop."""
    from mpi4py import MPI

    comm, switch, turns = MPI.COMM_WORLD, folder / "uneven", range(1 + 2 * repeats)
    cues = os.open(folder / "cues", os.O_RDWR)
    seconds: dict[str, list[list[float]]] = {kind: [] for kind in KINDS}
    start = time.perf_counter()

    def give_way(progress: esgrad.Progress) -> None:
        nonlocal start
        if progress.generation % TURN:
            return
        turn, ours = progress.generation // TURN - 1, (time.perf_counter() - start) / TURN
        os.write(cues, bytes(comm.size - 1))
        plain = plain_loop(comm, turn)
        if turn:  # The first has the start-up.
            seconds[_kind(turn)].append([ours, plain])
        if _kind(turn + 1) == "uneven":
            switch.touch()
        else:
            switch.unlink()
        start = time.perf_counter()

    def follow() -> None:
        for turn in turns:
            os.read(cues, 1)  # Waiting in MPI would take the cores from `train`.
            plain_loop(comm, turn)

    following = ThreadPoolExecutor(1).submit(follow) if comm.rank else None
    esgrad.run(**_keys(comm.size, folder), generations=TURN * len(turns), callbacks=give_way)
    if following:
        following.result()
    else:
        print(json.dumps(seconds))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--as-rank"]:
        _as_rank(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        print(*compare([int(word) for word in sys.argv[1:]] or (8, 32, 64, 128), 5), sep="\n\n")
