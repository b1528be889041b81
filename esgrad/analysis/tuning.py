"""Choosing the tuned keys' values from runs on seeds that no reported run uses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from esgrad.analysis import scores
from esgrad.analysis.grid import Grid
from esgrad.analysis.runs import Group, by_task
from esgrad.analysis.settings import (
    Setting,
    identity,
    method_keys,
    method_names,
    task_names,
)
from esgrad.config.keys import Config
from esgrad.config.schema import shown
from esgrad.tables import page


@dataclass(frozen=True)
class Choice:
    """The best of the settings that differ only in the tuned keys."""

    setting: Setting
    score: float
    at_edge: list[str]
    """The keys whose best value is the least or the greatest of three or more."""


def tuning_cells(grid: Grid) -> list[list[Config]]:
    return [[replace(cell[0], seed=seed) for seed in grid.tuning_seeds] for cell in grid.cells]


def choose(groups: Sequence[Group], tuned: Sequence[str], metric: str) -> list[Choice]:
    """For each task and method, the setting with the highest mean over the whole run."""
    alternatives: dict[str, list[scores.GroupScore]] = {}
    for task in by_task(groups):
        for entry in scores.whole_run(task, metric):
            rest = {k: v for k, v in entry.group.setting.items() if k not in tuned}
            alternatives.setdefault(identity(rest), []).append(entry)
    choices = []
    for entries in alternatives.values():
        # A setting that lost a run to a failure must not win on the runs that it has left.
        best = max(entries, key=lambda s: (s.values.size, np.nan_to_num(s.mean, nan=-np.inf)))
        setting, settings = best.group.setting, [each.group.setting for each in entries]
        at_edge = [key for key in tuned if _is_at_edge(key, setting, settings)]
        choices.append(Choice(setting, best.mean, at_edge))
    return choices


def choices_text(choices: Sequence[Choice], grid: Grid, markdown: bool = False) -> str:
    tuned = grid.options.tune
    tasks: dict[str, list[Setting]] = {}
    settings = [choice.setting for choice in choices]
    names = task_names(settings)
    for name, setting in zip(names, settings, strict=True):
        tasks.setdefault(name, []).append(setting)
    methods = method_names(settings, method_keys(list(tasks.values()), tuned))
    rows = [["task", "method", *tuned, "whole run"]]
    for task, method, choice in zip(names, methods, choices, strict=True):
        setting = choice.setting
        values = [
            shown(setting.get(key, "")) + " (edge)" * (key in choice.at_edge) for key in tuned
        ]
        rows.append([task, method, *values, f"{choice.score:.4g}"])
    note = (
        f"Each setting was tried on {len(grid.tuning_seeds)} seeds of its own, which no other "
        "table counts. Being the best of many, its score here is too high."
    )
    if any(choice.at_edge for choice in choices):
        note += " Beyond a value at the edge of its list, there may be a better one."
    return page("Tuning", [rows, note], markdown)


def _is_at_edge(key: str, chosen: Setting, tried: Sequence[Setting]) -> bool:
    values = [setting.get(key) for setting in tried]
    numbers = {float(value) for value in values if isinstance(value, Real)}
    return len(numbers) > 2 and chosen.get(key) in (min(numbers), max(numbers))
