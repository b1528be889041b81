"""Run folders, read back and gathered into groups that differ only in their seed."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from esgrad.analysis.settings import (
    Label,
    Setting,
    config_of,
    identity,
    labels,
    setting_of,
    task_of,
    words,
)
from esgrad.config.keys import Config
from esgrad.config.resolve import evaluates
from esgrad.errors import InputError
from esgrad.ownership import RECORD, TUNING, is_run
from esgrad.records.folder import read_summary
from esgrad.records.metrics import COLUMNS, read_metrics
from esgrad.records.sources import Sources, listed, read_sources


@dataclass(frozen=True)
class Run:
    folder: Path
    config: Config
    columns: dict[str, np.ndarray]
    """Those of metrics.csv, each `(generations,)`, with NaN for an empty cell."""
    summary: dict[str, Any]
    """Empty unless the run has finished."""
    sources: Sources = field(default_factory=dict)

    @property
    def reached_target(self) -> bool:
        return self.summary.get("stop_reason") == "target"

    @property
    def used_its_steps(self) -> bool:
        return self.summary.get("stop_reason") == "max_steps"

    def series(self, metric: str, x: str = "generation") -> tuple[np.ndarray, np.ndarray]:
        """`x` and `metric`, in the rows that have the metric."""
        values = self.columns.get(metric, np.full_like(self.columns[x], np.nan))
        has = np.isfinite(values) & np.isfinite(self.columns[x])
        return self.columns[x][has], values[has]

    def last(self, column: str) -> float:
        values = self.series(column)[1]
        return float(values[-1]) if values.size else np.nan

    def average(self, metric: str, last: float = np.inf) -> float:
        """The mean of `metric` over the run, or over its `last` generations."""
        generations, values = self.series(metric)
        values = values[generations > self.last("generation") - last]
        return float(values.mean()) if values.size else np.nan


@dataclass(frozen=True)
class Group:
    setting: Setting
    label: Label
    runs: list[Run]

    @property
    def name(self) -> str:
        return words(self.label)


def read_run(folder: Path) -> Run:
    config, summary, path = config_of(folder), read_summary(folder), folder / "metrics.csv"
    rows = read_metrics(folder) if path.exists() else []
    if len(rows) != (expected := summary.get("generations", len(rows))):
        warnings.warn(f"{path} has {len(rows)} rows, for {expected} generations", stacklevel=2)
    names = dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)])
    columns = {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}
    return Run(folder, config, columns, summary, read_sources(folder))


def find_runs(paths: Iterable[Path]) -> list[Run]:
    """The runs at or below these folders, each once. Other programs' folders are passed over."""
    runs: dict[Path, Run | None] = {}
    for path in paths:
        found = sorted(file.parent for file in path.rglob("metrics.csv")) if path.is_dir() else []
        found = [folder for folder in found if (folder / "config.yaml").is_file()]
        found = [folder for folder in found if not _is_for_tuning(folder, path)]
        runs |= {f.resolve(): _read_if_ours(f) for f in found if f.resolve() not in runs}
        if not any(runs[folder.resolve()] for folder in found):
            raise InputError(f"{path} is not a run folder, nor a folder that holds any")
    return [run for run in runs.values() if run]


def _read_if_ours(folder: Path) -> Run | None:
    try:
        return read_run(folder)
    except InputError as error:
        if is_run(folder):
            raise
        warnings.warn(f"{folder} is left out: {error}", stacklevel=2)
        return None


def grouped(runs: Sequence[Run], failed: Sequence[Config] = ()) -> list[Group]:
    """Groups in the order in which they first appear. Unfinished runs count only if all are.

    Labels also tell the groups from the settings of `failed` runs.
    """
    members: dict[str, list[Run]] = {}
    _warn_of_edits(runs)
    for run in _evaluated_alike(runs):
        members.setdefault(identity(setting_of(run.config)), []).append(run)
    kept = [_independent(own) for own in members.values()]
    settings = [setting_of(own[0].config) for own in kept]
    lost = {identity(s): s for s in map(setting_of, failed) if identity(s) not in members}
    named = labels([*settings, *lost.values()])
    return [Group(*parts) for parts in zip(settings, named, kept, strict=False)]


def by_task(groups: Sequence[Group]) -> list[list[Group]]:
    """Each level of reward_noise is a task of its own, unless the levels are what is compared."""
    tasks: dict[str, dict[float, list[Group]]] = {}
    for group in groups:
        levels = tasks.setdefault(task_of(group.setting), {})
        levels.setdefault(group.setting["reward_noise"], []).append(group)
    found = []
    for levels in tasks.values():
        parts = list(levels.values())
        only_noise_differs = len(tasks) == 1 and min(map(len, parts)) == 1
        found += [[group for part in parts for group in part]] if only_noise_differs else parts
    return found


def sizes_differ(groups: Sequence[Group]) -> bool:
    """Whether some settings of a task have more episodes or steps in a generation than others."""

    def size(setting: Setting) -> tuple[int, int]:
        episodes = setting.get("popsize", 0) * setting.get("episodes", 1)
        return episodes, setting.get("n_envs", 0) * setting.get("n_steps", 0)

    return any(len({size(group.setting) for group in task}) > 1 for task in by_task(groups))


def _warn_of_edits(runs: Sequence[Run]) -> None:
    first: dict[str, Run] = {}
    for run in runs:
        own = run.sources.items()
        if changed := [p for p, digest in own if first.setdefault(p, run).sources[p] != digest]:
            warnings.warn(
                f"{first[changed[0]].folder} and {run.folder} ran on different versions of "
                f"{listed(changed)}, which may account for a difference between them",
                stacklevel=2,
            )
            return


def _evaluated_alike(runs: Sequence[Run]) -> Sequence[Run]:
    """Before format version 3, a last generation was evaluated only if `eval_every` fell on it.

    Beside a run that lacks this evaluation, the others would have an edge by theirs.
    """

    def ends_between(run: Run) -> bool:
        is_evaluated = bool(run.summary) and evaluates(run.config)
        return is_evaluated and run.last("generation") % run.config.eval_every > 0

    def without_last(run: Run) -> Run:
        last = {k: np.append(v[:-1], np.nan) for k, v in run.columns.items() if k[:5] == "eval_"}
        return replace(run, columns=run.columns | last)

    old = (run for run in runs if run.summary.get("format_version", 3) < 3)
    if any(map(ends_between, old)):
        return [without_last(run) if ends_between(run) else run for run in runs]
    return runs


def _is_for_tuning(folder: Path, asked: Path) -> bool:
    """A sweep's tuning runs chose its settings, so they count only if they are asked for."""
    between = folder.relative_to(asked).parents
    return any(p.name == TUNING and (asked / p.parent / RECORD).exists() for p in between)


def _independent(runs: list[Run]) -> list[Run]:
    """One run for each seed, since a repeat would narrow the intervals and add no evidence.

    They are in the order of their seeds, so that the same runs are always resampled alike.
    """
    seeds: dict[int, Run] = {}
    for run in runs:
        if not run.summary and any(other.summary for other in runs):
            warnings.warn(f"{run.folder} is left out: it has not finished", stacklevel=2)
        elif (first := seeds.setdefault(run.config.seed, run)) is not run:
            warnings.warn(f"{run.folder} is left out: it repeats {first.folder}", stacklevel=2)
    return [seeds[seed] for seed in sorted(seeds)]
