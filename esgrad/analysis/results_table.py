"""The comparison of groups, as text, Markdown and CSV."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from esgrad.analysis import scores
from esgrad.analysis.inference import LEVEL
from esgrad.analysis.runs import Group, by_task, sizes_differ
from esgrad.analysis.scores import GroupScore
from esgrad.analysis.settings import words
from esgrad.config.keys import REWARDS
from esgrad.config.schema import shown
from esgrad.config.stored import short_name
from esgrad.tables import Rows, csv_table, page

_BESIDE_THE_ALGORITHM = (
    *("hidden", "activation", "squash", "normalize_obs", "reward", *REWARDS["gymnasium"]),
    *("time_limit", "starts", "average_over", "target", "eval_episodes"),
)


@dataclass(frozen=True)
class _Section:
    """The groups of one task."""

    groups: list[Group]
    whole: list[GroupScore]
    final: list[GroupScore]
    final_name: str


class ResultsTable:
    """Returns by setting. `metric` is the column of metrics.csv that scores a generation."""

    def __init__(self, groups: Sequence[Group], metric: str, failed: int = 0) -> None:
        self._groups, self._metric, self._failed = groups, metric, failed
        self._keys = list(dict.fromkeys(key for group in groups for key in group.label))
        self._sections = [
            _Section(
                own,
                scores.whole_run(own, metric),
                scores.final_or_last(own, metric),
                "final" if scores.has_final_return(own) else "last",
            )
            for own in by_task(groups)
        ]

    def text(self, markdown: bool = False) -> str:
        texts = []
        for task in self._sections:
            parts: list[Rows | str] = [self._rows(task)]
            if len(task.groups) > 1:
                parts.append(f"Whole run: {_verdict(task.whole)}")
                parts.append(f"{task.final_name.title()}: {_verdict(task.final)}")
                parts += _preset_differences(task.groups, self._keys)
            texts.append(page(task_title(task.groups), parts, markdown))
        return "\n".join([*texts, page("", [" ".join(self._notes())], markdown)])

    def csv(self) -> str:
        parts = ("", "_low", "_high", "_p", "_engine")
        scored = [f"{score}{part}" for score in ("whole_run", "final") for part in parts]
        rows = [[*self._keys, "runs", *scored, "metric", "final_metric", "mean_env_steps"]]
        for section in self._sections:
            source = "final_return" if section.final_name == "final" else self._metric
            for group, *both in zip(section.groups, section.whole, section.final, strict=True):
                row = [*(group.label.get(key, "") for key in self._keys), str(len(group.runs))]
                for s in both:
                    row += ["" if np.isnan(x) else str(x) for x in (s.mean, s.low, s.high, s.p)]
                    row.append(s.engine)
                rows.append([*row, self._metric, source, str(round(_steps(group)))])
        return csv_table(rows)

    def _rows(self, section: _Section) -> Rows:
        groups, shared = section.groups, shared_label(section.groups)
        keys = [k for k in self._keys if k not in shared and any(k in g.label for g in groups)]
        columns = [[key, *(group.label.get(key, "") for group in groups)] for key in keys]
        columns.append(["runs", *(str(len(group.runs)) for group in groups)])
        for name, entries in (("whole run", section.whole), (section.final_name, section.final)):
            engines = {entry.engine for entry in entries}
            if len(engines) == 1:
                columns.append([f"{name} ({engines.pop()})", *map(_estimate, entries)])
            else:
                columns.append([name, *(f"{_estimate(s)} ({s.engine})" for s in entries)])
            if len(groups) > 1:
                columns.append(["vs best", *map(_against_best, entries)])
        columns.append(["steps a run", *(f"{_steps(group):,.0f}" for group in groups)])
        if any(group.setting["target"] is not None for group in groups):
            reached = (sum(run.reached_target for run in group.runs) for group in groups)
            columns.append(["at target", *map(str, reached)])
        return list(zip(*columns, strict=True))

    def _notes(self) -> list[str]:
        runs = [run for group in self._groups for run in group.runs]
        counts = [len(group.runs) for group in self._groups]
        names = {section.final_name for section in self._sections}
        notes = {
            f"Whole run is the mean of {self._metric} over a run.": True,
            "In a run that max_steps ends, it is taken over the steps, not the generations.": any(
                run.used_its_steps for run in runs
            ),
            "return_mean is the return of the perturbed policies, whose spread depends on the "
            "estimator.": self._metric == "return_mean",
            "A run that stopped at its target keeps its last value until the longest run ends; "
            "target=null gives all runs the same length.": any(r.reached_target for r in runs),
            "Generations differ in size between settings, so mind the steps; max_steps gives all "
            "the same budget.": sizes_differ(self._groups)
            and not all(run.used_its_steps for run in runs),
            "Final is the last policy's score on fresh episodes.": "final" in names,
            f"Last is the last {self._metric}, since runs lack a final score.": "last" in names,
            "Brackets hold 95% bootstrap intervals over seeds.": max(counts) > 1,
            "With under 5 seeds they are too narrow.": any(1 < count < 5 for count in counts),
            "p is from Welch's test, with Holm's correction for all pairs of settings, and * marks "
            f"p < {LEVEL}.": sum(count > 1 for count in counts) > 1,
            f"Failed runs, {self._failed} in all, are left out.": self._failed > 0,
            "Some runs have not finished.": not all(run.summary for run in runs),
        }
        return [note for note, applies in notes.items() if applies]


def shared_label(groups: Sequence[Group]) -> dict[str, str]:
    return {k: v for k, v in groups[0].label.items() if all(g.label.get(k) == v for g in groups)}


def task_title(groups: Sequence[Group]) -> str:
    """The task of these groups, and what sets them all apart from the other groups."""
    shared = {key: value for key, value in shared_label(groups).items() if key != "env"}
    return f"{short_name(groups[0].setting['env'])} {words(shared)}".strip()


def _preset_differences(groups: Sequence[Group], shown_keys: Collection[str]) -> list[str]:
    """A sentence on what differs beside the algorithms, and is in none of the table's columns."""
    algorithms = {short_name(group.setting["algo"]): group.setting for group in groups}
    differing = [
        key
        for key in _BESIDE_THE_ALGORITHM
        if key not in shown_keys and len({repr(s.get(key)) for s in algorithms.values()}) > 1
    ]
    own = (
        f"{name} has {words({key: shown(setting.get(key)) for key in differing})}"
        for name, setting in algorithms.items()
    )
    advice = "Give these keys to make them equal."
    return [f"The presets differ in more than the algorithm: {'; '.join(own)}. {advice}"] * bool(
        differing
    )


