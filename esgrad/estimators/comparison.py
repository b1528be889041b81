"""`compare`: which estimator is best for a problem, at an equal number of evaluations."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esgrad.checks import whole
from esgrad.distributions import Distribution
from esgrad.errors import InputError
from esgrad.estimators.api import gradient
from esgrad.estimators.base import Estimator, generator
from esgrad.estimators.controls import exact_part
from esgrad.estimators.cost import Function
from esgrad.estimators.registry import build
from esgrad.estimators.terms import Key
from esgrad.tables import format_table

Entry = str | Estimator | Mapping[str, Any]


@dataclass(frozen=True)
class Performance:
    """How one estimator did on one parameter.

    Attributes:
        estimator: its label.
        parameter: the name of the parameter.
        evaluations: the points that one estimate took.
        variance: of one estimate, summed over the parameter's entries.
        variance_error: the standard error of `variance`.
        bias: the distance of the mean estimate from the exact gradient, if that was given.
        bias_noise: the root-mean-square `bias` that an unbiased estimator shows by chance.
        seconds: the median time of one estimate of all its parameters, f included.
    """

    estimator: str
    parameter: Key
    evaluations: int
    variance: float
    variance_error: float
    bias: float | None
    bias_noise: float
    seconds: float


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. Print it, plot it, or index it: `result["trrg", "loc"].variance`."""

    rows: tuple[Performance, ...]

    def __iter__(self) -> Iterator[Performance]:
        return iter(self.rows)

    def __getitem__(self, key: tuple[str, Key]) -> Performance:
        table = {(row.estimator, row.parameter): row for row in self.rows}
        if key not in table:
            raise KeyError(f"{key!r} is not one of {list(table)}")
        return table[key]

    def __repr__(self) -> str:
        header = ["parameter", "estimator", "evaluations", "variance", "±", "ms"]
        header += ["bias", "by chance"] if self.rows[0].bias is not None else []
        lines = [
            [
                *(str(parameter), row.estimator, str(row.evaluations)),
                *(f"{row.variance:.4g}", f"{row.variance_error:.2g}", f"{row.seconds * 1e3:.2f}"),
                *([] if row.bias is None else [f"{row.bias:.2g}", f"{row.bias_noise:.2g}"]),
            ]
            for parameter, rows in self._ranked().items()
            for row in rows
        ]
        return format_table(header, lines, words=2)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure with a row of panels for each parameter, saved if given a path."""
        try:
            from matplotlib.figure import Figure
        except ImportError as error:
            raise ImportError("plot() needs Matplotlib: pip install matplotlib") from error

        ranked = self._ranked()
        columns = ["variance", "seconds"] + (["bias"] if self.rows[0].bias is not None else [])
        height = 0.9 * len(ranked) + 0.3 * len(self.rows) + 0.3
        figure = Figure(figsize=(3.6 * len(columns), height), layout="constrained")
        grid = figure.subplots(len(ranked), len(columns), sharey="row", squeeze=False)
        for panels, (parameter, rows) in zip(grid, ranked.items(), strict=True):
            labels = [row.estimator for row in rows]
            for panel, column in zip(panels, columns, strict=True):
                values = [getattr(row, column) for row in rows]
                errors = [row.variance_error for row in rows] if column == "variance" else None
                panel.errorbar(values, labels, xerr=errors, fmt="o")
                if column == "bias":
                    panel.plot([row.bias_noise for row in rows], labels, "k|", label="by chance")
                    panel.legend()
                if 0 < 50 * min(values) < max(values):
                    panel.set_xscale("log")
                    panel.tick_params(which="minor", labelbottom=False)
                else:
                    panel.locator_params(axis="x", nbins=4)
                panel.set(xlabel=f"{column}, {parameter}", ylim=(len(rows) - 0.5, -0.5))
                panel.grid(alpha=0.3)
        if path is not None:
            figure.savefig(path, dpi=150)
        return figure

    def _ranked(self) -> dict[Key, list[Performance]]:
        ranked: dict[Key, list[Performance]] = {row.parameter: [] for row in self.rows}
        for row in sorted(self.rows, key=lambda row: row.variance):
            ranked[row.parameter].append(row)
        return ranked


def compare(
    f: Function,
    dist: Distribution,
    estimators: Sequence[str | Estimator] | Mapping[str, Entry],
    n: int = 1000,
    seed: Any = None,
    *,
    repeats: int = 100,
    exact: Mapping[Key, ArrayLike] | None = None,
    **options: Any,
) -> Comparison:
    """Repeat `gradient` with each estimator, and measure its variance, bias and time.

        print(compare(f, Normal([1, 2], 0.5), ["glr", "trrg", "pathwise"], n=100))

    Args:
        f: the function, as in `gradient`.
        dist: the distribution.
        estimators: names and objects, or a dict of them by label. A value in that dict may itself
            be a dict of arguments for `gradient`, such as {"estimator": "trrg", "c": 2}.
        n: the most points to evaluate for one estimate.
        seed: an integer or a NumPy generator. None gives fresh randomness.
        repeats: the estimates to make with each, so f sees n·repeats points for each.
        exact: the true gradient by parameter name, for the bias.
        **options: arguments of `gradient` for all of them, such as `wrt` and `grad`.
    """
    repeats, rng = whole("repeats", repeats, least=3), generator(seed)
    calls = {
        label: {"dist": dist, "n": n, **options, **entry}
        for label, entry in _entries(estimators).items()
    }
    # A first call of each finds bad input before the long part, and loads what is loaded lazily.
    for call in calls.values():
        for key, value in gradient(f, seed=rng, **call).grad.items():
            if exact is not None:
                exact_part(exact, key, np.shape(value))
    rows = []
    for label, call in calls.items():
        grads, seconds = [], []
        for _ in range(repeats):
            start = time.perf_counter()
            estimate = gradient(f, seed=rng, **call)
            seconds.append(time.perf_counter() - start)
            grads.append(estimate.grad)
        for key in estimate.grad:
            table = np.array([grad[key] for grad in grads])
            mean = table.mean(axis=0)
            squares = (
                ((table - mean) ** 2).reshape(repeats, -1).sum(axis=1) * repeats / (repeats - 1)
            )
            truth = None if exact is None else exact_part(exact, key, mean.shape)
            rows.append(
                Performance(
                    estimator=label,
                    parameter=key,
                    evaluations=estimate.evaluations,
                    variance=float(squares.mean()),
                    variance_error=float(squares.std(ddof=1) / np.sqrt(repeats)),
                    bias=None if truth is None else float(np.linalg.norm(mean - truth)),
                    bias_noise=float(np.sqrt(squares.mean() / repeats)),
                    seconds=float(np.median(seconds)),
                )
            )
    return Comparison(tuple(rows))


def _entries(estimators: object) -> dict[str, Mapping[str, Any]]:
    """The arguments for `gradient`, by label."""
    if isinstance(estimators, list | tuple):
        made = [build(estimator, {}) for estimator in estimators]
        names = [estimator.name for estimator in made]
        estimators = {e.name if names.count(e.name) == 1 else repr(e): e for e in made}
    if not isinstance(estimators, Mapping) or not estimators:
        raise InputError(f"estimators must be a list or a dict of estimators, got {estimators!r}.")
    return {
        str(label): entry if isinstance(entry, Mapping) else {"estimator": entry}
        for label, entry in estimators.items()
    }
