"""One comparison of methods over several tasks, as a table and as a plot."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from esgrad.analysis import aggregate
from esgrad.analysis.aggregate import Interval
from esgrad.analysis.curves import COLOURS
from esgrad.analysis.inference import LEVEL, holm
from esgrad.analysis.results_table import p_text
from esgrad.analysis.scoreboard import KINDS, Scoreboard
from esgrad.tables import Rows, page

Scale = tuple[float, float]
"""The returns that count as 0 and as 1 on a task."""


class Summary(NamedTuple):
    """One kind of score of one method. The baseline has no `improvement` and no `p`."""

    iqm: Interval
    improvement: Interval | None
    p: float


class AcrossTasks:
    """The first method is the baseline. `scales` are given by the environment's name."""

    def __init__(self, board: Scoreboard, scales: Mapping[str, Scale]) -> None:
        self._board, self._methods = board, board.methods
        self._given = {task: scales.get(task.split()[0]) for task in board.tasks}
        self.summaries = {kind: self._summarize(kind) for kind in KINDS}
        """For each kind of score, a `Summary` of each method."""

    def text(self, markdown: bool = False) -> str:
        baseline = self._methods[0]
        columns = [["method", *self._methods]]
        for kind, summaries in self.summaries.items():
            columns.append([f"{KINDS[kind]} IQM", *(_bracketed(each.iqm) for each in summaries)])
            columns.append([f"P(better than {baseline})", *map(_against_baseline, summaries)])
        by_task = [["whole run IQM", *self._methods]]
        for task in self._board.tasks:
            own = (self._normalized(task, method, "whole_run") for method in self._methods)
            iqms = (aggregate.interquartile_mean([runs], resamples=1).value for runs in own)
            by_task.append([task, *(f"{iqm:.2f}" for iqm in iqms)])
        parts: list[Rows | str] = [list(zip(*columns, strict=True)), by_task]
        parts += [*map(self._verdict, KINDS), self._notes()]
        return page(f"Across {len(self._board.tasks)} tasks", parts, markdown)

    def draw(self) -> Any:
        """A Matplotlib figure: a row of intervals for each method, and two panels a score."""
        from matplotlib.figure import Figure

        count = len(self._methods)
        figure = Figure((11, 1.2 + 0.34 * count), dpi=130, layout="constrained")
        grid = figure.subplots(1, 2 * len(KINDS), sharey=True).reshape(-1, 2)
        for (left, right), (kind, summaries) in zip(grid, self.summaries.items(), strict=True):
            _draw_intervals(left, [each.iqm for each in summaries])
            _draw_intervals(right, [each.improvement for each in summaries])
            left.set_xlabel("IQM of normalised scores")
            right.set_xlabel(f"P(better than {self._methods[0]})")
            right.axvline(0.5, color="0.4", lw=1, ls="--")
            for axes in (left, right):
                axes.set_title(KINDS[kind].capitalize(), fontsize="medium")
        grid[0, 0].set(yticks=range(count), yticklabels=self._methods, ylim=(count - 0.5, -0.5))
        note = f"{len(self._board.tasks)} tasks. Bars are 95% stratified bootstrap intervals."
        figure.supxlabel(note, fontsize="small", color="0.35")
        return figure

    def _summarize(self, kind: str) -> list[Summary]:
        baseline, *others = (
            [self._normalized(task, method, kind) for task in self._board.tasks]
            for method in self._methods
        )
        p_values = holm([aggregate.improvement_p(own, baseline) for own in others])
        return [Summary(aggregate.interquartile_mean(baseline), None, np.nan)] + [
            Summary(
                aggregate.interquartile_mean(own),
                aggregate.probability_of_improvement(own, baseline),
                p,
            )
            for own, p in zip(others, p_values, strict=True)
        ]

    def _normalized(self, task: str, method: str, kind: str) -> np.ndarray:
        methods = self._board.tasks[task].methods
        seen = [score for name in self._methods for score in methods[name][kind]]
        low, high = self._given[task] or (min(seen), max(seen))
        return (np.array(methods[method][kind]) - low) / ((high - low) or 1.0)

    def _verdict(self, kind: str) -> str:
        found: dict[bool, list[str]] = {True: [], False: []}
        for method, summary in zip(self._methods, self.summaries[kind], strict=True):
            if summary.improvement is not None and summary.p < LEVEL:
                found[summary.improvement.value > 0.5].append(method)
        baseline = self._methods[0]
        parts = [
            f"{'better' if better else 'worse'} than {baseline}: {', '.join(names)}"
            for better, names in found.items()
            if names
        ]
        verdict = "; ".join(parts) or f"no difference from {baseline} is beyond chance"
        return f"{KINDS[kind].capitalize()}: {verdict}."

    def _notes(self) -> str:
        unscaled = [task for task, scale in self._given.items() if scale is None]
        ran = {method for task in self._board.tasks.values() for method in task.methods}
        notes = {
            "IQM is the mean of the middle half of all runs' normalised scores, and P is the "
            "chance that a run beats one of the first method's on the same task. Brackets hold 95% "
            "stratified bootstrap intervals. p is from a stratified permutation test, with Holm's "
            f"correction, and * marks p < {LEVEL}.": True,
            f"On {', '.join(unscaled)}, 0 is the worst run and 1 the best; scales.NAME=[LOW,HIGH] "
            "sets other bounds.": bool(unscaled),
            f"These did not run on every task, and are left out: "
            f"{', '.join(sorted(ran - set(self._methods)))}.": len(ran) > len(self._methods),
        }
        return " ".join(note for note, applies in notes.items() if applies)


def _bracketed(interval: Interval) -> str:
    bounds = "" if np.isnan(interval.low) else f" [{interval.low:.3f}, {interval.high:.3f}]"
    return f"{interval.value:.3f}{bounds}"


def _against_baseline(summary: Summary) -> str:
    if summary.improvement is None:
        return ""
    return f"{_bracketed(summary.improvement)} {p_text(summary.p)}" + " *" * (summary.p < LEVEL)


def _draw_intervals(axes: Any, intervals: list[Interval | None]) -> None:
    for row, interval in enumerate(intervals):
        if interval is not None:
            colour = COLOURS[row % len(COLOURS)]
            axes.barh(row, interval.high - interval.low, 0.6, interval.low, color=colour, alpha=0.5)
            axes.vlines(interval.value, row - 0.3, row + 0.3, color="black")
    axes.use_sticky_edges = False
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
    axes.grid(axis="x", alpha=0.25)
