"""A sweep's folder: where each run lives, and which runs are still to do."""

import hashlib
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from esgrad.analysis import tuning
from esgrad.analysis.dispatch import PlannedRun, dispatch, make_pool
from esgrad.analysis.grid import Grid
from esgrad.analysis.preflight import check_planned
from esgrad.analysis.report import PICTURE, choose_metric, report
from esgrad.analysis.results_table import ResultsTable
from esgrad.analysis.runs import Run, grouped, read_run
from esgrad.analysis.settings import (
    Setting,
    config_of,
    exact,
    identity,
    labels,
    setting_of,
    unusual,
    words,
)
from esgrad.analysis.sweep_record import record_text
from esgrad.config.keys import FIRST_KEYS, Config
from esgrad.config.schema import shown
from esgrad.config.stored import short_name
from esgrad.errors import InputError, RunError
from esgrad.ownership import RECORD, TUNING, is_run, is_sweep, save_outputs
from esgrad.parallel.signals import Interrupted
from esgrad.parallel.world import World
from esgrad.records.folder import MAX_NAME_BYTES, RUNS, LockedFolder, folder_name

_FAILURES = "failures.txt"
_MOST_NAMED = 20


@dataclass(frozen=True)
class Sweep:
    grid: Grid
    folder: Path
    runs: list[Run]
    """Those that finished, in the grid's order."""
    failures: list[tuple[PlannedRun, str]]
    choices: list[tuning.Choice]

    def report(self) -> str:
        options, picture = self.grid.options, self.folder / PICTURE
        failed = [planned.config for planned, _ in self.failures]
        preface = partial(tuning.choices_text, self.choices, self.grid) if self.choices else None
        return report(self.runs, options, picture, failed, options.tune, preface)

    def raise_failures(self) -> None:
        if not self.failures:
            return
        lines = [f"  {planned.folder}: {why.splitlines()[0]}" for planned, why in self.failures]
        raise RunError(
            f"{len(lines)} of {len(lines) + len(self.runs)} runs failed:\n"
            + "\n".join(lines[:_MOST_NAMED] + ["  ..."] * (len(lines) > _MOST_NAMED))
            + f"\nThe details are in {self.folder / _FAILURES}. The same command tries them again."
        )


def run_sweep(grid: Grid, world: World) -> Sweep:
    """Finish every run of the grid that can be finished. Only rank 0 calls this."""
    options, folder = grid.options, _folder(grid)
    _check_folder(folder)
    with closing(LockedFolder(folder)) as lock:
        # Tuning may choose any setting, so all their folders are checked.
        plans = _planned_runs(grid.cells, folder, options.tune)
        trials = _planned_runs(tuning.tuning_cells(grid), folder / TUNING) if options.tune else []
        check_planned([*trials, *plans], options)
        if not options.quiet:
            print(f"Sweep folder: {folder}", flush=True)
        save_outputs(folder, {RECORD: record_text(grid)})
        lock.keep()
        runs, failures = _finish(trials or plans, grid, folder, world, "Tuning. " * bool(trials))
        choices: list[tuning.Choice] = []
        if trials and runs:
            groups = grouped(runs)
            metric = choose_metric(groups, options.metric)
            choices = tuning.choose(groups, options.tune, metric)
            tables = {
                "results.csv": ResultsTable(groups, metric).csv(),
                "choices.md": tuning.choices_text(choices, grid, markdown=True),
            }
            save_outputs(folder / TUNING, tables)
            chosen = {identity(choice.setting) for choice in choices}
            plans = [cell for cell in plans if identity(setting_of(cell[0].config)) in chosen]
            runs, later = _finish(plans, grid, folder, world, "Confirming. ")
            failures += later
        details = "\n".join(f"{planned.folder}\n{why}\n" for planned, why in failures)
        save_outputs(folder, {_FAILURES: details or None})
    return Sweep(grid, folder, runs, failures, choices)


