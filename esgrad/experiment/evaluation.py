"""Scoring a stored policy."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from esgrad import imports
from esgrad.errors import InputError
from esgrad.experiment.config import ENGINES, MAX_EPISODES
from esgrad.experiment.plan import fitted, open_policy
from esgrad.experiment.resolve import is_object_name, preset, stored_config
from esgrad.experiment.rollouts import Rollouts, Score
from esgrad.experiment.schema import count, flag, key, keywords, one_of, optional, real, sizes, text
from esgrad.parallel.signals import deferred
from esgrad.parallel.world import World
from esgrad.policies.file import load_policy
from esgrad.policies.policy import EnvRecord, Policy
from esgrad.rollout.task import Task, gymnasium_id


# fmt: off
@dataclass(frozen=True)
class EvaluateConfig:
    env: str | None = key(None, optional(text), "null: the one that the policy was trained on")
    env_kwargs: dict[str, Any] = key({}, keywords, "the environment's own: env_kwargs.NAME=VALUE")
    max_episode_steps: int | None = key(None, optional(count(1, 10**8)), "null: as in training")
    engine: str = key("gymnasium", one_of(*ENGINES), "gymnasium, compiled or auto")
    episodes: int = key(100, count(1, MAX_EPISODES), "how many to score")
    seed: int = key(0, count(), "episode i is reset with seed + i")
    hidden: tuple[int, ...] | None = key(None, sizes,
        "the layers of an estool JSON policy; null: the task's preset")
    json: bool = key(False, flag,
        "print one JSON object: mean, std, median, returns, steps, seconds, engine")
    video: str | None = key(None, optional(text), "record the first episode in this .gif or .mp4")
    render: bool = key(False, flag, "show the first episode in a window")
    workers: int | None = key(None, optional(count(1, 4096)), "null: the usable cores")
    episode_timeout: float | None = key(None, optional(real(above=0, most=1e6)),
        "seconds after which a Gymnasium episode counts as stuck")
# fmt: on


def open_subject(path: Path, config: EvaluateConfig) -> tuple[Policy, Task]:
    """The policy at `path`, and the task to score it on."""
    if path.suffix.lower() == ".json" and not path.is_dir():
        if config.env is None:
            raise InputError(f"{path} is an estool policy, which does not name its task: give env=")
        name = _canonical(config.env)
        task = Task(name, config.env_kwargs, config.max_episode_steps)
        hidden = preset(name, "es").get("hidden") if config.hidden is None else config.hidden
        if hidden is None:
            raise InputError(f"{name} has no preset, so give the policy's layers: hidden=40,40")
        return open_policy(path, task, hidden), task

    policy = load_policy(path)
    if config.hidden not in (None, policy.network.hidden):
        raise InputError(f"hidden is for estool policies; {path} has {list(policy.network.hidden)}")
    trained = policy.env or EnvRecord("")
    name = _trusted_name(path, trained.name) if config.env is None else _canonical(config.env)
    # Its arguments hold for the same task, wherever that task's file now lies.
    if Path(name).name != Path(trained.name).name:
        trained = EnvRecord(name)
    limit = config.max_episode_steps or trained.max_episode_steps
    task = Task(name, trained.kwargs | config.env_kwargs, limit)
    return fitted(policy, path, task), task


def score(
    policy: Policy, task: Task, config: EvaluateConfig, world: World, on_compile: Any
) -> Score:
    engine = task.choose_engine(config.engine, policy.network)
    pool = world.pool(config.workers, isolated=config.episode_timeout is not None)
    with deferred(), closing(pool):
        rollouts = Rollouts(pool, task, policy.network, engine, config.episode_timeout, on_compile)
        rollouts.warm_up(config.episodes)
        seeds = range(config.seed, config.seed + config.episodes)
        return rollouts.score(policy, seeds, engine, "the evaluation")


def _canonical(name: str) -> str:
    return name if imports.is_reference(name) or name.endswith(".py") else gymnasium_id(name)


def _trusted_name(path: Path, recorded: str) -> str:
    """A policy file may name a registered id. Only a run folder's config.yaml may name code."""
    if not recorded or is_object_name(recorded):
        raise InputError(f"{path} does not name an environment that can be found: give env=")
    if not imports.is_reference(recorded):
        return gymnasium_id(recorded)
    if (path / "config.yaml").is_file() and stored_config(path).env == recorded:
        return recorded
    raise InputError(
        f"{path} was trained on {recorded}, and a policy file never imports code by itself. "
        f"If you trust that code, say so: env={recorded}"
    )
