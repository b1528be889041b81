"""The cost of `ask` and `tell` alone, on one core, beside evosax."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import esgrad
from benchmarks.report import ABSENT, installed, number, spread, table
from benchmarks.timing import Options, in_turns, pinned, rate, speedups, timed

POPSIZE = 64
ESTIMATORS = ("glr", "trrg")
PRECISIONS = ("float32", "float64")


def section(options: Options) -> Iterator[str]:
    sizes = options.size((10**3, 10**4, 10**5, 10**6), (10**3, 10**4))
    numbers = options.size(200_000, 20_000)
    with pinned(1):
        rows = [
            _compare(size, dtype, max(1, numbers // size), options.size(3, 1))
            for dtype in PRECISIONS
            for size in sizes
        ]
    yield (
        f"Milliseconds for an `ask` and a `tell` of {POPSIZE} points, with Adam and centred ranks, "
        "on one core, by CPU time. evosax's `Open_ES`, whose method is `glr`, works in the same "
        "precision."
    )
    speeds = (f"{name}'s speed is" for name in ESTIMATORS)
    yield table(["precision", "D", *ESTIMATORS, "evosax", *speeds], rows)


def _compare(size: int, dtype: str, generations: int, repeats: int) -> list[str]:
    fitness = np.random.default_rng(0).standard_normal(POPSIZE)
    loops = {name: _ask_and_tell(size, dtype, fitness, name) for name in ESTIMATORS}
    if installed("evosax"):
        from benchmarks.jax_peer import ask_and_tell

        loops["evosax"] = ask_and_tell(size, dtype, fitness)
    contenders = {name: partial(timed, loop, generations) for name, loop in loops.items()}
    timings = in_turns(contenders, repeats)
    row = [dtype, f"{size:,}", *(number(1000 / rate(each)) for each in timings.values())]
    if "evosax" not in timings:
        return [*row, ABSENT]
    return [*row, *(spread(speedups(timings[name], timings["evosax"])) for name in ESTIMATORS)]


def _ask_and_tell(
    size: int, dtype: str, fitness: np.ndarray, estimator: str
) -> Callable[[int], int]:
    es = esgrad.ES(np.zeros(size), 0.1, estimator, popsize=POPSIZE, shaping="rank", dtype=dtype)

    def run(generations: int) -> int:
        for _ in range(generations):
            es.ask()
            es.tell(fitness)
        return generations

    run(1)  # Tables and lazy imports are start-up, as compiling is for evosax.
    return run
