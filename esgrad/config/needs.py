"""Keys that have no effect, with this algorithm, this task or the other keys' values."""

import warnings
from types import SimpleNamespace
from typing import Any

from esgrad.algorithms.needs import Need, NoEffectWarning, warn_if_unmet
from esgrad.algorithms.registry import ALGORITHMS, options_of
from esgrad.config.algorithms import estimator_takes, unused_keys, users_of
from esgrad.config.defaults import preset
from esgrad.config.keys import Config, Origin, as_dict
from esgrad.config.resolve import evaluates
from esgrad.config.stored import stored_name
from esgrad.estimators import NAMES
from esgrad.policies.actions import UNBOUNDED
from esgrad.rollout.task import Task


def _estimator_option(name: str) -> list[Need]:
    takers = " or ".join(each for each in NAMES if estimator_takes(each, name))
    return [
        Need(f"estimator={takers}", lambda c: estimator_takes(c.estimator, name)),
        Need(f"removing estimator_kwargs.{name}", lambda c: name not in c.estimator_kwargs),
    ]


def _within_episodes(name: str) -> Need:
    return Need("episodes that may last longer", lambda c: (getattr(c, name) or 0) < c.horizon)


def _has_bounds(c: Any) -> bool:
    bounds = zip(c.head.low, c.head.high, strict=True)
    return c.head.kind == "box" and any(max(-low, high) < UNBOUNDED for low, high in bounds)


def _has_mlp(c: Any) -> bool:
    """A step-wise learner's critics may be MLPs beside a user's module."""
    return c.network is None or "value_network" not in unused_keys(c.algo)


_EVALUATIONS = Need("eval_every and eval_episodes above 0", evaluates)
_BUILT_IN = Need("network=null", lambda c: c.network is None)
_MODULE = Need("network", lambda c: c.network is not None)
_CURRICULUM = Need("difficulty below 1", lambda c: c.difficulty < 1)

NEEDS = {
    "action_mask": [Need("discrete actions", lambda c: c.head.kind != "box")],
    "stall_steps": [_within_episodes("stall_steps")],
    "stall_gain": [Need("stall_steps", lambda c: c.stall_steps)],
    "time_limit": [_within_episodes("time_limit")],
    "time_limit_growth": [Need("time_limit", lambda c: c.time_limit)],
    "difficulty_step": [_CURRICULUM],
    "difficulty_return": [
        _CURRICULUM,
        Need("difficulty_step above 0", lambda c: c.difficulty_step),
    ],
    "starts": [
        Need(
            "generations above start_generations",
            lambda c: c.generations is None or c.generations > c.start_generations,
        )
    ],
    "start_generations": [Need("starts above 1", lambda c: c.starts > 1)],
    "squash": [Need("continuous actions with bounds", _has_bounds)],
    "init_gain": [Need("init=null", lambda c: c.init is None), _BUILT_IN],
    "hidden": [_BUILT_IN],
    "activation": [Need("network=null", _has_mlp)],
    "network_kwargs": [_MODULE],
    "value_network": [_MODULE],
    "c": _estimator_option("c"),
    "alpha": _estimator_option("alpha"),
    # Either at 0 turns evaluations off, and so does what it says.
    "eval_every": [Need("eval_episodes above 0", lambda c: c.eval_episodes or not c.eval_every)],
    "eval_episodes": [Need("eval_every above 0", lambda c: c.eval_every or not c.eval_episodes)],
    "eval_spacing": [_EVALUATIONS],
    "confirm_episodes": [_EVALUATIONS],
    "eval_policy": [_EVALUATIONS],
    "tensorboard_x": [Need("tensorboard=true", lambda c: c.tensorboard)],
}
"""Those of an algorithm's own keys are in its `Options`. These may also read the task's horizon."""


def warn_of_no_effect(config: Config, task: Task) -> None:
    """For each key that the user has set to neither its default nor its preset's value."""
    values = SimpleNamespace(**as_dict(config), head=task.head, horizon=task.horizon)
    usual = Config(), Config(**preset(config.env, config.algo))
    unused, options = unused_keys(config.algo), options_of(config.algo)
    for name, origin in config.origins.items():
        if origin is Origin.PRESET or getattr(config, name) in [getattr(c, name) for c in usual]:
            continue
        if name in unused:
            warnings.warn(_for_others(name, config.algo), NoEffectWarning, stacklevel=2)
        else:
            of_algorithm = options[name].needs if name in options else ()
            warn_if_unmet(name, [*NEEDS.get(name, ()), *of_algorithm], values)


def _for_others(name: str, algo: Any) -> str:
    algo = stored_name(algo)
    message = f"{name} has no effect with algo={algo}: it is for {', '.join(users_of(name))}"
    if algo not in ALGORITHMS:
        message += f". To give it to your search, write algo_kwargs.{name}="
    return message
