"""From a sweep's files and command line to its checked configs."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from itertools import product
from operator import or_
from typing import Any

from esgrad.algorithms.needs import NoEffectWarning
from esgrad.analysis.report import ReportConfig, scales_of_tasks, stored_scores
from esgrad.analysis.settings import INCIDENTAL, identity, setting_of, task_of
from esgrad.config import schema
from esgrad.config.defaults import preset
from esgrad.config.keys import FIRST_KEYS, Config, as_dict
from esgrad.config.resolve import resolve, warn_of_other_algorithm
from esgrad.config.schema import count, flag, key, optional, path
from esgrad.config.text import Bare, key_name, parse
from esgrad.errors import InputError, unknown
from esgrad.experiment.plan import make_plan
from esgrad.terminal.display import say_compiling

MAX_RUNS = 100_000
_FIRST_TUNING_SEED = 10**9
_EVALUATIONS, _SPACING = 50, 200_000
"""When algorithms are compared: the evaluations within max_steps, or else the steps between two."""
_LISTS = ("tasks", "methods", "cases")
"""A file may have each of these lists of cases. Each item of one meets each of the others."""

_PARSERS = {field.name: field.metadata["parser"] for field in fields(Config)}

Axes = dict[str, list[Any]]
"""The values that each key takes, as they were written."""


def _key_names(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.strip("[]").split(",")
    if not isinstance(value, list | tuple):
        raise InputError(f"{name} must be a list of keys, such as sigma,lr, got {value!r}")
    return tuple(key_name(each) for each in map(str, value) if each.strip())


# fmt: off
@dataclass(frozen=True)
class SweepConfig(ReportConfig):
    seeds: int = key(1, count(1, MAX_RUNS), "runs of each setting, on seed, seed + 1, ...")
    tune: tuple[str, ...] = key((), _key_names,
        "keys whose best listed values are chosen on other seeds first, for each task and method")
    tune_seeds: int = key(3, count(1, MAX_RUNS), "runs of each setting for that")
    workers: int | None = key(None, optional(count(1, 4096)),
        "runs at a time; null: the usable cores. Under mpirun, one a rank")
    out: str | None = key(None, optional(path),
        "the sweep folder; null: the one in runs/ that is named after this grid")
    name: str | None = key(None, _PARSERS["name"], "a folder's name, inside out or runs/")
    quiet: bool = key(False, flag, "print only warnings and errors")
# fmt: on


_OWN = [field.name for field in fields(SweepConfig)]


@dataclass(frozen=True)
class Grid:
    options: SweepConfig
    cells: list[list[Config]]
    """For each distinct setting, its runs. They differ only in their seed."""

    @property
    def tuning_seeds(self) -> range:
        return range(_FIRST_TUNING_SEED, _FIRST_TUNING_SEED + self.options.tune_seeds)


def make_grid(files: Sequence[Mapping[str, Any]], typed: Mapping[str, Any]) -> Grid:
    """Later wins: each file's keys, then its lists, and last what is `typed` as arguments."""
    own: dict[str, Any] = {}
    factors: list[list[Axes]] = []
    for layer, in_file in [*((file, True) for file in files), (typed, False)]:
        mine = {name: value for name, value in layer.items() if name.partition(".")[0] in _OWN}
        own = schema.merged(own, schema.parse_keys(SweepConfig, mine))
        rest = {name: value for name, value in layer.items() if name not in mine}
        lists = {name: _cases(name, rest.pop(name), in_file) for name in _LISTS if name in rest}
        if any(typed.keys() & method.keys() for method in lists.get("methods", [])):
            del lists["methods"]  # The command line names a method of its own.
        factors += [[_axes(rest, in_file)], *lists.values()]
    options = SweepConfig(**own)
    _check_size(factors, options.seeds + options.tune_seeds * bool(options.tune))

    cells: dict[str, dict[int, Config]] = {}
    for case in _crossed(factors):
        seeds = _seeds(case.pop("seed", [0]), options.seeds)
        for config in _configs(case, options.quiet):
            cell = cells.setdefault(identity(setting_of(config)), {})
            cell |= {seed: replace(config, seed=seed) for seed in seeds}
    runs = [list(cell.values()) for cell in cells.values()]
    keys = {name for factor in factors for axes in factor for name in axes}
    grid = Grid(
        options, runs if keys & {"eval_every", "eval_spacing"} else _evaluated_in_step(runs)
    )
    for file, cell in product(files, runs):
        warn_of_other_algorithm(file, cell[0], typed)
    _check_comparison(grid)
    return grid


