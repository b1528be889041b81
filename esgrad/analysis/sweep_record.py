"""sweep.yaml: a sweep's grid with every key resolved, which `sweep` writes and `plot` reads."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from esgrad.analysis.grid import Grid, SweepConfig
from esgrad.analysis.runs import Run
from esgrad.analysis.settings import Setting, identity, setting_of
from esgrad.config.keys import Config
from esgrad.config.schema import merged, parse_keys, to_yaml
from esgrad.config.text import read_file
from esgrad.errors import InputError
from esgrad.ownership import RECORD

_OPTIONS = ("tune", "tune_seeds", "metric", "scales")


@dataclass(frozen=True)
class SweepRecord:
    """All that is needed to compare a sweep's runs as the sweep itself did."""

    options: SweepConfig = field(default_factory=SweepConfig)
    settings: list[Setting] = field(default_factory=list)

    def in_order(self, runs: Sequence[Run]) -> list[Run]:
        """The grid's order, whose first method is the baseline. Other runs come last."""
        places = {identity(setting): place for place, setting in enumerate(self.settings)}
        return sorted(runs, key=lambda r: places.get(identity(setting_of(r.config)), len(places)))


def record_text(grid: Grid) -> str:
    """A sweep file for this grid."""
    cases = [
        _nested(setting_of(cell[0]))
        | {"seed": [config.seed for config in cell]}
        | _spacing(cell[0])
        for cell in grid.cells
    ]
    shared = {k: v for k, v in cases[0].items() if all(c.get(k, ...) == v for c in cases)}
    own = [{k: v for k, v in case.items() if k not in shared} for case in cases]
    options = grid.options
    if options.tune:
        shared |= {"tune": options.tune, "tune_seeds": options.tune_seeds, "metric": options.metric}
    shared |= {"scales": options.scales} if options.scales else {}
    return to_yaml(shared) + "cases:\n" + "".join(map(_list_item, own))


def read_record(folder: Path) -> SweepRecord:
    """An empty record, unless the folder is a sweep's."""
    path = folder / RECORD
    if not path.is_file():
        return SweepRecord()
    try:
        shared = read_file(path)
        options = {name: shared.pop(name) for name in _OPTIONS if name in shared}
        cases = shared.pop("cases", None)
        if not isinstance(cases, list) or not all(isinstance(case, dict) for case in cases):
            raise InputError("it has no list of cases")
        settings = [_setting(merged(shared, case)) for case in cases]
        return SweepRecord(SweepConfig(**parse_keys(SweepConfig, options)), settings)
    except InputError as error:
        warnings.warn(f"{path} is left out, since no sweep wrote it so: {error}", stacklevel=2)
        return SweepRecord()


def _spacing(config: Config) -> dict[str, int]:
    return {"eval_spacing": config.eval_spacing} if config.eval_spacing else {}


def _setting(keys: dict[str, Any]) -> Setting:
    unseeded = {name: value for name, value in keys.items() if name != "seed"}
    return setting_of(Config(**parse_keys(Config, unseeded)))


def _nested(setting: Setting) -> dict[str, Any]:
    """Keywords as dicts, inside which a list is one value."""
    nested: dict[str, Any] = {}
    for name, value in setting.items():
        head, dot, inner = name.partition(".")
        nested[head] = nested.get(head, {}) | {inner: value} if dot else value
    return nested


def _list_item(values: dict[str, Any]) -> str:
    return "  - " + "\n    ".join(to_yaml(values).splitlines()) + "\n"
