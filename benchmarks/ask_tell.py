"""The cost of `ask` and `tell` alone, on one core, beside evosax."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import esgrad
from benchmarks.report import ABSENT, installed, number, spread, table
from benchmarks.timing import Options, in_turns, pinned, rate, speedups, timed

POPSIZE = 64
ESTIMATORS = ("glr", "trrg")


def section(options: Options) -> Iterator[str]:
    sizes = options.size((10**3, 10**4, 10**5, 10**6), (10**3, 10**4))
    with pinned(1):
        rows = [
            _compare(size, max(1, options.size(200_000, 20_000) // size), options.size(3, 1))
            for size in sizes
        ]
    yield (
        f"Milliseconds for an `ask` and a `tell` of {POPSIZE} points, with Adam and centred ranks, "
        "on one core, by CPU time. esgrad works in float64 and evosax's `Open_ES`, whose method "
        "is `glr`, in float32."
    )
    yield table(["D", *ESTIMATORS, "evosax", *(f"{name}'s speed is" for name in ESTIMATORS)], rows)


def _compare(size: int, generations: int, repeats: int) -> list[str]:
    fitness = np.random.default_rng(0).standard_normal(POPSIZE)
    loops = {name: _ask_and_tell(size, fitness, name) for name in ESTIMATORS}
    if installed("evosax"):
        from benchmarks.jax_peer import ask_and_tell

        loops["evosax"] = ask_and_tell(size, fitness)
    contenders = {name: partial(timed, loop, generations) for name, loop in loops.items()}
    timings = in_turns(contenders, repeats)
    row = [f"{size:,}", *(number(1000 / rate(each)) for each in timings.values())]
    if "evosax" not in timings:
        return [*row, ABSENT]
    return [*row, *(spread(speedups(timings[name], timings["evosax"])) for name in ESTIMATORS)]


def _ask_and_tell(size: int, fitness: np.ndarray, estimator: str) -> Callable[[int], int]:
    es = esgrad.ES(np.zeros(size), estimator=estimator, popsize=POPSIZE, shaping="rank")

    def run(generations: int) -> int:
        for _ in range(generations):
            es.ask()
            es.tell(fitness)
        return generations

    run(1)  # Tables and lazy imports are start-up, as compiling is for evosax.
    return run