def _evaluated_in_step(cells: list[list[Config]]) -> list[list[Config]]:
    """Where algorithms meet on a task, they are evaluated at equal numbers of steps."""
    tasks: dict[str, list[list[Config]]] = {}
    for cell in cells:
        tasks.setdefault(task_of(setting_of(cell[0])), []).append(cell)
    for own in tasks.values():
        if len({setting_of(cell[0])["algo"] for cell in own}) > 1:
            budget = max(cell[0].max_steps or 0 for cell in own)
            spacing = max(1, budget // _EVALUATIONS) if budget else _SPACING
            for cell in own:
                cell[:] = [replace(config, eval_spacing=spacing) for config in cell]
    return cells


def _crossed(factors: Sequence[Sequence[Axes]]) -> Iterator[Axes]:
    """One item of each list, in every combination."""
    return (reduce(or_, items, {}) for items in product(*factors))


def _check_size(factors: Sequence[Sequence[Axes]], seeds: int) -> None:
    """Counts without building the grid, and stops once it is past the limit."""
    runs = seeds * math.prod(map(len, factors))
    for case in _crossed(factors):
        runs += seeds * (math.prod(map(len, case.values())) - 1)
        if runs > MAX_RUNS:
            shown = min(runs, 10**18)
            raise InputError(f"this grid has {shown:,} runs or more; the limit is {MAX_RUNS:,}")


def _check_comparison(grid: Grid) -> None:
    """What the tables at the end need, before hours go into the runs."""
    options, settings = grid.options, [setting_of(cell[0]) for cell in grid.cells]
    for name in options.tune:
        if len({repr(setting.get(name)) for setting in settings}) < 2:
            raise InputError(f"tune names {name}, which needs a list of values: {name}=a,b,c")
    if options.tune and any(run.seed in grid.tuning_seeds for cell in grid.cells for run in cell):
        raise InputError(f"the seeds from {_FIRST_TUNING_SEED:,} are kept for tuning")
    scales_of_tasks(options, settings)
    stored_scores(options, settings)


def split_commas(name: str, written: str) -> list[Bare]:
    """The parts of `written` between commas that are outside all brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for letter in written:
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "\"'" and (depth or not parts[-1].strip()):
            quote = letter
        elif letter == "," and not depth:
            parts.append("")
            continue
        else:
            depth += (letter in "[({") - (letter in "])}")
        parts[-1] += letter
    if len(parts) > 1 and not all(map(str.strip, parts)):
        raise InputError(f"{name}={written} has an empty value. Write a,b,c with no spaces.")
    return [Bare(part.strip()) for part in parts]


def _cases(name: str, listed: Any, in_file: bool) -> list[Axes]:
    if not (in_file and listed and isinstance(listed, list)) or not all(
        isinstance(case, dict) for case in listed
    ):
        raise InputError(
            f"{name} must be a list in a file, with items like {{lr: 0.1, sigma: 1}}, "
            f"got {listed!r}"
        )
    return [_axes({key_name(k): v for k, v in case.items()}, in_file) for case in listed]


def _axes(layer: Mapping[str, Any], in_file: bool) -> Axes:
    axes: Axes = {}
    for name, value in layer.items():
        parser = _PARSERS.get(name.partition(".")[0])
        if name in _OWN:
            raise InputError(f"{name} holds for the whole sweep, so it cannot be set in a case")
        if parser is None:
            raise unknown("key", name, [*_PARSERS, *_OWN, *_LISTS])
        if name == "resume":
            if parser(name, value) is not None:
                raise InputError("a sweep takes no resume=. To carry one on, repeat its command.")
        elif parser is schema.keywords and "." not in name and isinstance(value, dict):
            axes |= {f"{name}.{inner}": [item] for inner, item in value.items()}
        else:
            axes[name] = _values(name, value, parser, in_file)
            if name in INCIDENTAL and name != "seed" and len(axes[name]) > 1:
                warnings.warn(
                    f"a sweep does not tell runs apart by {name}, so only its last value is used",
                    NoEffectWarning,
                    stacklevel=2,
                )
    return axes


def _values(name: str, value: Any, parser: schema.Parser, in_file: bool) -> list[Any]:
    holds_list = getattr(parser, "inner", parser) in (schema.sizes, schema.calls, schema.names)
    if isinstance(value, Bare):
        parts = split_commas(name, value)
        if parser is schema.sizes and len(parts) > 1 and all(map(str.isdigit, parts)):
            raise InputError(
                f"{name}={value} is ambiguous in a sweep. For one network write {name}=[{value}], "
                f"and to compare several write {name}={','.join(f'[{part}]' for part in parts)}"
            )
        if len(parts) > 1 or in_file or parser is schema.keywords or not value.startswith("["):
            return list(parts)
        value = parse(value, name)
    if not isinstance(value, list):
        return [value]
    if holds_list and not any(isinstance(item, list) for item in value):
        return [value]
    if not value:
        raise InputError(f"{name} is an empty list. Give it at least one value.")
    return value


def _seeds(written: list[Any], each: int) -> Sequence[int]:
    seeds = [_PARSERS["seed"]("seed", value) for value in written]
    if len(seeds) > 1 and each > 1:
        raise InputError(f"seed is a list, so seeds must be 1, got seeds={each}")
    return seeds if each == 1 else range(seeds[0], _PARSERS["seed"]("seed", seeds[0] + each))


def _configs(axes: Axes, quiet: bool) -> Iterator[Config]:
    """Every combination, checked as `train` checks it."""
    for values in product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        try:
            # A layer for each key, so that env_kwargs.NAME may follow env_kwargs.
            layers = [{name: value} for name, value in chosen.items()]
            config = resolve(_without_presets(chosen), *layers)
            config = make_plan(config, None, None if quiet else say_compiling).config
        except InputError as error:
            swept = [f"{k}={schema.shown(v)}" for k, v in chosen.items() if len(axes[k]) > 1]
            where = f"with {' '.join(swept)}: " if swept else ""
            raise InputError(f"{where}{error}") from None
        yield replace(config, workers=1, quiet=True)


def _without_presets(chosen: Mapping[str, Any]) -> dict[str, Any]:
    """For a case of a sweep.yaml, the keys that make it as complete as a run's config.yaml.

    It then repeats its runs, whatever the presets have gained since.
    """
    shared = {field.name for field in fields(Config) if not field.metadata["selective"]}
    if not chosen.keys() >= (shared & FIRST_KEYS) - {*INCIDENTAL, "env_kwargs"}:
        return {}
    own = schema.parse_keys(Config, {name: chosen[name] for name in ("env", "algo")})
    return as_dict(Config()) | {k: v for k, v in preset(**own).items() if k in FIRST_KEYS}
