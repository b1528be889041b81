"""Which keys an algorithm uses, and the arguments that a config gives its constructor."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

from esgrad import imports
from esgrad.algorithms.registry import ALGORITHMS, algorithm_class, family_of
from esgrad.algorithms.searches.registry import SEARCHES
from esgrad.config.keys import Config
from esgrad.errors import InputError, unknown
from esgrad.estimators import NAMES, estimator_options

_COMMON = ("sigma", "seed")
SHARED_OPTIONS = ("c", "alpha")
"""Estimators' options that have keys of their own. They go only to an estimator that takes them, so
that one file or sweep serves many, and get a warning only when typed for a single run."""
_SELECTIVE = {field.name for field in fields(Config) if field.metadata["selective"]}


def unused_keys(algo: Any) -> set[str]:
    """The keys that have no effect with `algo`. This imports a file that it names."""
    kind = algorithm_class(algo)
    used = {*getattr(kind, "config_keys", ()), *family_of(algo).keys}
    if "estimator" in used:
        used.update(SHARED_OPTIONS, ["estimator_kwargs"])
    if hasattr(kind, "base_draws"):
        used.add("eval_policy")
    return _SELECTIVE - used


def users_of(key: str) -> list[str]:
    """The built-in algorithms that use `key`, as "searches" if all of those do. Empty if all do.

    A subclass of one that is listed, as ARS is of ES, is left out.
    """
    users = [algo for algo in ALGORITHMS if key in _SELECTIVE - unused_keys(algo)]
    searches = ["searches"] if set(users) >= set(SEARCHES) else []
    kinds = {algo: algorithm_class(algo) for algo in users if not (searches and algo in SEARCHES)}
    return searches + [
        algo for algo, kind in kinds.items() if not set(kind.__mro__[1:]) & {*kinds.values()}
    ]


def arguments_of(config: Config) -> dict[str, Any]:
    """The keywords for the algorithm's constructor."""
    keys = [*_COMMON, *getattr(algorithm_class(config.algo), "config_keys", ())]
    keys += ["popsize"] * ("popsize" in family_of(config.algo).keys)
    arguments = {name: getattr(config, name) for name in keys}
    if "estimator" in arguments:
        arguments |= _estimator_arguments(config, arguments.keys())
    if "algo_kwargs" in family_of(config.algo).keys:
        for name in config.algo_kwargs.keys() & arguments.keys():
            raise InputError(f"algo_kwargs.{name} has its own key: {name}=")
        arguments |= config.algo_kwargs
    return arguments


def _estimator_arguments(config: Config, own: Collection[str]) -> dict[str, Any]:
    """The estimator's options travel beside the algorithm's own, and must not replace one."""
    estimator = config.estimator
    # A key that is newer than a user's estimator must not take the name of one of its options.
    taken = {f.name for f in fields(Config) if f.metadata["since"] < 3} - set(SHARED_OPTIONS)
    taken |= {*own, "self", "x0", "observation_space", "action_space"}
    for name in config.estimator_kwargs:
        if name in taken:
            raise InputError(f"estimator_kwargs.{name} cannot be used: {name} is the algorithm's")
        if estimator in NAMES and name not in estimator_options(estimator):
            raise unknown(f"option of {estimator}", name, estimator_options(estimator))
    shared = {k: getattr(config, k) for k in SHARED_OPTIONS if estimator_takes(estimator, k)}
    return {"estimator": _imported(estimator)} | shared | config.estimator_kwargs


def estimator_takes(estimator: Any, option: str) -> bool:
    """An estimator that is given as an object has its options already."""
    estimator = _imported(estimator)
    return isinstance(estimator, str | type) and option in estimator_options(estimator)


def _imported(estimator: Any) -> Any:
    is_named = isinstance(estimator, str) and imports.is_reference(estimator)
    return imports.import_object(estimator) if is_named else estimator
