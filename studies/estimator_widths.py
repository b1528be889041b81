"""How much of a ratio estimator's difference from glr is due to its wider perturbations?

    python studies/estimator_widths.py SWEEP_FOLDER

This reads the tuning runs of a finished configs/study/estimators.yaml, and trains nothing. Each run
of a ratio estimator is set beside glr's runs of the same task, lr and seed: the one with its sigma,
and the one that perturbs as widely, which is interpolated in log sigma. Sigmas that are too large
for glr's list to match are left out of both.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import esgrad
from esgrad.analysis import scores
from esgrad.analysis.inference import standard_error
from esgrad.analysis.report import checked_scales
from esgrad.analysis.runs import by_task, find_runs, grouped
from esgrad.analysis.settings import method_names, task_names
from esgrad.analysis.sweep_record import read_record
from esgrad.config.stored import short_name
from esgrad.ownership import TUNING
from esgrad.parallel.world import World
from esgrad.tables import as_markdown
from esgrad.terminal.command import run_command

WIDTHS = {"trrg": 1.320**0.5, "slrg": 2**0.5, "brg": (8 / 3) ** 0.5}
"""The root mean square of each estimator's unit offsets. That of c=auto changes during a run."""

Grids = dict[str, np.ndarray]
"""One task's normalised scores: for each method, `(sigmas, lrs, seeds)`."""


def read_tasks(sweep: Path) -> dict[str, tuple[np.ndarray, Grids]]:
    """Each task's sigmas, and its whole-run scores."""
    runs, record = find_runs([sweep / TUNING]), read_record(sweep)
    finished = sum(bool(run.summary) for run in runs)
    if finished != (planned := len(record.settings) * record.options.tune_seeds):
        raise esgrad.InputError(f"{sweep} has {finished} of its {planned} tuning runs")
    tasks, scales = {}, checked_scales(record.options)
    for groups in by_task(grouped(runs)):
        low, high = scales[short_name(groups[0].setting["env"])]
        groups.sort(key=lambda group: (group.setting["sigma"], group.setting["lr"]))
        sigmas = np.unique([group.setting["sigma"] for group in groups])
        cells = defaultdict(list)
        for standing in scores.whole_run(groups, "eval_return"):
            [method] = method_names([standing.group.setting], ["c", "algo_kwargs.noise"])
            cells[method].append((standing.values - low) / (high - low))
        shape = (len(sigmas), -1, len(groups[0].runs))
        grids = {method: np.reshape(own, shape) for method, own in cells.items()}
        tasks[task_names([groups[0].setting])[0]] = sigmas, grids
    return tasks


def leads(sigmas: np.ndarray, own: np.ndarray, glr: np.ndarray, width: float) -> np.ndarray:
    """`(2, seeds)`: the mean lead over glr at the same sigma, and at the same width."""
    matched = sigmas * width <= 1.03 * sigmas[-1]  # The sigmas are rounded.
    places = np.log(sigmas[matched] * width)
    as_wide = np.apply_along_axis(lambda curve: np.interp(places, np.log(sigmas), curve), 0, glr)
    return np.mean([own[matched] - glr[matched], own[matched] - as_wide], axis=(1, 2))


def over_tasks(values: np.ndarray) -> str:
    """The mean of `(tasks, seeds)` values, with the standard error that the seeds give it."""
    error = np.linalg.norm([standard_error(task) for task in values]) / len(values)
    return f"{values.mean():+.3f} ± {error:.3f}"


def study(words: list[str], keys: dict[str, Any], world: World) -> None:
    if len(words) != 1 or keys:
        raise esgrad.InputError("give the study's sweep folder, and nothing else")
    tasks = read_tasks(Path(words[0])).values()
    rows = [["estimator", "width", "lead at the same sigma", "lead at the same width"]]
    for method, width in WIDTHS.items():
        found = [leads(sigmas, grids[method], grids["glr"], width) for sigmas, grids in tasks]
        rows.append([method, f"{width:.2f}", *map(over_tasks, np.swapaxes(found, 0, 1))])
    print(as_markdown(rows))


if __name__ == "__main__":
    raise SystemExit(run_command(study, __doc__, [], None))
