"""The table and the curves of some runs, shown and saved."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from esgrad import storage
from esgrad.analysis import curves
from esgrad.analysis.runs import Group, Run, grouped, sizes_differ
from esgrad.analysis.tables import ResultsTable
from esgrad.config.keys import Config
from esgrad.config.schema import key, one_of
from esgrad.errors import InputError
from esgrad.records.metrics import COLUMNS

PICTURE = "results.png"


# fmt: off
@dataclass(frozen=True)
class ReportConfig:
    metric: str = key("auto", one_of("auto", *(c for c in COLUMNS if c not in curves.AXES)),
        "a column of metrics.csv; auto: eval_return, or return_mean if a setting has none")
    x: str = key("auto", one_of("auto", *curves.AXES),
        "generation, env_steps or seconds; auto: env_steps if generations differ in size")
# fmt: on


def report(
    runs: Sequence[Run], config: ReportConfig, picture: Path, failed: Sequence[Config] = ()
) -> str:
    """Write the curves to `picture`, and the table beside it. Returns the text to show."""
    groups = grouped(runs, failed)
    metric = _metric(groups, config.metric)
    table = ResultsTable(groups, metric, len(failed))
    saved = [picture.with_suffix(".md"), picture.with_suffix(".csv")]
    with storage.writing(picture):
        picture.parent.mkdir(parents=True, exist_ok=True)
    storage.write_text(saved[0], table.text(markdown=True))
    storage.write_text(saved[1], table.csv())
    if find_spec("matplotlib"):
        usual = "env_steps" if sizes_differ(groups) else "generation"
        curves.save(curves.draw(groups, metric, usual if config.x == "auto" else config.x), picture)
        saved.append(picture)
    else:
        warnings.warn("the curves need Matplotlib: pip install matplotlib", stacklevel=2)
    return "\n".join([table.text(), *(f"Saved {path}" for path in saved)])


def _metric(groups: Sequence[Group], asked: str) -> str:
    def having(metric: str) -> list[bool]:
        return [any(run.series(metric)[0].size for run in group.runs) for group in groups]

    if asked == "auto":
        return "eval_return" if having("eval_return") == having("return_mean") else "return_mean"
    if not any(having(asked)):
        present = ", ".join(c for c in COLUMNS if c not in curves.AXES and any(having(c)))
        raise InputError(f"metric={asked} is empty in all these runs. They have: {present}.")
    return asked
