"""What a sweep checks of its folder and its metric, before it writes or runs anything."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from tempfile import TemporaryDirectory

from esgrad.analysis.curves import AXES
from esgrad.analysis.dispatch import PlannedRun
from esgrad.analysis.grid import SweepConfig
from esgrad.analysis.report import stored_scores
from esgrad.analysis.runs import Run, read_run
from esgrad.analysis.settings import identity, setting_of
from esgrad.config.keys import Config
from esgrad.config.resolve import evaluates
from esgrad.config.schema import shown
from esgrad.errors import InputError, RunError
from esgrad.experiment.training import train
from esgrad.parallel.world import World
from esgrad.records.folder import check_resumable, check_unused
from esgrad.records.metrics import INFO_PREFIXES, info_names
from esgrad.records.sources import check_unedited, digests, edited, read_sources


def check_planned(cells: Sequence[Sequence[PlannedRun]], options: SweepConfig) -> None:
    """Raise `InputError` for whatever would otherwise be refused after the runs."""
    _check_sources([planned for cell in cells for planned in cell if planned.is_started])
    with warnings.catch_warnings(action="ignore"):  # The runs and the report give them.
        held = [[run for planned in cell if (run := _held(planned))] for cell in cells]
        todo = [cell[0].config for cell in cells if not all(o.is_finished for o in cell)]
        metric = options.metric
        if metric == "auto":
            has_evaluations = all(
                any(run.series("eval_return")[0].size for run in runs)
                or (cell[0].config in todo and evaluates(cell[0].config))
                for cell, runs in zip(cells, held, strict=True)
            )
            metric = "eval_return" if has_evaluations else "return_mean"
        else:
            _check_metric(metric, [run for runs in held for run in runs], todo)
    stored_scores(options, [], metric)
    for cell, runs in zip(cells, held, strict=True):
        _warn_of_other_spacing(runs, cell[0].config)


def _warn_of_other_spacing(runs: Sequence[Run], config: Config) -> None:
    """A sweep that gains an algorithm gains an `eval_spacing`, and keeps the runs that it has."""
    for spacing in {run.config.eval_spacing for run in runs} - {config.eval_spacing}:
        warnings.warn(
            f"the folder holds runs with eval_spacing={shown(spacing)}, where this sweep has "
            f"{shown(config.eval_spacing)}. They count as they are. To evaluate all runs alike, "
            "choose another out= or name=.",
            stacklevel=2,
        )


def _check_sources(plans: Sequence[PlannedRun]) -> None:
    recorded = [read_sources(planned.folder) for planned in plans]
    now = digests(path for sources in recorded for path in sources)
    for planned, then in zip(plans, recorded, strict=True):
        if changed := edited(then, {path: now[path] for path in then if path in now}):
            advice = "Undo the edit, or choose another out= or name=."
            check_unedited(changed, planned.folder, planned.config.accept_edits, advice)
            return


def _held(planned: PlannedRun) -> Run | None:
    if not planned.is_started:
        check_unused(planned.folder)
        return None
    if not planned.is_finished:
        check_resumable(planned.folder)
    return read_run(planned.folder)


def _check_metric(metric: str, runs: Sequence[Run], todo: Sequence[Config]) -> None:
    logged = {name: None for run in runs for name in run.columns if run.series(name)[0].size}
    for config in todo:
        logged |= dict.fromkeys(_declared_columns(config))
    if not metric.startswith(INFO_PREFIXES):
        # Only a learner knows its own columns, so one generation of each kind of run is tried.
        for config in {_kind(config): config for config in todo}.values():
            if metric not in logged:
                logged |= dict.fromkeys(_tried_columns(config, metric))
    if metric not in logged:
        present = ", ".join(name for name in logged if name not in AXES)
        raise InputError(f"metric={metric} would be empty in all these runs. They have: {present}.")


def _declared_columns(config: Config) -> list[str]:
    """Those that a run's keys promise, though its first generation may not fill them."""
    infos = list(info_names(config.log_info).values())
    columns = ["return_mean", "return_max", "episode_length", *infos]
    if evaluates(config):
        columns += ["eval_return", *(f"eval_{name}" for name in infos)]
        columns += ["confirmed_return"] * bool(
            config.confirm_episodes and config.target is not None
        )
    return columns


def _kind(config: Config) -> str:
    """A number turns a column on or off only by being 0 or 1."""
    setting = setting_of(config)
    return identity(
        {k: 2 if type(v) in (int, float) and v not in (0, 1) else v for k, v in setting.items()}
    )


def _tried_columns(config: Config, metric: str) -> list[str]:
    with TemporaryDirectory() as folder:
        short = {"generations": 1, "eval_episodes": min(config.eval_episodes, 2)}
        trial = replace(config, **short, final_episodes=0, tensorboard=False, out=folder)  # type: ignore[arg-type]
        try:
            run = read_run(train(trial, World(alone=True)).folder)
        except RunError:
            return [metric]  # There is no telling, and the sweep will report the failure.
    return [name for name in run.columns if run.series(name)[0].size]
