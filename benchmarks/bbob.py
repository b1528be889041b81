"""`minimize` with no tuning, beside `cma.fmin2` with restarts, on the 24 functions of BBOB.

The figures are counts, so they do not depend on the machine's load.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import esgrad
from benchmarks.report import ABSENT, installed, table
from benchmarks.timing import Options

TARGETS = np.logspace(2, -8, 51)
"""COCO's own: distances from the optimal value."""
SIGMA = 2.0
"""A fifth of the range in which the optima lie, as `cma` advises."""
GROUPS = {
    "separable": range(1, 6),
    "moderate": range(6, 10),
    "ill-conditioned": range(10, 15),
    "multimodal": range(15, 20),
    "weak structure": range(20, 25),
}


class _FinishedError(Exception):
    """Ends a solver from outside, so that each has exactly the same budget."""


class Problem:
    """A BBOB function that remembers how near the optimal value it has been."""

    def __init__(self, function: int, size: int, instance: int, budget: int) -> None:
        import cocoex

        self._f = cocoex.BareProblem("bbob", function, size, instance)
        self.size, self.budget, self.seed = size, budget, 100 * instance + function
        self.used, self.gap = 0, np.inf

    def __call__(self, points: Any) -> np.ndarray:
        values = np.array([self._f(point) for point in points[: self.budget - self.used]])
        self.used += len(values)
        self.gap = min(self.gap, values.min() - self._f.best_value())
        if self.used == self.budget or self.gap <= TARGETS[-1]:
            raise _FinishedError
        return values


def _minimize(problem: Problem) -> None:
    start = np.zeros(problem.size)
    esgrad.minimize(problem, start, max_evaluations=problem.budget, seed=problem.seed)


def _fmin2(problem: Problem) -> None:
    """Active CMA-ES with restarts that double the population, each from a random point."""
    import cma

    rng, starts = np.random.default_rng(problem.seed), [np.zeros(problem.size)]
    cma.fmin2(
        None,
        lambda: starts.pop() if starts else rng.uniform(-4, 4, problem.size),
        SIGMA,
        {"seed": problem.seed, "verbose": -9},
        parallel_objective=lambda points: problem(points).tolist(),
        restarts=9,
    )


SOLVERS: dict[str, Callable[[Problem], None]] = {
    "`minimize`": _minimize,
    f"`cma.fmin2`, `sigma0={SIGMA:g}`": _fmin2,
}


def shares(
    solver: Callable[[Problem], None], size: int, instances: Sequence[int], budget: int
) -> np.ndarray:
    """The share of the targets that it reaches, `(24, instances)`."""
    reached = np.zeros((24, len(instances)))
    for function, column in np.ndindex(reached.shape):
        problem = Problem(function + 1, size, instances[column], budget)
        with suppress(_FinishedError), warnings.catch_warnings(action="ignore"):
            solver(problem)
        reached[function, column] = np.mean(problem.gap <= TARGETS)
    return reached


def section(options: Options) -> Iterator[str]:
    if not installed("coco-experiment"):
        yield f"coco-experiment is {ABSENT}."
        return
    each, rows = options.size(1000, 20), []
    for size, instances in options.size({10: (1, 2, 3, 4, 5), 40: (1,)}, {10: (1,)}).items():
        with threadpool_limits(1):
            results = {name: shares(s, size, instances, each * size) for name, s in SOLVERS.items()}
        peer = list(results.values())[-1]
        for name, reached in results.items():
            groups = [reached[np.array(group) - 1].mean() for group in GROUPS.values()]
            cells = [f"{share:.3f}" for share in (reached.mean(), *groups)]
            lead = "" if reached is peer else _lead(reached - peer)
            rows.append([str(size), str(len(instances)), name, cells[0], lead, *cells[1:]])
    yield (
        f"The share of BBOB's {len(TARGETS)} targets, from 100 to 1e-8 above the optimal value, "
        f"that is reached in {each:,}·D evaluations. All start at 0, and none is told the bounds. "
        "The lead's standard error is that of repeating the same 24 functions."
    )
    yield table(["D", "instances", "solver", "all", "lead", *GROUPS], rows)


def _lead(differences: np.ndarray) -> str:
    if differences.shape[1] == 1:
        return f"{differences.mean():+.3f}"
    error = np.sqrt(differences.var(axis=1, ddof=1).mean() / differences.size)
    return f"{differences.mean():+.3f} ± {error:.3f}"


if __name__ == "__main__":
    print(*section(Options()), sep="\n\n")
