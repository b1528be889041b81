"""The evaluate command, and `esgrad.score`, which is the same as a function."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from esgrad import checks
from esgrad.config.schema import parse_keys
from esgrad.errors import InputError
from esgrad.evaluation import scoring, video
from esgrad.evaluation.preparation import checked
from esgrad.evaluation.rollouts import PolicyScore
from esgrad.evaluation.scoring import EvaluateConfig, open_subject
from esgrad.parallel.signals import deferred, interruptible
from esgrad.parallel.world import World
from esgrad.policies.policy import Policy
from esgrad.rollout.info import info_means
from esgrad.rollout.registry import choose_engine
from esgrad.rollout.task import Task
from esgrad.terminal.display import say_compiling


@dataclass(frozen=True, eq=False)
class ScoreResult:
    """How a policy did. The statistics leave out episodes that met a NaN or infinity."""

    mean: float
    std: float
    median: float
    returns: np.ndarray = field(repr=False)
    steps: int
    seconds: float
    engine: str
    cut: int
    """How many episodes reached esgrad's own cap, since the task states no time limit."""
    info: dict[str, float]
    """The mean of each entry of `log_info`."""

    @classmethod
    def of(cls, got: PolicyScore, task: Task) -> "ScoreResult":
        std, median = got.statistic(np.std), got.statistic(np.median)
        info = info_means(task.log_info, got.info)
        return cls(
            got.mean, std, median, got.returns, got.steps, got.seconds, got.engine, got.cut, info
        )


def score(policy: Policy | str | Path, env: Any = None, **keys: Any) -> ScoreResult:
    """Score a policy, a policy file or a run folder, as `python -m esgrad.evaluate` does.

    >>> import esgrad
    >>> esgrad.score("walker", episodes=2, max_episode_steps=10, workers=1).steps
    20

    `env` is whatever `run` takes, and by default the task that the policy was trained on. The
    other keys are the command's. Under `mpirun` every rank must make this call.
    """
    world = World()

    def program() -> ScoreResult:
        config = EvaluateConfig(**parse_keys(EvaluateConfig, keys | {"env": env}))
        return ScoreResult.of(*evaluate_policy(policy, config, world, notes=False))

    return world.lead(program)


def evaluate_policy(
    subject: Policy | str | Path, config: EvaluateConfig, world: World, notes: bool
) -> tuple[PolicyScore, Task]:
    """With `notes`, it prints what the user is to know of the engine and the environment."""
    if config.video:
        video.check_path(Path(config.video))
    with ExitStack() as stack:
        stack.enter_context(deferred())  # So that SIGTERM, too, closes the environment.
        stack.enter_context(interruptible())
        source = subject if isinstance(subject, Policy) else checks.path("the policy", subject)
        policy, task = stack.enter_context(open_subject(source, config))
        if task.num_envs and (config.render or config.video):
            raise InputError(f"{task.name} is a vector environment. To draw, give a single env=")
        engine = choose_engine(config.engine, task, policy.network, say_compiling)
        checked(task, engine.name, config.episode_timeout)
        if notes and engine.note:
            print(engine.note)
        if notes and task.check().memory:
            print(task.lifetime.note)
        if config.render:
            video.show(policy, task, config.seed)
        if config.video:
            recording = video.record(policy, task, config.seed, Path(config.video))
        result = scoring.score(policy, task, engine.name, config, world, say_compiling)
        if config.video:  # Last, so that a command that fails has replaced nothing.
            video.save(recording, Path(config.video))
    return result, task
