"""A config made ready to run. Every value has been checked by the time a `Plan` exists."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.config.defaults import policy_keys, preset
from esgrad.config.keys import Config
from esgrad.config.resolve import stored_values
from esgrad.config.schema import shown
from esgrad.errors import InputError, brief
from esgrad.experiment.starts import Starts
from esgrad.experiment.trainers import Trainer, trainer_class
from esgrad.machine import memory_bytes
from esgrad.parallel.pool import Pool
from esgrad.policies.actions import ActionHead
from esgrad.policies.file import MAX_POLICY_BYTES, is_estool, load_policy, read_estool_params
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import EnvRecord, Policy
from esgrad.rollout.registry import choose_engine, engine_class
from esgrad.rollout.task import Task

_ESTOOL_LAYERS = ((40, 40), (10,), ())


@dataclass(frozen=True)
class Plan:
    config: Config
    """With `engine` resolved."""
    task: Task
    network: Network
    starts: Starts
    env: EnvRecord
    notes: list[str]
    """What the user is told at the start."""

    @property
    def trainer(self) -> Trainer:
        return self.starts.trainer

    def policy(self) -> Policy:
        """The policy that the run would report now."""
        task, params = self.task, self.trainer.reported_params
        return Policy(
            params, self.network, task.layout, task.head, self.trainer.normalizer, self.env
        )


def make_task(config: Config, keep_open: bool = False) -> Task:
    return Task(
        config.env,
        config.env_kwargs,
        config.max_episode_steps,
        config.reuse_env,
        config.squash,
        wrappers=config.wrappers or (),
        action_mask=config.action_mask,
        log_info=config.log_info or (),
        keep_open=keep_open,
    )


def make_plan(
    config: Config, task: Task | None = None, on_compile: Callable[[], None] | None = None
) -> Plan:
    """It plays no step of the environment: `task.check` does that."""
    task = task or make_task(config)
    if config.hidden is None:  # An estool policy's own layers.
        layers = preset(config.env, config.algo).get("hidden", ()), Config().hidden, *_ESTOOL_LAYERS
        start = open_policy(Path(config.init), task, None, layers)
        config = replace(config, hidden=start.network.hidden)
    network = task.network(config.hidden, config.recurrent)
    engine = choose_engine(config.engine, task, network, on_compile)
    config = _with_possible_curriculum(replace(config, engine=engine.name), task)
    _check_size(config, network, trainer_class(config).memory_needs(config, task, network))
    starts = Starts(config, task, partial(_first_policy, task=task, network=network))
    env = EnvRecord(
        name=stored_values(config)["env"],
        kwargs=config.env_kwargs,
        max_episode_steps=config.max_episode_steps,
        wrappers=list(config.wrappers or ()),
        reuse_env=config.reuse_env,
        action_mask=config.action_mask,
    )
    notes = [engine.note] if engine.note else []
    if not task.has_time_limit:
        notes.append(
            f"The environment states no time limit, so episodes are cut at {task.horizon} steps. "
            "To change that, set max_episode_steps."
        )
    return Plan(config, task, network, starts, env, notes)


def checked(task: Task, engine: str, episode_timeout: float | None) -> list[str]:
    """Play a few checked steps, and return what the user is to be told of the environment."""
    habits, lifetime = task.check(episode_timeout), task.lifetime
    for message in lifetime.warnings:
        warnings.warn(message, stacklevel=2)
    if not engine_class(engine).may_hang:  # Such an engine makes no environments.
        return []
    masks = [f"Actions obey {habits.mask_source}."] if habits.mask_source else []
    return [lifetime.note, *masks]


def close_unless_played_here(task: Task, pool: Pool) -> None:
    """Workers make their own environments, and this one may hold what theirs need."""
    if type(pool) is not Pool:
        task.close()


def open_policy(
    path: Path,
    task: Task,
    hidden: tuple[int, ...] | None,
    likely: Sequence[tuple[int, ...]] = _ESTOOL_LAYERS,
) -> Policy:
    """A policy of ours or of estool's, after checking that it fits.

    estool's files do not hold their layers. Without `hidden`, the `likely` ones are tried.
    """
    if not is_estool(path):
        return fitted(load_policy(path), path, task)
    params = read_estool_params(path)
    networks = [*map(task.network, dict.fromkeys(likely if hidden is None else [hidden]))]
    for network in networks:
        if network.size == params.size:
            return Policy(params, network, task.layout, replace(task.head, squash="tanh"))
    needs = ", ".join(f"{network.size} with hidden={shown(network.hidden)}" for network in networks)
    raise InputError(
        f"{path} has {params.size} parameters, and {task.name} needs {needs}. "
        "Check env= and hidden=."
    )


def fitted(policy: Policy, path: Path, task: Task) -> Policy:
    """`policy`, with actions in the task's own shape and type, if it can play the task."""

    def actions(head: ActionHead) -> tuple[str, list[float], list[float]]:
        return head.kind, list(head.low), list(head.high)

    def describe(subject: Policy | Task) -> str:
        kind, low, high = actions(subject.head)
        return (
            f"{subject.layout.size} observations and {kind} actions "
            f"from {brief(low, 60)} to {brief(high, 60)}"
        )

    if policy.layout != task.layout or actions(policy.head) != actions(task.head):
        other = " Their spaces differ in detail." if describe(policy) == describe(task) else ""
        raise InputError(
            f"{path} does not fit {task.name}: the policy has {describe(policy)}, and the "
            f"environment has {describe(task)}.{other}"
        )
    head = replace(task.head, squash=policy.head.squash)
    return Policy(policy.params, policy.network, task.layout, head, policy.normalizer, policy.env)


