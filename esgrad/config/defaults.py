"""The presets, and how they give way to the keys that a user gives.

A preset's keys are tuned together. Once the user has changed one, another must not refuse it.
"""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from esgrad import imports
from esgrad.algorithms.registry import ALGORITHMS, family_of, options_of
from esgrad.config import schema
from esgrad.config.keys import BEFORE, CODE_KEYS, FIRST_KEYS, PLACEMENT, REWARDS, Config
from esgrad.config.text import parse, read_file
from esgrad.errors import InputError, brief, unknown
from esgrad.policies.file import is_estool, load_policy
from esgrad.policies.policy import Policy
from esgrad.rollout.ids import without_version

PRESETS = Path(__file__).parent / "presets"


def preset(env: Any, algo: Any) -> dict[str, Any]:
    """The keys that the presets set for an algorithm, and then for it on this task."""
    return schema.merged(*_presets(env, algo))


def tasks_with_presets() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml") if path.stem != "default")


def preset_id(env: str) -> str:
    """The version of a task that its preset was made for."""
    return str(_task_file(env).get("id", env))


def under(given: Mapping[str, Any]) -> dict[str, Any]:
    """The presets' values for a run with the keys `given`, less those that would contradict it."""
    algo = given.get("algo", Config().algo)
    of_algorithm, of_task = _presets(given["env"], algo)
    whole = schema.merged(of_algorithm, of_task)
    if given.keys() >= FIRST_KEYS:
        # This is some run's config.yaml, and it must repeat that run whatever presets have gained.
        return {name: value for name, value in whole.items() if name in FIRST_KEYS} | BEFORE
    dropped = _overruled(whole, given)
    base = schema.merged(of_algorithm, {k: v for k, v in of_task.items() if k not in dropped})
    if "popsize" in given and base.get("top_pairs"):
        share = base["top_pairs"] / base.get("popsize", Config().popsize)
        base["top_pairs"] = max(1, round(share * given["popsize"]))
    if given.get("desired_kl", 1) is None and family_of(algo).is_stepwise:
        base["lr_decay"] = 1.0  # It was desired_kl's, and would now bring lr down to nothing.
    if given.get("init"):
        base |= _section(_read_preset("default")["with_init"], algo)
        base |= _init_keys(Path(given["init"]))
    if given.get("network") is not None and "value_hidden" in given:
        base["value_network"] = False
    return base


def _presets(env: Any, algo: Any) -> list[dict[str, Any]]:
    """The algorithm's own keys, and those for it on this task."""
    common = _read_preset("default")
    shipped = _section(_task_file(env) or common["without_preset"], algo)
    of_task = schema.merged(shipped, _users_preset(env, algo))
    return [_declared_defaults(algo) | _section(common, algo), of_task]


def _users_preset(env: Any, algo: Any) -> dict[str, Any]:
    """For env=file.py:Name, the keys of Name.preset.yaml beside that file."""
    source, _, name = env.rpartition(":") if isinstance(env, str) else ("", "", "")
    if not (source.endswith(".py") and name.isidentifier()):
        return {}
    path = Path(source).parent / f"{name}.preset.yaml"
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a closed folder.)
        return {}
    file, sections = read_file(path), ("episodic", "stepwise", *ALGORITHMS)
    try:
        for section, keys in file.items():
            if section not in sections:
                raise unknown("section", section, sections)
            if not isinstance(keys, dict):
                raise InputError(f"{section} must hold keys, and it holds {brief(keys)}")
            if refused := schema.parse_keys(Config, keys).keys() & {*CODE_KEYS, *PLACEMENT, "init"}:
                raise InputError(f"a preset cannot set {min(refused)}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _section(file, algo)


def _section(file: Mapping[str, Any], algo: Any) -> dict[str, Any]:
    names = family_of(algo).presets, algo
    return schema.merged(*(schema.parse_keys(Config, file.get(name, {})) for name in names))


def _task_file(env: Any) -> dict[str, Any]:
    """Empty for a task without a preset."""
    if not isinstance(env, str) or imports.is_reference(env):
        return {}
    return _read_preset(without_version(env))


def _read_preset(name: str) -> dict[str, Any]:
    path = PRESETS / f"{name}.yaml"
    return _parsed(path.read_text("utf-8"), path.name) if path.is_file() else {}


@cache
def _parsed(text: str, name: str) -> dict[str, Any]:
    return parse(text, name, clean_keys=True)


def _declared_defaults(algo: Any) -> dict[str, Any]:
    """Those of an algorithm's options that are not the keys' own."""
    options, usual = options_of(algo) if algo in ALGORITHMS else {}, Config()
    defaults = {name: option.key_default for name, option in options.items()}
    return {name: value for name, value in defaults.items() if value != getattr(usual, name)}


def _overruled(base: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """The keys of a task's preset that would contradict what is given."""
    dropped: list[str] = []
    if "reward" in given:
        dropped += REWARDS["gymnasium"]
    if given.get("recurrent") and base.get("hidden") == ():
        dropped.append("hidden")
    if given.get("reward_to_go") is False and base.get("baseline") == "value":
        dropped.append("baseline")
    if "estimator" in given and given["estimator"] != base.get("estimator", Config().estimator):
        # Options are one estimator's own, and not every estimator can learn sigma.
        dropped += ["estimator_kwargs", "lr_sigma", *["c"] * (base.get("c") == "auto")]
    if given.get("popsize", 4) < 4:
        dropped.append("lr_sigma")
    if "popsize_max" in given and given["popsize_max"] is None:
        dropped.append("popsize_growth")
    if "optimizer" in given and given["optimizer"] != base.get("optimizer", Config().optimizer):
        dropped += ["momentum", "max_speed"]
    return dropped


def policy_keys(policy: Policy) -> dict[str, Any]:
    """The keys that describe a policy."""
    return policy.network.keys() | {
        "squash": policy.head.squash,
        "normalize_obs": policy.normalizer is not None,
    }


def _init_keys(path: Path) -> dict[str, Any]:
    if is_estool(path):  # Its layers follow from its size, once the task's spaces are known.
        return {"hidden": None, "recurrent": False, "normalize_obs": False} | dict.fromkeys(
            ("squash", "activation"), "tanh"
        )
    keys = policy_keys(load_policy(path))
    if keys.pop("network", None):  # A policy never chooses code.
        stored = keys["network_kwargs"].items()
        keys["network_kwargs"] = {k: v for k, v in stored if not imports.may_name_code(v)}
    return keys
