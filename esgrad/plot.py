"""Draw the learning curves of runs, and compare their returns.

    python -m esgrad.plot RUN_OR_FOLDER_OF_RUNS ... key=value ...

Runs that differ only in their seed make one curve, and one row of the table.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from esgrad import checks
from esgrad.analysis.report import PICTURE, ReportConfig, choose_metric, report
from esgrad.analysis.runs import Run, find_runs, grouped
from esgrad.analysis.scoreboard import Scoreboard
from esgrad.analysis.sweep_record import SweepRecord, read_record
from esgrad.config.schema import key, optional, parse_keys, path
from esgrad.errors import InputError
from esgrad.ownership import TUNING, check_ours, is_sweep
from esgrad.parallel.world import World
from esgrad.records.folder import RUNS, folder_name
from esgrad.terminal.command import run_command

__all__ = ["main"]

_FORMATS = (".png", ".pdf", ".svg")


# fmt: off
@dataclass(frozen=True)
class _PlotConfig(ReportConfig):
    out: str | None = key(None, optional(path),
        "a .png, .pdf or .svg file, or a folder; the tables go beside the picture. "
        "null: the folder given, or runs/ if there are several")
# fmt: on


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_plot, __doc__, [_PlotConfig], argv)


def _plot(words: list[str], keys: dict[str, Any], world: World) -> None:
    config = _PlotConfig(**parse_keys(_PlotConfig, keys))
    paths = [checks.path("a run folder", word) for word in words]
    if not paths:
        raise InputError("give at least one run folder, or a folder of runs such as a sweep's")
    picture = _picture(config.out, paths[0] if len(paths) == 1 else RUNS)
    # A pattern such as runs/* also matches files, among them what this command wrote before.
    folders = [each for each in paths if not each.is_file()] or paths
    record = read_record(folders[0]) if len(folders) == 1 else SweepRecord()
    config = replace(config, scales=record.options.scales | config.scales)
    runs = record.in_order(find_runs(folders))
    if other := _other_name(picture, folders, runs, config.metric):
        if config.out and Path(config.out) == picture:
            raise InputError(f"out={picture} would replace that sweep's own tables. Try {other}.")
        picture = other
    print(report(runs, config, picture, tuned=record.options.tune))


def _picture(out: str | None, default: Path) -> Path:
    place = default if out is None else Path(out)
    if out is None or place.is_dir() or not place.suffix:
        return place / PICTURE
    if place.suffix.lower() not in _FORMATS:
        raise InputError(f"out must be a folder or end in {', '.join(_FORMATS)}, got {out!r}")
    if place.stem == "metrics":
        raise InputError(f"out={out} would put its table in metrics.csv. Choose another name.")
    checks.path("out", place.with_stem(f"{place.stem}-across-tasks"))
    check_ours(place, "Move it away, or choose another out=.")
    return place


def _other_name(picture: Path, folders: list[Path], runs: list[Run], asked: str) -> Path | None:
    """A sweep's results are replaced only by those of its own runs, in its own metric."""
    home = picture.parent.resolve()
    sweep = home.parent if home.name == TUNING else home
    if picture.stem != Path(PICTURE).stem or not is_sweep(sweep):
        return None
    if [folder.resolve() for folder in folders] != [home]:
        return picture.with_stem("plot")
    with warnings.catch_warnings(action="ignore"):  # The report gives them.
        groups = grouped(runs)
    metric, own = choose_metric(groups, asked), choose_metric(groups, "auto")
    with suppress(InputError):
        own = Scoreboard.load(sweep).metric
    return None if metric == own else picture.with_stem(f"results-{folder_name(metric)}")


if __name__ == "__main__":
    raise SystemExit(main())
