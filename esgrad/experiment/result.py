"""The end of a run: its final score, its summary.json, and what `esgrad.run` returns."""

from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from platform import python_version

import numpy as np

from esgrad.evaluation.rollouts import PolicyScore, RolloutPool
from esgrad.experiment.run_state import RunState
from esgrad.policies.policy import Policy
from esgrad.rollout.info import info_means
from esgrad.rollout.registry import REFERENCE_ENGINE
from esgrad.storage import FORMAT_VERSION
from esgrad.terminal.display import Display

_LIBRARIES = ("esgrad", "numpy", "scipy", "numba", "gymnasium", "box2d", "mujoco", "cma", "mpi4py")


@dataclass(frozen=True)
class RunResult:
    folder: Path
    policy: Policy
    """The last policy, as in policy.npz."""
    final_return: float | None
    """Its mean return on Gymnasium, or None with final_episodes=0."""
    generations: int
    env_steps: int
    seconds: float
    stop_reason: str
    """The key whose limit was reached, or `callback`."""


def finish(run: RunState, rollouts: RolloutPool, display: Display, reason: str) -> RunResult:
    """Score the last policy on the training engine and on the reference, and write the summary."""
    config, at, policy = run.plan.config, run.at, run.plan.policy()
    scores: dict[str, PolicyScore] = {}
    if config.final_episodes:
        for engine in dict.fromkeys((config.engine, REFERENCE_ENGINE)):
            seeds = range(config.final_episodes)
            scores[engine] = rollouts.score(policy, seeds, engine, "the final score")
            display.say(f"Final return: {scores[engine]}")
    final = scores.get(REFERENCE_ENGINE)
    info = info_means(run.plan.task.log_info, final.info if final else None)
    for name, value in info.items():
        display.say(f"Final {name}: {value:.4g}")
    if final:
        run.log.add_final(final.mean, at.generation, at.env_steps)
    run.folder.save_summary(
        {
            "format_version": FORMAT_VERSION,
            "final_return": final and final.mean,
            "final_std": final and final.statistic(np.std),
            "final_info": info,
            "final_episodes": config.final_episodes,
            "engine": final and final.engine,
            "training_engine": config.engine,
            "training_engine_return": final and scores[config.engine].mean,
            "best_eval_return": at.best_eval,
            "generations": at.generation,
            "env_steps": at.env_steps,
            "eval_steps": at.eval_steps,
            "dropped": at.dropped,
            "seconds": at.seconds,
            "stop_reason": reason,
            "versions": _versions(),
        }
    )
    display.say(f"Saved in {run.folder.path}")
    mean = final.mean if final else None
    return RunResult(run.folder.path, policy, mean, at.generation, at.env_steps, at.seconds, reason)


def _versions() -> dict[str, str]:
    versions = {"python": python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
