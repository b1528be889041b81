"""The keys of `evaluate`, and the policy and the task that they name."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from esgrad import imports
from esgrad.config.keys import MAX_EPISODES
from esgrad.config.schema import (
    calls,
    count,
    flag,
    key,
    keywords,
    name_or_object,
    names,
    one_of,
    optional,
    path,
    real,
    sizes,
)
from esgrad.config.stored import is_object_name, own_name, stored_config, stored_name
from esgrad.errors import InputError
from esgrad.evaluation.dropped import warn_of_dropped
from esgrad.evaluation.fitting import fitted, open_policy, runnable_policy
from esgrad.policies.file import is_estool
from esgrad.policies.policy import EnvRecord, Policy
from esgrad.rollout.ids import gymnasium_id
from esgrad.rollout.registry import ENGINES, REFERENCE_ENGINE
from esgrad.rollout.task import Task

_UNKNOWN = EnvRecord("", action_mask=True)


# fmt: off
@dataclass(frozen=True)
class EvaluateConfig:
    env: Any = key(None, optional(name_or_object),
        "the task; null: the one that the policy was trained on")
    env_kwargs: dict[str, Any] = key({}, keywords,
        "arguments for the environment, over those of training: env_kwargs.NAME=VALUE")
    wrappers: tuple[Any, ...] | None = key(None, optional(calls), "null: as in training", since=2)
    action_mask: bool | None = key(None, optional(flag), "null: as in training", since=2)
    reuse_env: bool | None = key(None, optional(flag), "null: as in training", since=2)
    log_info: tuple[str, ...] | None = key(None, optional(names),
        "entries of step's info to report; null: those that a run folder logged", since=2)
    max_episode_steps: int | None = key(None, optional(count(1, 10**8)), "null: as in training")
    engine: str = key(REFERENCE_ENGINE, one_of("auto", *ENGINES), f"{', '.join(ENGINES)} or auto")
    episodes: int = key(100, count(1, MAX_EPISODES), "how many to score")
    seed: int = key(0, count(), "episode i is reset with seed + i")
    hidden: tuple[int, ...] | None = key(None, optional(sizes),
        "the layers of an estool JSON policy; null: 40,40 or 10 or none, whichever fits")
    network: Any = key(None, optional(name_or_object),
        "the code of a PyTorch module; null: what a run folder's config.yaml names", since=3)
    network_kwargs: dict[str, Any] = key({}, keywords,
        "arguments for that module, over those of training", since=3)
    json: bool = key(False, flag,
        "print one JSON object: mean, std, median, returns, steps, seconds, engine, cut, info")
    video: str | None = key(None, optional(path), "record the first episode in this .gif or .mp4")
    render: bool = key(False, flag, "show the first episode in a window")
    workers: int | None = key(None, optional(count(1, 4096)),
        "local processes; null: the usable cores")
    episode_timeout: float | None = key(None, optional(real(above=0, most=1e6)),
        "seconds after which a Gymnasium episode counts as stuck")
# fmt: on


@contextmanager
def open_subject(subject: Path | Policy, config: EvaluateConfig) -> Iterator[tuple[Policy, Task]]:
    """A policy, or that of a run folder or file, and the task to score it on, closed after."""
    source = None if isinstance(subject, Policy) else subject
    name = source or "the policy"
    if source and is_estool(source):
        if config.env is None:
            raise InputError(f"{source} is an estool policy, which names no task: give env=")
        with _task(source, _UNKNOWN, config, "tanh") as task:
            yield open_policy(source, task, config.hidden), task
        return

    policy = runnable_policy(subject, config.network, config.network_kwargs)
    hidden = policy.network.keys().get("hidden")
    if config.hidden not in (None, hidden):
        has = "a module" if hidden is None else list(hidden)
        raise InputError(f"hidden is for estool's files; {name} has {has}")
    trained = policy.env or _UNKNOWN
    if config.env is None and (not trained.name or is_object_name(trained.name)):
        raise InputError(f"{name} does not name an environment that can be found: give env=")
    # Its arguments hold for the same task, wherever that task's code now lies.
    asked = trained.name if config.env is None else stored_name(_canonical(config.env))
    if own_name(asked) != own_name(trained.name):
        trained = _UNKNOWN
    _check_trust(source, trained, config)
    with _task(source, trained, config, policy.head.squash) as task:
        if policy.env is not None:  # This comes first, since it may be why the policy does not fit.
            given = [key for key, value in vars(config).items() if value is not None]
            warn_of_dropped(policy.env, name, task, given)
        yield fitted(policy, name, task), task


def _task(source: Path | None, trained: EnvRecord, config: EvaluateConfig, squash: str) -> Task:
    """The task of training, with what the keys change in it."""
    log_info = config.log_info
    if log_info is None and trained.name and source and (source / "config.yaml").is_file():
        log_info = stored_config(source).log_info
    wrappers = calls("wrappers", trained.wrappers) if config.wrappers is None else config.wrappers
    return Task.of(
        _canonical(trained.name if config.env is None else config.env),
        trained.kwargs | config.env_kwargs,
        config.max_episode_steps or trained.max_episode_steps,
        trained.reuse_env if config.reuse_env is None else config.reuse_env,
        squash,
        wrappers=wrappers,
        action_mask=trained.action_mask if config.action_mask is None else config.action_mask,
        log_info=log_info or (),
        keep_open=True,
    )


def _canonical(name: Any) -> Any:
    if not isinstance(name, str):
        return name
    name = name.strip()
    return name if imports.is_reference(name) or name.endswith(".py") else gymnasium_id(name)


def _check_trust(source: Path | None, trained: EnvRecord, config: EvaluateConfig) -> None:
    """Code is named by the command line or by a given run folder's config.yaml, never by a policy.

    An argument may name code too: some registered environments wrap whichever one it names.
    """
    own = {} if config.env is not None else {"env": trained.name}
    own |= {f"env_kwargs.{k}": v for k, v in trained.kwargs.items() if k not in config.env_kwargs}
    code = [f"{name}={value}" for name, value in own.items() if imports.may_name_code(value)]
    if config.wrappers is None and imports.may_name_code(trained.wrappers):
        code.append(f"wrappers={json.dumps(trained.wrappers)}")
    if not code:
        return
    if source and (source / "config.yaml").is_file():
        stored = stored_config(source)
        named = stored.env, stored.env_kwargs, list(stored.wrappers or ())
        if named == (trained.name, trained.kwargs, trained.wrappers):
            return
    raise InputError(
        f"{source or 'the policy'} may name code, and a policy file never imports code by itself. "
        f"If you trust it, add: {shlex.join(code)}"
    )
