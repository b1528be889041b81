"""A config made ready to run. Every value has been checked by the time a `Plan` exists."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

from esgrad.config.defaults import preset
from esgrad.config.keys import Config
from esgrad.config.needs import warn_of_no_effect
from esgrad.config.stock_task import target_note, without_stock_reward_keys
from esgrad.config.stored import stored_values
from esgrad.errors import InputError
from esgrad.evaluation.fitting import ESTOOL_LAYERS, open_policy
from esgrad.experiment.initial_policy import (
    initial_policy,
    make_network,
    resumes_from_checkpoint,
    warn_of_what_init_drops,
)
from esgrad.experiment.starts import Starts
from esgrad.experiment.vector_envs import for_vector_env
from esgrad.machine import memory_bytes
from esgrad.policies.file import MAX_POLICY_BYTES
from esgrad.policies.policy import EnvRecord, Policy
from esgrad.policies.protocol import Network
from esgrad.rollout.registry import choose_engine, engine_class
from esgrad.rollout.spec import TaskSpec
from esgrad.rollout.task import Task
from esgrad.trainers.base import Trainer
from esgrad.trainers.registry import trainer_class
from esgrad.trainers.reward import check_terms


@dataclass(frozen=True)
class Plan:
    config: Config
    """With `engine` resolved. It has no `origins`, so a second plan repeats no warning of keys."""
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
    keys = {field.name: getattr(config, field.name) for field in fields(TaskSpec)}
    keys |= {name: keys[name] or () for name in ("wrappers", "log_info")}
    return Task(TaskSpec(**keys), keep_open=keep_open)


def config_for_task(config: Config, task: Task) -> tuple[Config, list[str]]:
    """The config with the values that depend on the task, and what to tell the user of them."""
    config, notes = for_vector_env(config, task) if task.num_envs else (config, [])
    if config.hidden is None:  # An estool policy's own layers.
        layers = preset(config.env, config.algo).get("hidden", ()), Config().hidden, *ESTOOL_LAYERS
        start = open_policy(Path(config.init), task, None, layers)
        config = replace(config, hidden=start.network.keys()["hidden"])
    config = without_stock_reward_keys(config, task)
    check_terms(config, task)
    warn_of_what_init_drops(config, task)
    warn_of_no_effect(config, task)
    return config, notes


def make_plan(
    config: Config, task: Task | None = None, on_compile: Callable[[], None] | None = None
) -> Plan:
    """Check the config, and build its trainer. The environment is not stepped: see `task.check`."""
    task = task or make_task(config)
    config, notes = config_for_task(config, task)
    network = make_network(config, task)
    if config.init is not None and not resumes_from_checkpoint(config):
        initial_policy(config, task, network)  # To refuse a bad file before a long compile.
    engine = choose_engine(config.engine, task, network, on_compile)
    config = _with_possible_curriculum(replace(config, engine=engine.name), task)
    _check_size(config, network, trainer_class(config).memory_needs(config, task, network))
    starts = Starts(config, task, partial(initial_policy, task=task, network=network))
    env = EnvRecord(
        name=stored_values(config)["env"],
        kwargs=config.env_kwargs,
        max_episode_steps=config.max_episode_steps,
        wrappers=list(config.wrappers or ()),
        reuse_env=config.reuse_env,
        action_mask=config.action_mask,
    )
    notes += [note for note in (engine.note, target_note(config, task)) if note]
    if not (task.has_time_limit or task.num_envs):
        notes.append(
            f"The environment states no time limit, so episodes are cut at {task.horizon} steps. "
            "To change that, set max_episode_steps."
        )
    return Plan(replace(config, origins={}), task, network, starts, env, notes)


def _with_possible_curriculum(config: Config, task: Task) -> Config:
    """A preset's curriculum must not keep another engine from training, so this only warns."""
    if config.difficulty == 1 or engine_class(config.engine).has_difficulty(task):
        return config
    warnings.warn(
        f"difficulty has no effect: {task.name} has none on the {config.engine} engine",
        stacklevel=2,
    )
    return replace(config, difficulty=1.0)


def _check_size(config: Config, network: Network, trainer_needs: dict[str, int]) -> None:
    size = network.size
    layers = f"hidden={list(config.hidden)}" if config.network is None else f"the {network}"
    needs = {f"{layers}, which makes {size:,} parameters,": 512 * size}
    if config.starts > 1:  # The best start so far is kept beside the present one.
        trainer_needs = {what: 2 * need for what, need in trainer_needs.items()}
    limit = memory_bytes()
    for what, need in (needs | trainer_needs).items():
        if need > limit:
            raise InputError(
                f"{what} is beyond memory: {need / 2**30:,.0f} GiB, against a limit of "
                f"{limit / 2**30:,.1f} GiB on this machine"
            )
    arrays = sum(getattr(part, "nbytes", 0) for part in network.state().values())
    room = MAX_POLICY_BYTES - 2**24  # The rest is for the file's metadata.
    if 4 * size + 16 * network.inputs + arrays > room:
        raise InputError(
            f"{layers} makes {size:,} parameters, and the limit for a policy "
            f"file is {MAX_POLICY_BYTES // 2**20} MiB"
        )
