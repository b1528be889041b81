"""A config made ready to run. Every value has been checked by the time a `Plan` exists."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from esgrad.algorithms.streams import Purpose, stream
from esgrad.errors import InputError
from esgrad.experiment.config import MAX_EPISODES, Config
from esgrad.experiment.resolve import stored_values
from esgrad.experiment.trainers import TRAINERS, Trainer
from esgrad.policies.file import load_policy, read_estool_params
from esgrad.policies.network import Network
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import EnvRecord, Policy
from esgrad.rollout.task import Task
from esgrad.storage import memory_bytes


@dataclass(frozen=True)
class Plan:
    config: Config
    """With `engine` resolved."""
    task: Task
    network: Network
    trainer: Trainer
    env: EnvRecord

    def policy(self) -> Policy:
        """The trainer's current policy."""
        task, trainer = self.task, self.trainer
        return Policy(
            trainer.params, self.network, task.layout, task.head, trainer.normalizer, self.env
        )


def make_plan(config: Config) -> Plan:
    task = Task(config.env, config.env_kwargs, config.max_episode_steps, config.reuse_env)
    network = task.network(config.hidden, config.recurrent)
    config = replace(config, engine=task.choose_engine(config.engine, network))
    if config.reward == "estool" and "BipedalWalker" not in task.name:
        raise InputError(f"reward=estool is for BipedalWalker, and env is {task.name}")
    _check_size(config, task, network)
    trainer = TRAINERS[config.algo](config, task, _first_policy(config, task, network))
    env = EnvRecord(stored_values(config)["env"], config.env_kwargs, config.max_episode_steps)
    return Plan(config, task, network, trainer, env)


def open_policy(path: Path, task: Task, hidden: tuple[int, ...]) -> Policy:
    """A policy of ours, or of estool's with layers `hidden`, after checking that it fits."""
    if path.suffix.lower() != ".json":
        return fitted(load_policy(path), path, task)
    params, network = read_estool_params(path), task.network(hidden)
    if params.size != network.size:
        raise InputError(
            f"{path} has {params.size} parameters, and {task.name} with hidden={list(hidden)} "
            f"needs {network.size}. Check env= and hidden=."
        )
    return Policy(params, network, task.layout, task.head)


def fitted(policy: Policy, path: Path, task: Task) -> Policy:
    """`policy`, if it can play the task."""

    def describe(subject: Policy | Task) -> str:
        head = subject.head
        actions = f"{head.kind} actions from {list(head.low)} to {list(head.high)}"
        return f"{subject.layout.size} observations and {actions}"

    if policy.layout != task.layout or describe(policy) != describe(task):
        raise InputError(
            f"{path} does not fit {task.name}: the policy has {describe(policy)}, and the "
            f"environment has {describe(task)}"
        )
    return policy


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
    for name, value in (
        ("hidden", list(policy.network.hidden)),
        ("recurrent", policy.network.recurrent),
        ("normalize_obs", policy.normalizer is not None),
    ):
        wanted = list(config.hidden) if name == "hidden" else getattr(config, name)
        if value != wanted:
            raise InputError(f"init={config.init} has {name}={value}, and this run has {wanted}")
    return policy


def _has_checkpoint(config: Config) -> bool:
    return config.resume is not None and any(Path(config.resume).glob("checkpoint*.npz"))


def _check_size(config: Config, task: Task, network: Network) -> None:
    size, popsize = network.size, config.popsize
    episodes = popsize * (1 if config.algo == "reinforce" else config.episodes)
    if episodes > MAX_EPISODES:
        raise InputError(f"popsize × episodes is {episodes:,}; the limit is {MAX_EPISODES:,}")
    needs = {f"hidden={list(config.hidden)}, which makes {size:,} parameters,": 512 * size}
    if config.algo == "reinforce":
        value = Network(network.inputs, config.value_hidden, 1)
        width = network.inputs + sum(config.hidden) + sum(config.value_hidden) + 4 * network.outputs
        needs[f"popsize={popsize} episodes of {task.horizon:,} steps"] = (
            8 * episodes * task.horizon * width
        )
        needs[f"value_hidden={list(config.value_hidden)}"] = 64 * value.size
    else:
        copies = 32 if config.algo == "cma" else 4
        needs[f"popsize={popsize} × {size:,} parameters"] = copies * popsize * size
    if config.algo == "cma" and config.covariance == "full":
        needs[f"covariance=full for {size:,} parameters (try covariance=diagonal)"] = 48 * size**2
    limit = memory_bytes()
    for what, need in needs.items():
        if need > limit:
            raise InputError(
                f"{what} is beyond memory: {need / 2**30:,.0f} GiB, against a limit of "
                f"{limit / 2**30:,.1f} GiB on this machine"
            )
