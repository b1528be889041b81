"""What a run's keys mean when its task is someone else's vector environment."""

import warnings
from dataclasses import replace

from esgrad.algorithms.needs import NoEffectWarning
from esgrad.algorithms.registry import ALGORITHMS, family_of
from esgrad.config.keys import Config, Origin
from esgrad.config.resolve import evaluates
from esgrad.errors import InputError
from esgrad.rollout.task import Task


def for_vector_env(config: Config, task: Task) -> tuple[Config, list[str]]:
    """The config that can be run, and what the user is told at the start."""
    if not family_of(config.algo).is_stepwise:
        takers = ", ".join(algo for algo in ALGORITHMS if family_of(algo).is_stepwise)
        raise InputError(
            f"{task.name} is a vector environment, which is only for algo={takers}. A search or "
            "REINFORCE must start each episode itself, on a seed that it chooses. Give it a single "
            "environment, and it makes the copies."
        )
    if config.time_limit is not None:
        raise InputError("time_limit cannot cut a vector environment's episodes: set its own limit")
    given = {name for name, origin in config.origins.items() if origin is not Origin.PRESET}
    if "n_envs" in given and config.n_envs != task.num_envs:
        message = f"n_envs has no effect: {task.name} has {task.num_envs} environments"
        warnings.warn(message, NoEffectWarning, stacklevel=2)
    config = replace(config, n_envs=task.num_envs)

    notes = ["A vector environment's state cannot be saved, so a resume starts new episodes."]
    if config.max_episode_steps or not task.has_time_limit:
        notes.append(
            f"Scored episodes are cut at {task.horizon} steps, which max_episode_steps sets. In "
            "training, only the vector environment ends them."
        )
    if task.has_one_copy and evaluates(config):
        advice = "A function that makes the environments gives evaluations a copy of their own."
        if config.resume or given & {"eval_every", "target"}:
            notes.append(f"Each evaluation ends training's episodes. {advice}")
        else:  # Training might never see the late part of an episode.
            config = replace(config, eval_every=0)
            notes.append(f"There are no evaluations, so best.npz is the last policy. {advice}")
    return config, notes
