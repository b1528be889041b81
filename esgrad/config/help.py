"""What `--help` says of the keys: those of any command, and train's by algorithm."""

import textwrap
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from esgrad.algorithms.registry import ALGORITHMS, options_of
from esgrad.config.algorithms import unused_keys, users_of
from esgrad.config.defaults import preset, tasks_with_presets
from esgrad.config.keys import Config, as_dict
from esgrad.config.schema import shown
from esgrad.errors import unknown

_COMMON = (
    *("env", "env_kwargs", "algo", "estimator", "hidden", "normalize_obs", "init"),
    *("popsize", "n_envs", "sigma", "lr", "generations", "max_steps", "max_seconds", "target"),
    *("eval_every", "seed", "workers", "out", "resume"),
)
_HELP = {field.name: field.metadata["help"] for field in fields(Config)}
_TOPICS = f"""\
  --help ALGO       the keys of one algorithm, with its own defaults:
                    {", ".join(ALGORITHMS)}
  --help all        every key
  --print-config    print the values in force for the keys given, as YAML, and do not train"""


def keys_help(schemas: Iterable[type]) -> str:
    """The keys of a command that has no presets."""
    lines = [
        _line(field.name, getattr(schema(), field.name), field.metadata["help"])
        for schema in schemas
        for field in fields(schema)
    ]
    return "\n".join(["Keys, with their defaults:", *lines])


def train_help(topic: str | None) -> str:
    """The common keys of `train`, or those of a `topic`: an algorithm's name, or `all`."""
    if topic is None:
        keys = _of_any_algorithm("Common keys", _COMMON)
    elif topic.lower() == "all":
        keys = _of_any_algorithm("All keys", _HELP)
    elif topic.lower() in ALGORITHMS:
        keys = _of_algorithm(topic.lower())
    else:
        raise unknown("topic of --help", topic, ["all", *ALGORITHMS])
    return f"{keys}\n\n{_TOPICS}"


def _of_any_algorithm(title: str, names: Iterable[str]) -> str:
    defaults = as_dict(Config())
    varying = _varying(defaults, ALGORITHMS)
    lines = [f"{title}. * marks a default that some algorithm's or task's preset overrides."]
    for name in names:
        users = ", ".join(users_of(name))
        meaning = f"[{users}] {_HELP[name]}" if users else _HELP[name]
        lines.append(_line(name, defaults[name], meaning, name in varying))
    return "\n".join(lines)


def _of_algorithm(algo: str) -> str:
    """The keys that it declares, that not every algorithm has, or that its presets set."""
    own, options, unused = preset(None, algo), options_of(algo), unused_keys(algo)
    defaults = as_dict(Config(**own))
    varying = _varying(defaults, [algo])
    lines = [f"Keys of algo={algo}. * marks a default that some task's preset overrides."]
    for name, meaning in _HELP.items():
        is_its_own = name in {*options, *own, *varying} or users_of(name)
        if is_its_own and name not in unused:
            meaning = options[name].help if name in options else meaning
            lines.append(_line(name, defaults[name], meaning, name in varying))
    return "\n".join(lines)


def _varying(defaults: dict[str, Any], algorithms: Iterable[str]) -> set[str]:
    """The keys that have another value for one of these algorithms on some task."""
    varying = set()
    for algo in algorithms:
        unused = unused_keys(algo)
        for task in (None, *tasks_with_presets()):
            values = as_dict(Config(**preset(task, algo)))
            varying |= {name for name in values.keys() - unused if values[name] != defaults[name]}
    return varying


def _line(name: str, default: Any, meaning: str, varies: bool = False) -> str:
    left = f"  {name}={shown(default)}" + " *" * varies
    return textwrap.fill(meaning, 100, initial_indent=f"{left:<29} ", subsequent_indent=" " * 30)
