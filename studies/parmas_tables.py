"""Tables 2 to 5 of Parmas and Sugiyama (2019), every cell, beside the paper's.

    python studies/parmas_tables.py

Arguments go to the sweep, so `estimator=trrg lr=0.008 seeds=3` tries two of its 35 settings.
Started again, it carries on. A cell agrees if it is within 3 standard errors of the difference.
That test is loose, so the study also says how often glr's runs pass it in another estimator's
place, and tests the paper's differences between estimators.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from esgrad.analysis.grid import SweepConfig, make_grid
from esgrad.analysis.report import PICTURE
from esgrad.analysis.runs import Group, grouped
from esgrad.analysis.sweeping import run_sweep
from esgrad.config.text import read_file
from esgrad.errors import InputError
from esgrad.parallel.world import World
from esgrad.tables import as_markdown
from esgrad.terminal.command import run_command

SWEEP = Path(__file__).parent.parent / "configs" / "paper" / "swingup_tables.yaml"
RATES = (0.001, 0.003, 0.005, 0.008, 0.01)
MOST_ERRORS = 3
CLEAR_ERRORS = 2
"""A lead of this many standard errors counts as a difference."""


@dataclass(frozen=True)
class PaperTable:
    number: int
    noise: float
    last: float
    """The generations that it averages over."""
    rows: dict[str, list[tuple[float, float]]]
    """At each learning rate, the mean and the standard deviation over runs."""

    def runs(self, estimator: str, lr: float) -> int:
        if not self.noise:
            return 10
        return 20 if estimator == "brg" else 50 if lr in (0.005, 0.008) else 10


# fmt: off
TABLES = (
    PaperTable(2, 0, math.inf, {
        "glr": [(492.7, 15.6), (694.4, 43.2), (716.9, 77.4), (792.6, 31.9), (782.9, 43.1)],
        "slrg": [(439.0, 12.2), (580.3, 51.4), (664.9, 55.2), (763.2, 52.1), (747.4, 72.7)],
        "trrg": [(464.1, 5.6), (676.6, 52.4), (771.2, 31.7), (809.5, 21.7), (747.9, 102.1)],
    }),
    PaperTable(3, 0, 100, {
        "glr": [(596.7, 39.7), (881.2, 15.3), (840.1, 103.2), (904.4, 3.4), (889.6, 47.4)],
        "slrg": [(548.8, 7.6), (723.1, 133.8), (845.4, 82.0), (887.0, 57.0), (895.8, 24.7)],
        "trrg": [(561.8, 16.0), (867.1, 67.4), (901.1, 3.5), (905.8, 1.4), (840.0, 136.0)],
    }),
    PaperTable(4, 90, math.inf, {
        "glr": [(519.4, 36.9), (668.1, 72.6), (702.7, 66.3), (690.3, 60.8), (637.4, 42.8)],
        "slrg": [(459.7, 10.4), (608.5, 51.2), (668.9, 70.8), (710.5, 62.6), (696.1, 64.9)],
        "trrg": [(485.5, 8.0), (658.0, 64.7), (708.1, 64.8), (699.2, 73.7), (682.8, 71.4)],
        "brg": [(409.1, 12.5), (531.3, 16.4), (600.8, 54.4), (662.7, 70.6), (723.0, 67.6)],
    }),
    PaperTable(5, 90, 100, {
        "glr": [(639.2, 81.6), (807.6, 101.2), (834.0, 82.8), (810.2, 91.2), (729.2, 103.8)],
        "slrg": [(552.0, 5.9), (771.0, 115.8), (810.4, 108.9), (845.1, 74.2), (815.0, 83.3)],
        "trrg": [(574.1, 21.4), (818.1, 107.8), (837.0, 86.0), (814.0, 99.1), (794.6, 121.0)],
        "brg": [(535.8, 8.9), (626.6, 69.9), (736.8, 123.0), (792.7, 115.0), (873.5, 66.3)],
    }),
)
# fmt: on


@dataclass(frozen=True)
class Cell:
    name: str
    ours: np.ndarray
    mean: float
    deviation: float
    runs: int

    @property
    def paper_variance(self) -> float:
        """Of the paper's mean."""
        return self.deviation**2 / self.runs

    @property
    def errors(self) -> float:
        """Ours minus the paper's, in standard errors of that difference."""
        variance = self.ours.var(ddof=1) / self.ours.size + self.paper_variance
        return float((self.ours.mean() - self.mean) / math.sqrt(variance))

    @property
    def agrees(self) -> bool:
        return abs(self.errors) <= MOST_ERRORS

    def __str__(self) -> str:
        ours = f"{self.ours.mean():.0f} ± {self.ours.std(ddof=1):.0f}"
        return f"{ours} ({self.mean:.0f} ± {self.deviation:.0f}){'' if self.agrees else ' ✗'}"


