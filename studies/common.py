"""What the studies share: their command line, tables, verdicts, figures and an optimiser."""

import argparse
import inspect
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import esgrad
from esgrad.tables import format_table


@dataclass(frozen=True)
class Measured:
    """A number with its standard error."""

    value: float
    error: float

    @classmethod
    def mean(cls, samples: ArrayLike) -> "Measured":
        """The mean of independent samples."""
        x = np.asarray(samples, dtype=float)
        return cls(float(x.mean()), float(x.std(ddof=1) / np.sqrt(len(x))))

    def __str__(self) -> str:
        return f"{self.value:.4g} ± {self.error:.2g}"

    def __truediv__(self, other: "Measured") -> "Measured":
        ratio = self.value / other.value
        return Measured(ratio, np.hypot(self.error, ratio * other.error) / abs(other.value))

    def below(self, other: "Measured") -> bool | None:
        """Whether it is the smaller, or None if the two are within two standard errors."""
        gap = other.value - self.value
        return gap > 0 if abs(gap) > 2 * np.hypot(self.error, other.error) else None

    def matches(self, other: "Measured") -> bool:
        """Whether the two are within three standard errors."""
        return bool(abs(self.value - other.value) <= 3 * np.hypot(self.error, other.error))


def every(verdicts: Iterable[bool | None]) -> bool | None:
    """False if any verdict is, and otherwise None if any is undecided."""
    found = set(verdicts)
    return False if False in found else None if None in found else True


def row_variance(
    f: Callable, dist: esgrad.Distribution, batches: int, *, wrt: str, **options: Any
) -> Measured:
    """The variance of one single-sample gradient (a pair is one), summed over coordinates.

    `options` go to `esgrad.gradient`. Their `seed` must be a generator, so that batches differ.
    """
    squares = []
    for _ in range(batches):  # Batches only bound the memory. The error comes from all the rows.
        rows = esgrad.gradient(f, dist, wrt=wrt, vectorized=True, **options).samples[wrt]
        deviations = (rows - rows.mean(axis=0)).reshape(len(rows), -1)
        squares.append((deviations**2).sum(axis=1) * len(rows) / (len(rows) - 1))
    return Measured.mean(np.concatenate(squares))


class Adam:
    """Kingma and Ba's step, for ascent."""

    def __init__(self) -> None:
        self.steps, self.mean, self.square = 0, np.zeros(()), np.zeros(())

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """The step for a learning rate of 1."""
        self.steps += 1
        self.mean = 0.9 * self.mean + 0.1 * gradient
        self.square = 0.999 * self.square + 0.001 * gradient**2
        size = np.sqrt(self.square / (1 - 0.999**self.steps))
        return self.mean / (1 - 0.9**self.steps) / (size + 1e-8)


@dataclass
class Report:
    """A study's settings and its output. `verdicts` holds each claim's: None is undecided."""

    quick: bool
    rng: np.random.Generator
    verdicts: dict[str, bool | None] = field(default_factory=dict)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        cells = ([f"{c:.4g}" if isinstance(c, float) else str(c) for c in row] for row in rows)
        print(f"\n{title}\n{format_table(header, cells, words=len(header))}\n")

    def claim(self, paper: str, measured: str, holds: bool | None) -> None:
        """Print what the paper says, what was measured, and whether they agree."""
        self.verdicts[paper] = holds
        verdict = "unclear" if holds is None else "agrees" if holds else "DIFFERS"
        print(f"{verdict:8} paper: {paper}\n{'':8} here:  {measured}")

    def save(self, figure: Figure, name: str) -> None:
        path = Path("runs", "studies", f"{name}{'_quick' * self.quick}.png")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=50 if self.quick else 130)
        print(f"figure   {path}")


def panels(title: str, rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    """A figure and its flat array of axes."""
    figure = Figure(figsize=(5 * columns, 3.4 * rows + 1), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes


def legend(figure: Figure, columns: int) -> None:
    """One legend under all the panels, with each label once."""
    lines = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, frameon=False)


def run(study: Callable[[Report], Any], argv: Sequence[str] | None = None) -> tuple[Report, Any]:
    """Run a study as a command, and return its report and its results."""
    parser = argparse.ArgumentParser(
        description=inspect.getmodule(study).__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--quick", action="store_true", help="a small, noisy run of a few seconds")
    parser.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")
    arguments, start = parser.parse_args(argv), time.process_time()
    if arguments.seed < 0:
        parser.error(f"--seed must be at least 0, got {arguments.seed}")
    report = Report(arguments.quick, np.random.default_rng(arguments.seed))
    results = study(report)
    note = " A quick run is too small to judge the paper by." * report.quick
    print(f"\n{time.process_time() - start:.0f} s of CPU.{note}")
    return report, results
