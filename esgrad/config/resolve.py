"""From layers of keys to one config. Later wins: defaults, preset, file, command line."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from esgrad import imports
from esgrad.algorithms.registry import ALGORITHMS
from esgrad.checks import choice
from esgrad.config import schema
from esgrad.config.algorithms import unused_keys, users_of
from esgrad.config.defaults import under
from esgrad.config.keys import BEFORE, CHANGEABLE, CODE_KEYS, PLACEMENT, Config, as_dict
from esgrad.config.paths import anchored, same_files
from esgrad.config.text import MAX_BYTES, key_name, parse, read_file
from esgrad.errors import InputError
from esgrad.estimators import NAMES
from esgrad.policies.file import is_shipped
from esgrad.rollout.task import gymnasium_id

_OBJECT = "<object> "
_HOLDING_PATHS = {"env_kwargs", "wrappers"}


def resolve(*layers: Mapping[str, Any]) -> Config:
    """The config of a new run, or with `resume`, that of the stored run with any changes."""
    given = schema.merged(*(schema.parse_keys(Config, layer) for layer in layers))
    _canonicalize(given)
    if given.get("resume"):
        return _resumed(given)
    for name in CODE_KEYS:
        if is_object_name(given.get(name)):
            raise _needs_object(name, given[name])
    given.setdefault("env", gymnasium_id(Config().env))
    base = under(given)
    config = Config(**schema.merged(base, given))
    _warn_of_unused(config, Config(**base))
    _check_storable(config)
    return _with_reachable_target(config, given)


def resolve_files(paths: Sequence[str | Path], keys: Mapping[str, Any]) -> Config:
    """As `resolve`, for config files and then `keys`."""
    layers = [*map(read_file, paths), keys]
    named = {key_name(name) for layer in layers for name in layer}
    for path, layer in zip(paths, layers, strict=False):
        if not layer and not named & {"env", "resume"}:
            raise InputError(f"{path} is empty, and nothing else names a task. Give env=.")
    return resolve(*layers)


def evaluates(config: Config) -> bool:
    return bool(config.eval_every and config.eval_episodes)


def stored_values(config: Config) -> dict[str, Any]:
    """The keys as config.yaml holds them. Of an object it can only hold the name."""
    values = as_dict(config) | dict.fromkeys(PLACEMENT)
    return values | {name: _stored_name(values[name]) for name in CODE_KEYS}


def method_of(config: Config) -> list[str]:
    """The names of the algorithm and, if it has one, of its estimator."""
    values = stored_values(config)
    return [values[name] for name in ("algo", "estimator") if name not in unused_keys(config.algo)]


def stored_config(folder: Path) -> Config:
    """What a run folder's config.yaml says, with no preset: the run's own values are all there."""
    path = folder / "config.yaml"
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no config.yaml")
    values = schema.parse_keys(Config, read_file(path))
    if "env" not in values:
        raise InputError(f"{path} is damaged, or is not a run's own: it names no env")
    return Config(**BEFORE | values)


def is_object_name(name: Any) -> bool:
    return isinstance(name, str) and name.startswith(_OBJECT)


def _stored_name(value: Any) -> str:
    if isinstance(value, str):
        return value
    return _OBJECT + getattr(value, "__qualname__", type(value).__qualname__)


def _needs_object(name: str, value: str) -> InputError:
    return InputError(
        f"that run's {name} was the Python object {value.removeprefix(_OBJECT)}, which no file can "
        f"hold. Give {name}= again."
    )


def _canonicalize(given: dict[str, Any]) -> None:
    """Spell names the one way that is stored and compared, and make paths hold from any folder."""
    for name, clean in (
        ("env", gymnasium_id),
        ("algo", partial(choice, "algo", options=ALGORITHMS)),
        ("estimator", partial(choice, "estimator", options=NAMES)),
    ):
        value = given.get(name)
        if isinstance(value, str) and not is_object_name(value):
            is_code = imports.is_reference(value) or value.endswith(".py")
            given[name] = imports.anchored(value) if is_code else clean(value)
    if given.get("init") and not is_shipped(Path(given["init"])):
        given["init"] = str(Path(given["init"]).absolute())
    for name in _HOLDING_PATHS & given.keys():
        given[name] = anchored(given[name])


def _resumed(given: dict[str, Any]) -> Config:
    folder = Path(given["resume"])
    if folder.is_file() and (folder.parent / "config.yaml").is_file():
        folder = folder.parent  # One of the run's files stands for the run.
    stored = stored_config(folder)
    changes = {"resume": str(folder)}
    for name, value in given.items():
        old = getattr(stored, name)
        value = old | value if isinstance(old, dict) else value
        if name in CHANGEABLE or is_same(name, value, old):
            changes[name] = value
        elif name in PLACEMENT:
            if name != "resume" and value and not _names_folder(name, value, folder):
                raise InputError(f"{name} cannot be set on resume: the run stays in {folder}")
        elif value != old and (name, value) != ("engine", "auto"):
            raise InputError(
                f"{name} cannot change on resume: the run has {name}={schema.shown(old)}, and you "
                f"gave {schema.shown(value)}. These can change: {', '.join(CHANGEABLE)}. To start "
                f"a new run from its policy, use init={folder}."
            )
    config = replace(stored, **changes)  # type: ignore[arg-type]
    for name in CODE_KEYS:
        if is_object_name(getattr(config, name)):
            raise _needs_object(name, getattr(config, name))
    return _with_reachable_target(config, given)


def _names_folder(name: str, value: str, folder: Path) -> bool:
    folder = folder.resolve()
    if name == "name":
        return value == folder.name
    return Path(value).resolve() in (folder, folder.parent)


def is_same(name: str, new: Any, old: Any) -> bool:
    """Whether a key that names code or files still names those that a run was started with."""
    if name in CODE_KEYS:
        return _same_code(new, old)
    return name in _HOLDING_PATHS and same_files(new, old)


def _same_code(new: Any, old: str) -> bool:
    """The same object given again or by name, or the same file after its folder has moved."""
    name = _stored_name(new)
    if is_object_name(old):
        return own_name(name) == own_name(old)
    return ".py:" in old and Path(name).name == Path(old).name


def own_name(name: str) -> str:
    """A stored name without the file or module that it was found in."""
    return re.split("[: ]", name)[-1]


def _with_reachable_target(config: Config, given: Mapping[str, Any]) -> Config:
    """Without evaluations a target that was asked for is an error, and any other lapses."""
    if config.target is None or evaluates(config):
        return config
    if "target" in given:
        raise InputError(
            f"target={config.target:g} needs evaluations. Set eval_every and eval_episodes above "
            "0, or target=null."
        )
    return replace(config, target=None)


def _check_storable(config: Config) -> None:
    """A run whose config.yaml is over a config file's limits could never be resumed."""
    if config.env_kwargs or config.algo_kwargs or config.estimator_kwargs:
        where = "env_kwargs, algo_kwargs and estimator_kwargs, as config.yaml would hold them"
        text = schema.to_yaml(stored_values(config))
        if len(text) > MAX_BYTES:
            raise InputError(f"{where}, are over the limit of {MAX_BYTES // 1024} KiB")
        parse(text, where)


def _warn_of_unused(config: Config, base: Config) -> None:
    algo = _stored_name(config.algo)
    for name in sorted(unused_keys(config.algo)):
        if getattr(config, name) != getattr(base, name):
            message = (
                f"{name} has no effect with algo={algo}: it is for {', '.join(users_of(name))}"
            )
            if algo not in ALGORITHMS:
                message += f". To give it to your search, write algo_kwargs.{name}="
            warnings.warn(message, stacklevel=2)