def _steps(group: Group) -> float:
    return float(np.mean([np.nan_to_num(run.last("env_steps")) for run in group.runs]))


def _number(value: float) -> str:
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.3g}"


def _estimate(entry: GroupScore) -> str:
    if not entry.values.size:
        return "none"
    bounds = f" [{_number(entry.low)}, {_number(entry.high)}]"
    return _number(entry.mean) + (bounds if entry.values.size > 1 else "")


def p_text(p: float) -> str:
    return "p<0.001" if p < 0.001 else f"p={p:.3f}" if p < 0.1 else f"p={p:.2f}"


def _against_best(entry: GroupScore) -> str:
    if entry.is_best:
        return "best"
    return "" if np.isnan(entry.p) else p_text(entry.p) + " *" * bool(entry.p < LEVEL)


def _verdict(entries: Sequence[GroupScore]) -> str:
    """Whether the best group's lead is real."""
    ranked = sorted((s for s in entries if s.values.size), key=lambda s: -s.mean)
    if len(ranked) < 2:
        return "there is nothing to compare."
    best, others = ranked[0], ranked[1:]
    shared = shared_label([entry.group for entry in ranked])
    first, second = (
        words({key: value for key, value in entry.group.label.items() if key not in shared})
        or entry.group.name
        for entry in ranked[:2]
    )
    lead = f"{first} leads {second} by {_number(best.mean - others[0].mean)}"
    if best.mean == others[0].mean:
        return f"{first} ties with {second}."
    if np.isnan(others[0].p):
        return f"{lead}. One seed cannot tell whether that is real: try seeds=10."
    beaten = sum(other.p < LEVEL for other in others)
    answer = "The difference is real" if others[0].p < LEVEL else "That could be chance"
    rest = f" It is clearly ahead of {beaten} of the {len(others)} other settings."
    return f"{lead}. {answer} ({p_text(others[0].p)})." + rest * bool(beaten and len(others) > 1)
