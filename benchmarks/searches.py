"""The evaluations that each search needs, beside evosax's with the same settings.

The figures are counts, so they do not depend on the machine's load.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import esgrad
from benchmarks.report import ABSENT, command_line, installed, table
from benchmarks.timing import Options

SIZE = 10
Function = Callable[[np.ndarray], np.ndarray]

FUNCTIONS: dict[str, tuple[Function, float]] = {
    "sphere": (lambda x: (x**2).sum(axis=1), 3.0),
    "ellipsoid": (lambda x: x**2 @ np.geomspace(1, 1e6, SIZE), 3.0),
    "Rosenbrock": (
        lambda x: (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1),
        0.0,
    ),
}
"""Each with the value of every coordinate at the start."""

# ARS and PGPE take steps of a fixed length, so they are asked for less.
CASES: dict[str, tuple[float, float, dict[str, Any]]] = {
    "xnes": (1.0, 1e-8, {"popsize": 10}),
    "crfmnes": (1.0, 1e-8, {"popsize": 10}),
    "cem": (1.0, 1e-8, {"popsize": 32, "elite": 0.5, "eta_sigma": 0.1}),
    "ars": (0.03, 1e-2, {"popsize": 32, "lr": 0.02}),
    "pgpe": (1.0, 1e-2, {"popsize": 32, "lr": 0.01}),
}
"""sigma, the value to reach, and the other settings, which both libraries are given."""


def section(options: Options) -> Iterator[str]:
    seeds, budget, rows = range(options.size(5, 1)), options.size(50_000, 1000), []
    for name, (sigma, target, settings) in CASES.items():
        runners = [partial(_ours, name, sigma, settings)]
        if installed("evosax"):
            from benchmarks.jax_peer import peer_search

            runners.append(peer_search(name, SIZE, sigma, settings))
        for label, (f, start) in FUNCTIONS.items():
            x0, most = np.full(SIZE, start), budget // settings["popsize"]
            with threadpool_limits(1), np.errstate(all="ignore"):
                counts = [
                    np.array([_evaluations(islice(run(f, x0, s), most), target) for s in seeds])
                    for run in runners
                ]
            case = command_line({"sigma": sigma, **settings})
            rows.append([f"`{name}`", case, label, f"{target:g}", *_cells(counts)])
    yield (
        f"The median evaluations until a point reaches the value, at D = {SIZE}, in float64. In "
        f"brackets are the runs, of {len(seeds)}, that did so within {budget:,}. evosax has no "
        "cross-entropy method, but its `SimpleES` is the same update."
    )
    yield table(["search", "settings", "f", "value", "esgrad", "evosax", "ratio"], rows)


def _ours(
    name: str, sigma: float, settings: dict[str, Any], f: Function, x0: np.ndarray, seed: int
) -> Iterator[np.ndarray]:
    search = esgrad.make_search(name, x0, sigma, seed=seed, **settings)
    with suppress(esgrad.RunError):
        while True:
            values = f(search.ask())
            search.tell(-values)
            yield values


def _evaluations(generations: Iterator[np.ndarray], target: float) -> float:
    for count, values in enumerate(generations, 1):
        if values.min() <= target:
            return count * len(values)
        if not np.isfinite(values).any():
            break
    return np.inf


def _cells(counts: list[np.ndarray]) -> list[str]:
    medians = [np.median(each) for each in counts]
    cells = [
        f"{'–' if np.isinf(median) else f'{median:,.0f}'} ({np.isfinite(each).sum()})"
        for median, each in zip(medians, counts, strict=True)
    ]
    if len(counts) == 1:
        return [*cells, ABSENT, ""]
    return [*cells, f"{medians[0] / medians[1]:.2f}" if np.isfinite(medians).all() else ""]


if __name__ == "__main__":
    print(*section(Options()), sep="\n\n")