def _with_possible_curriculum(config: Config, task: Task) -> Config:
    """A preset's curriculum must not keep another engine from training, so this only warns."""
    if config.difficulty == 1 or engine_class(config.engine).has_difficulty(task):
        return config
    warnings.warn(
        f"difficulty has no effect: {task.name} has none on the {config.engine} engine",
        stacklevel=2,
    )
    return replace(config, difficulty=1.0)


def _first_policy(config: Config, task: Task, network: Network) -> Policy:
    normalizer = Normalizer.empty(network.inputs) if config.normalize_obs else None
    if config.init is None or _has_checkpoint(config):
        params = np.zeros(network.size)
        if config.init_gain:
            params = network.initial(
                stream(config.seed, 0, Purpose.INITIAL_PARAMS), config.init_gain
            )
        return Policy(params, network, task.layout, task.head, normalizer)
    policy = open_policy(Path(config.init), task, config.hidden)
    for name, value in policy_keys(policy).items():
        if value != getattr(config, name):
            raise InputError(
                f"init={config.init} needs {name}={shown(value)}, and this run has "
                f"{name}={shown(getattr(config, name))}"
            )
    return policy


def _has_checkpoint(config: Config) -> bool:
    return config.resume is not None and any(Path(config.resume).glob("checkpoint*.npz"))


def _check_size(config: Config, network: Network, trainer_needs: dict[str, int]) -> None:
    size = network.size
    needs = {f"hidden={list(config.hidden)}, which makes {size:,} parameters,": 512 * size}
    if config.starts > 1:  # The best trial so far is kept beside the present one.
        trainer_needs = {what: 2 * need for what, need in trainer_needs.items()}
    limit = memory_bytes()
    for what, need in (needs | trainer_needs).items():
        if need > limit:
            raise InputError(
                f"{what} is beyond memory: {need / 2**30:,.0f} GiB, against a limit of "
                f"{limit / 2**30:,.1f} GiB on this machine"
            )
    if 4 * size + 16 * network.inputs > MAX_POLICY_BYTES - 2**24:  # The rest is for its meta.
        raise InputError(
            f"hidden={list(config.hidden)} makes {size:,} parameters, and the limit for a policy "
            f"file is {MAX_POLICY_BYTES // 2**20} MiB"
        )
