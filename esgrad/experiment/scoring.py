"""The evaluate command, and `esgrad.score`, which is the same as a function."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from esgrad import checks
from esgrad.config.schema import parse_keys
from esgrad.errors import InputError
from esgrad.evaluation import video
from esgrad.evaluation.preparation import checked, pool_for
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.evaluation.score_result import ScoreResult
from esgrad.evaluation.scoring import EvaluateConfig, open_subject
from esgrad.parallel.blas import one_blas_thread
from esgrad.parallel.signals import deferred, interruptible
from esgrad.parallel.world import World
from esgrad.policies.policy import Policy
from esgrad.rollout.registry import choose_engine
from esgrad.rollout.task import Task
from esgrad.terminal.display import say_compiling


def score(policy: Policy | str | Path, env: Any = None, **keys: Any) -> ScoreResult:
    """Score a policy, a policy file or a run folder, as `python -m esgrad.evaluate` does.

    Examples:
        >>> import esgrad
        >>> esgrad.score("walker", episodes=2, max_episode_steps=10, workers=1).steps
        20

    `env` is whatever `run` takes, and by default the task that the policy was trained on. The
    other keys are the command's. Under `mpirun` every rank must make this call.
    """
    world = World()

    def program() -> ScoreResult:
        config = EvaluateConfig(**parse_keys(EvaluateConfig, keys | {"env": env}))
        return evaluate_policy(policy, config, world, notes=False)[0]

    return world.lead(program)


def evaluate_policy(
    subject: Policy | str | Path, config: EvaluateConfig, world: World, notes: bool
) -> tuple[ScoreResult, Task]:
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
        result = _score(policy, task, engine.name, config, world)
        if config.video:  # Last, so that a command that fails has replaced nothing.
            video.save(recording, Path(config.video))
    return result, task


def _score(
    policy: Policy, task: Task, engine: str, config: EvaluateConfig, world: World
) -> ScoreResult:
    timeout = config.episode_timeout
    pool = pool_for(task, world, config.workers, timeout)
    with deferred(), one_blas_thread(), closing(pool):
        rollouts = RolloutPool(pool, task, policy.network, engine, timeout, say_compiling)
        rollouts.warm_up(config.episodes)
        seeds = range(config.seed, config.seed + config.episodes)
        return rollouts.score(policy, seeds, engine, "the evaluation")