def _finish(
    cells: list[list[PlannedRun]], grid: Grid, folder: Path, world: World, stage: str
) -> tuple[list[Run], list[tuple[PlannedRun, str]]]:
    """Run what is still to do. Returns the finished runs, and the failures with their causes."""
    # Seed by seed, so that a sweep that is cut short has looked at every setting.
    turns = sorted(((turn, o) for cell in cells for turn, o in enumerate(cell)), key=lambda p: p[0])
    todo = [planned for _, planned in turns if not planned.is_finished]
    pool = make_pool(world, grid.options.workers, len(todo))
    if not grid.options.quiet:
        left = f"{len(todo)} to do on {pool}" if todo else "nothing to do"
        print(
            f"{stage}Settings: {len(cells)}. Runs: {len(turns)}, of which "
            f"{len(turns) - len(todo)} finished and {left}.",
            flush=True,
        )
    try:
        outcomes = dispatch(pool, todo, folder, grid.options.quiet)
    except Interrupted as error:
        done = sum(planned.is_finished for _, planned in turns)
        message = f"{error}, with {done} of {len(turns)} runs finished in {folder}"
        raise Interrupted(error.number, f"{message}. To carry on, repeat the command.") from None
    failures = [(o, e.error) for o, e in zip(todo, outcomes, strict=True) if e.error]
    return [read_run(o.folder) for cell in cells for o in cell if o.is_finished], failures


def _folder(grid: Grid) -> Path:
    """By default it is named after the settings and not the seeds, so that seeds can be added."""
    options, settings = grid.options, [setting_of(cell[0]) for cell in grid.cells]
    if options.out or options.name:
        return (Path(options.out) if options.out else RUNS) / (options.name or "")
    task = _plain(short_name(min(setting["env"] for setting in settings)))
    # Newer keys count only where they are used, so that an upgrade still finds the folder.
    named = [{k: v for k, v in s.items() if k in FIRST_KEYS} | unusual(s) for s in settings]
    return RUNS / f"sweep-{task}-{_digest(*sorted(map(identity, named)))}"


def _planned_runs(
    configs: list[list[Config]], folder: Path, tuned: Collection[str] = ()
) -> list[list[PlannedRun]]:
    """A run that the folder holds is found by its config, so a grid may grow between starts."""
    held: dict[Path, dict[Path, Setting]] = {}
    for path in filter(is_run, sorted(folder.glob("*/seed-*"))):
        held.setdefault(path.parent, {})[path] = setting_of(config_of(path))
    homes = {identity(setting): home for home, runs in held.items() for setting in runs.values()}
    settings = [setting_of(cell[0]) for cell in configs]
    taken = {homes[own].name.lower() for own in map(identity, settings) if own in homes}
    cells = []
    for cell, setting, label in zip(configs, settings, labels(settings), strict=True):
        # More tuning may choose other values, and their runs then need a folder of their own.
        label |= {key: shown(setting[key]) for key in tuned if key in setting}
        name = _plain("_".join(f"{key}-{value}" for key, value in label.items())) or "base"
        if len(name.encode()) > MAX_NAME_BYTES - 4 or name.lower() in taken:  # It may be cut.
            name = f"{name}-{_digest(identity(setting))}"
        home = homes.get(identity(setting), folder / name)
        taken.add(home.name.lower())
        for path, found in held.get(home, {}).items():
            _check_same(path, found, setting)
        titles = [f"{words(label)} seed={config.seed}".strip() for config in cell]
        cells.append(
            [PlannedRun(c, home / f"seed-{c.seed}", t) for c, t in zip(cell, titles, strict=True)]
        )
    return cells


def _check_same(path: Path, old: Setting, new: Setting) -> None:
    for name in old | new:
        # A keyword that is left out has its owner's default, which need not be null.
        if old.get(name) != new.get(name) or ("." in name and (name in old) != (name in new)):
            then, now = (exact(name, s[name]) if name in s else "(unset)" for s in (old, new))
            raise InputError(
                f"{path} holds a run with {name}={then}, where this sweep has {now}. It is never "
                "overwritten: choose another out= or name=."
            )


def _check_folder(folder: Path) -> None:
    try:
        names = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None
    if not all(name.startswith(".") for name in names) and not is_sweep(folder):
        raise InputError(f"{folder} holds files that are no sweep's. Choose another out= or name=.")


def _plain(name: str) -> str:
    return folder_name(name.replace(",", "x").replace("[]", "none"))


def _digest(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:8]
