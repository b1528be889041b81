"""From layers of keys to one config. Later wins: defaults, preset, file, command line."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from esgrad import imports
from esgrad.algorithms.registry import ALGORITHMS
from esgrad.checks import choice
from esgrad.config import schema
from esgrad.config.algorithms import SHARED_OPTIONS, unused_keys
from esgrad.config.defaults import preset, under
from esgrad.config.keys import CHANGEABLE, CODE_KEYS, FIRST_KEYS, Config, Origin
from esgrad.config.paths import anchored
from esgrad.config.stored import (
    HOLDING_PATHS,
    is_object_name,
    needs_object,
    resumed,
    stored_name,
    stored_values,
)
from esgrad.config.text import MAX_BYTES, key_name, parse, read_file
from esgrad.errors import InputError
from esgrad.estimators import NAMES
from esgrad.policies.file import is_shipped
from esgrad.rollout.ids import gymnasium_id

_OF_EVERY_RUN = FIRST_KEYS - {field.name for field in fields(Config) if field.metadata["selective"]}
"""A config.yaml has these, and so does the output of --print-config."""


def resolve(*layers: Mapping[str, Any]) -> Config:
    """The config of a new run, or with `resume`, that of the stored run with any changes."""
    given = schema.merged(*(schema.parse_keys(Config, layer) for layer in layers))
    _canonicalize(given)
    if given.get("resume"):
        origins = {name: Origin.USER for name in given if name in CHANGEABLE}
        return _with_reachable_target(replace(resumed(given), origins=origins), given)
    for name in CODE_KEYS:
        if is_object_name(given.get(name)):
            raise needs_object(name, given[name])
    origin = Origin.COPY if given.keys() >= FIRST_KEYS else Origin.USER
    chosen = _without(dict.fromkeys(given, origin), SHARED_OPTIONS)
    given.setdefault("env", gymnasium_id(Config().env))
    base = under(given)
    origins = dict.fromkeys(base, Origin.PRESET) | chosen
    config = Config(**schema.merged(base, given), origins=origins)
    _check_storable(config)
    return _with_reachable_target(config, given)


def resolve_files(paths: Sequence[str | Path], keys: Mapping[str, Any]) -> Config:
    """As `resolve`, for config files and then `keys`."""
    layers = [*map(read_file, paths), keys]
    named = {key_name(name) for layer in layers for name in layer}
    for path, layer in zip(paths, layers, strict=False):
        if not layer and not named & {"env", "resume"}:
            raise InputError(f"{path} is empty, and nothing else names a task. Give env=.")
    config = resolve(*layers)
    if config.resume:
        return config
    origins = dict(config.origins)
    *in_files, typed = (schema.parse_keys(Config, layer).keys() for layer in layers)
    for path, names in zip(map(Path, paths), in_files, strict=True):
        if path.name == "config.yaml" and path.with_name("policy.npz").exists():  # A run's own.
            origins = _without(origins, names)
        elif not names >= FIRST_KEYS:
            origins |= _without(dict.fromkeys(names, Origin.USER), SHARED_OPTIONS)
    for layer in layers[:-1]:
        warn_of_other_algorithm(layer, config, typed)
    return replace(config, origins=origins | dict.fromkeys(typed, Origin.USER))


def warn_of_other_algorithm(
    file: Mapping[str, Any], config: Config, typed: Collection[str]
) -> None:
    """A file with every key hides the preset of an algorithm that is then named in its place.

    A PPO run's config.yaml with algo=a2c would otherwise be PPO again, under another name.
    """
    if not (file.keys() >= _OF_EVERY_RUN and str(file["algo"]) in ALGORITHMS):
        return
    if file["algo"] == config.algo:
        return
    own, unused = preset(config.env, config.algo), unused_keys(config.algo)
    usual = {name: getattr(Config(), name) for name in preset(config.env, file["algo"])} | own
    hidden = [
        f"{name}={schema.shown(value)}"
        for name, value in usual.items()
        if name not in {*unused, *typed} and getattr(config, name) != value
    ]
    if hidden:
        warnings.warn(
            f"the config file has every value of a run of algo={file['algo']}, so "
            f"algo={stored_name(config.algo)} goes without its own: {' '.join(hidden)}. To get "
            "those, leave the file out.",
            stacklevel=2,
        )


def evaluates(config: Config) -> bool:
    return bool(config.eval_every and config.eval_episodes)


def method_of(config: Config) -> list[str]:
    """The names of the algorithm and, if it has one, of its estimator."""
    values = stored_values(config)
    return [values[name] for name in ("algo", "estimator") if name not in unused_keys(config.algo)]


def _without(origins: Mapping[str, Origin], names: Collection[str]) -> dict[str, Origin]:
    return {name: origin for name, origin in origins.items() if name not in names}


def _canonicalize(given: dict[str, Any]) -> None:
    """Spell names the one way that is stored and compared, and make paths hold from any folder."""
    for name, clean in (
        ("env", gymnasium_id),
        ("algo", partial(choice, "algo", options=ALGORITHMS)),
        ("estimator", partial(choice, "estimator", options=NAMES)),
        ("network", str),
    ):
        value = given.get(name)
        if isinstance(value, str) and not is_object_name(value):
            is_code = imports.is_reference(value) or value.endswith(".py")
            given[name] = imports.anchored(value) if is_code else clean(value)
    if given.get("init") and not is_shipped(Path(given["init"])):
        given["init"] = str(Path(given["init"]).absolute())
    for name in HOLDING_PATHS & given.keys():
        given[name] = anchored(given[name])


def _with_reachable_target(config: Config, given: Mapping[str, Any]) -> Config:
    """Without evaluations, a target that the user gave is an error, and a preset's is dropped."""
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
    if config.env_kwargs or config.algo_kwargs or config.estimator_kwargs or config.network_kwargs:
        where = "env_kwargs and the other keywords, as config.yaml would hold them"
        text = schema.to_yaml(stored_values(config))
        if len(text) > MAX_BYTES:
            raise InputError(f"{where}, are over the limit of {MAX_BYTES // 1024} KiB")
        parse(text, where)