@dataclass(frozen=True)
class Contrast:
    """An estimator's lead over glr, in one table at one learning rate."""

    cell: Cell
    glr: Cell

    @property
    def paper(self) -> tuple[float, float]:
        """The lead, and its standard error."""
        variance = self.cell.paper_variance + self.glr.paper_variance
        return self.cell.mean - self.glr.mean, math.sqrt(variance)

    @property
    def ours(self) -> tuple[float, float]:
        """The same. Runs are taken as independent, though they share their seeds."""
        variance = sum(cell.ours.var(ddof=1) / cell.ours.size for cell in (self.cell, self.glr))
        return float(self.cell.ours.mean() - self.glr.ours.mean()), math.sqrt(variance)

    @property
    def is_claimed(self) -> bool:
        """Whether the paper's own runs show a difference."""
        lead, error = self.paper
        return abs(lead) > CLEAR_ERRORS * error

    @property
    def is_confirmed(self) -> bool:
        """Whether our runs show a difference, and in the paper's direction."""
        lead, error = self.ours
        return math.copysign(1, self.paper[0]) * lead > CLEAR_ERRORS * error

    @property
    def glr_would_pass(self) -> bool:
        return replace(self.cell, ours=self.glr.ours).agrees


def cells_of(table: PaperTable, groups: list[Group]) -> dict[tuple[str, float], Cell]:
    cells = {}
    for group in groups:
        estimator, lr, noise = (group.setting[key] for key in ("estimator", "lr", "reward_noise"))
        if noise == table.noise and estimator in table.rows and lr in RATES and len(group.runs) > 1:
            cells[estimator, lr] = Cell(
                f"Table {table.number}, {estimator} at lr={lr}",
                np.array([run.average("eval_return", table.last) for run in group.runs]),
                *table.rows[estimator][RATES.index(lr)],
                table.runs(estimator, lr),
            )
    return cells


def compare(groups: list[Group]) -> None:
    every: list[Cell] = []
    contrasts: list[Contrast] = []
    print("\nOurs, on the training engine, then (the paper's): mean ± standard deviation of runs.")
    for table in TABLES:
        cells = cells_of(table, groups)
        every += cells.values()
        contrasts += [
            Contrast(cell, cells["glr", lr])
            for (name, lr), cell in cells.items()
            if name != "glr" and ("glr", lr) in cells
        ]
        span = "whole run" if math.isinf(table.last) else f"last {table.last} generations"
        rows = [[name, *(str(cells.get((name, lr), "")) for lr in RATES)] for name in table.rows]
        print(f"\nTable {table.number}: {span}, noise {table.noise}\n")
        print(as_markdown([["lr", *map(str, RATES)], *rows]))
    if not every:
        raise InputError("no setting is one of the paper's with at least 2 seeds")
    agreeing, errors = sum(cell.agrees for cell in every), [cell.errors for cell in every]
    typical = np.sqrt(np.mean(np.square(errors)))
    print(
        f"\n{agreeing} of {len(every)} cells ({agreeing / len(every):.0%}) agree within "
        f"{MOST_ERRORS} standard errors of the difference.\nIn those units the differences have "
        f"mean {np.mean(errors):+.2f} and root mean square {typical:.2f}."
    )
    for cell in every:
        if not cell.agrees:
            print(f"Disagrees: {cell.name}: {cell}, {cell.errors:+.1f} standard errors")
    if contrasts:
        compare_leads(contrasts)


def compare_leads(contrasts: list[Contrast]) -> None:
    passing = sum(contrast.glr_would_pass for contrast in contrasts)
    print(f"\nglr's runs would pass for {passing} of the other estimators' {len(contrasts)} cells.")
    claimed = [contrast for contrast in contrasts if contrast.is_claimed]
    for side, sign in (("ahead of", 1), ("behind", -1)):
        these = [contrast for contrast in claimed if sign * contrast.paper[0] > 0]
        print(
            f"The paper has an estimator {side} glr by {CLEAR_ERRORS} standard errors in "
            f"{len(these)} cells. Our runs show that in {sum(c.is_confirmed for c in these)}."
        )
    rows = [
        [c.cell.name, *(f"{lead:+.0f} ± {error:.0f}" for lead, error in (c.paper, c.ours))]
        for c in claimed
    ]
    print(f"\n{as_markdown([['lead over glr ± standard error', 'paper', 'ours'], *rows])}\n")


def study(files: list[str], keys: dict[str, Any], world: World) -> None:
    grid = make_grid([read_file(file) for file in (SWEEP, *files)], keys)
    sweep = run_sweep(grid, world)
    sweep.raise_failures()
    sweep.report()
    compare(grouped(sweep.runs))
    print(f"The curves are in {sweep.folder / PICTURE}")


if __name__ == "__main__":
    raise SystemExit(run_command(study, __doc__, [SweepConfig], None))
