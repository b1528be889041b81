"""The table and the curves of some runs, shown and saved."""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from esgrad import checks
from esgrad.algorithms.needs import NoEffectWarning
from esgrad.analysis import curves
from esgrad.analysis.across_tasks import AcrossTasks, Scale
from esgrad.analysis.results_table import ResultsTable
from esgrad.analysis.runs import Group, Run, grouped, sizes_differ
from esgrad.analysis.scoreboard import Scoreboard
from esgrad.analysis.settings import Setting, setting_of
from esgrad.config.keys import Config
from esgrad.config.schema import key, keywords, names, optional, path
from esgrad.config.stored import short_name
from esgrad.errors import InputError
from esgrad.ownership import save_outputs
from esgrad.records.metrics import CALLBACK_PREFIX, COLUMNS, INFO_PREFIXES

PICTURE = "results.png"


def _column(name: str, value: Any) -> str:
    """The columns of `log_info` have the user's own names."""
    if str(value).startswith((*INFO_PREFIXES, CALLBACK_PREFIX)):
        return str(value)
    return checks.choice(name, value, ["auto", *(c for c in COLUMNS if c not in curves.AXES)])


def _axes(name: str, value: Any) -> str:
    if str(value).strip().lower() == "auto":
        return "auto"
    return ",".join(checks.choice(name, x, curves.AXES) for x in names(name, value))


# fmt: off
@dataclass(frozen=True)
class ReportConfig:
    metric: str = key("auto", _column,
        "a column of metrics.csv; auto: eval_return, or return_mean if a setting has none")
    x: str = key("auto", _axes,
        "generation, env_steps or seconds, or several; auto: env_steps if generations differ")
    scales: dict[str, Any] = key({}, keywords,
        "scales.ENV=[LOW,HIGH]: the returns that count as 0 and 1 when tasks are compared; "
        "by default those of the worst and the best run")
    against: str | None = key(None, optional(path),
        "another sweep's folder or scores.json, whose methods join the comparison")
# fmt: on


def report(
    runs: Sequence[Run],
    config: ReportConfig,
    picture: Path,
    failed: Sequence[Config] = (),
    tuned: Collection[str] = (),
    preface: Callable[[bool], str] | None = None,
) -> str:
    """Write the curves to `picture`, and the tables beside it. Returns the text to show.

    `tuned` keys do not tell methods apart. `preface(markdown)` gives the text that comes first.
    """
    groups = grouped(runs, failed)
    settings = [group.setting for group in groups]
    scales = scales_of_tasks(config, [*settings, *map(setting_of, failed)])
    metric = choose_metric(groups, config.metric)
    table = ResultsTable(groups, metric, len(failed))
    stored = stored_scores(config, settings, metric)
    board = Scoreboard.of(groups, metric, tuned, stored.tasks if stored else ())
    compared = board if stored is None else board.after(stored)
    across = None
    if (stored or len(compared.tasks) > 1) and len(compared.methods) > 1:
        across = AcrossTasks(compared, scales)
    elif scales:
        need = "two methods on two tasks, or against="
        warnings.warn(f"scales.{min(scales)} has no effect without {need}", NoEffectWarning, 2)
    parts = [part for part in (preface, table.text, across and across.text) if part]

    is_sweeps = picture.name == PICTURE
    files: dict[str, str | bytes | None] = {
        f"{picture.stem}.md": "\n".join(part(True) for part in parts),
        f"{picture.stem}.csv": table.csv(),
        "scores.json" if is_sweeps else f"{picture.stem}-scores.json": board.to_json(),
    }
    if find_spec("matplotlib"):
        by_steps = sizes_differ(groups) or all(run.used_its_steps for run in runs)
        usual = "env_steps" if by_steps else "generation"
        x = usual if config.x == "auto" else config.x
        figures = {picture.stem: lambda: curves.draw(groups, metric, x, tuned)}
        if across is not None:
            figures[f"{picture.stem}-across-tasks"] = across.draw
        for stem, draw in figures.items():
            files[stem + picture.suffix] = curves.rendered(draw, picture.suffix)
    else:
        warnings.warn("the curves need Matplotlib: pip install matplotlib", stacklevel=2)
    saved = [path for path in save_outputs(picture.parent, files) if path.suffix != ".json"]
    return "\n".join([*(part(False) for part in parts), *(f"Saved {path}" for path in saved)])


def stored_scores(
    config: ReportConfig, settings: Sequence[Setting], metric: str | None = None
) -> Scoreboard | None:
    """What `against` names, after checking that runs with these settings can stand beside it."""
    if config.against is None:
        return None
    stored = Scoreboard.load(Path(config.against))
    stored.check_same_protocol(settings, config.against)
    if metric not in (None, stored.metric):
        raise InputError(
            f"the scores in {config.against} are of {stored.metric}, and these are of {metric}. "
            f"To compare them, set metric={stored.metric}."
        )
    return stored


def checked_scales(config: ReportConfig) -> dict[str, Scale]:
    scales = {}
    for env, bounds in config.scales.items():
        name = f"scales.{env}"
        if not isinstance(bounds, list) or len(bounds) != 2:
            raise InputError(f"{name} must be [LOW,HIGH], got {bounds!r}")
        low = checks.number(f"the low end of {name}", bounds[0])
        high = checks.number(f"the high end of {name}", bounds[1], above=low)
        scales[short_name(env)] = low, high
    return scales


def scales_of_tasks(config: ReportConfig, settings: Sequence[Setting]) -> dict[str, Scale]:
    """Those of these settings' tasks. The others get a warning."""
    scales, tasks = checked_scales(config), dict.fromkeys(short_name(s["env"]) for s in settings)
    for name in sorted(scales.keys() - tasks.keys()):
        need = f"that task, and these are {', '.join(tasks)}"
        warnings.warn(f"scales.{name} has no effect without {need}", NoEffectWarning, 2)
    return {name: scale for name, scale in scales.items() if name in tasks}


def choose_metric(groups: Sequence[Group], asked: str) -> str:
    def having(metric: str) -> list[bool]:
        return [any(run.series(metric)[0].size for run in group.runs) for group in groups]

    if asked == "auto":
        pairs = zip(having("eval_return"), having("return_mean"), strict=True)
        return "return_mean" if (False, True) in pairs else "eval_return"
    if not any(having(asked)):
        columns = dict.fromkeys(c for group in groups for run in group.runs for c in run.columns)
        present = ", ".join(c for c in columns if c not in curves.AXES and any(having(c)))
        raise InputError(f"metric={asked} is empty in all these runs. They have: {present}.")
    return asked
