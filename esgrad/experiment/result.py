"""The end of a run: its final score, its summary.json, and what `esgrad.run` returns."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np

from esgrad.evaluation.rollouts import RolloutPool
from esgrad.evaluation.score_result import ScoreResult
from esgrad.experiment.run_state import RunState, Validation
from esgrad.policies.policy import Policy
from esgrad.rollout.registry import REFERENCE_ENGINE
from esgrad.storage import FORMAT_VERSION
from esgrad.terminal.display import Display
from esgrad.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "box2d", "mujoco", "cma", "mpi4py")
_FAR, _VERY_FAR = 0.1, 0.5
"""Gaps between the final scores, as shares of the larger. The second is told even if unsure."""
_CHANCE = 0.01
"""How often sampling error alone may pass for a gap."""


@dataclass(frozen=True)
class RunResult:
    """What `run` returns."""

    folder: Path
    """The run folder."""
    policy: Policy
    """The last policy, as in policy.npz."""
    final_return: float | None
    """Its mean return on Gymnasium, or None if it was never scored."""
    generations: int
    env_steps: int
    """Those of training, without the evaluations'."""
    seconds: float
    stop_reason: str
    """The key whose limit was reached, or `callback`."""
    history: dict[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    """The columns of metrics.csv that have numbers, from generation 1, with NaN for empty cells."""


def finish(
    run: RunState, rollouts: RolloutPool, display: Display, reason: str, closing: Validation | None
) -> RunResult:
    """Score the last policy, and write the summary. `closing` is its last evaluation, if new."""
    config, at, policy = run.plan.config, run.at, run.plan.policy()
    final = _final_score(run, policy, rollouts, display)
    if run.summary.get("final_episodes", 0) > config.final_episodes:
        final = {name: run.summary.get(name) for name in final}
        display.say(f"summary.json keeps its score, over {final['final_episodes']} episodes")
    totals = {
        "best_eval_return": (closing or at).best_eval,
        "generations": at.generation,
        "env_steps": at.env_steps,
        "eval_steps": at.eval_steps + (closing.steps if closing else 0),
        "dropped": at.dropped,
        "seconds": at.seconds,
        "stop_reason": reason,
        "versions": _versions(),
    }
    if run.is_finished:
        run.conclude(run.summary | final if config.final_episodes else run.summary, None)
    else:
        run.conclude({"format_version": FORMAT_VERSION} | final | totals, closing)
    display.say(f"Saved in {run.folder.path}")
    mean = final["final_return"]
    return RunResult(run.folder.path, policy, mean, at.generation, at.env_steps, at.seconds, reason)


def _final_score(
    run: RunState, policy: Policy, rollouts: RolloutPool, display: Display
) -> dict[str, Any]:
    """On the training engine and on the reference, as the summary holds it."""
    config = run.plan.config
    scores: dict[str, ScoreResult] = {}
    if config.final_episodes:
        for engine in dict.fromkeys((config.engine, REFERENCE_ENGINE)):
            seeds = range(config.final_episodes)
            scores[engine] = rollouts.score(policy, seeds, engine, "the final score")
            display.say(f"Final return: {scores[engine]}")
        warn_if_far_apart(scores[config.engine], scores[REFERENCE_ENGINE])
    final = scores.get(REFERENCE_ENGINE)
    info = final.info if final else {}
    for name, value in info.items():
        display.say(f"Final {name}: {value:.4g}")
    return {
        "final_return": final and final.mean,
        "final_std": final and final.std,
        "final_info": info,
        "final_episodes": config.final_episodes,
        "final_cut": final and final.cut,
        "engine": final and final.engine,
        "training_engine": config.engine,
        "training_engine_return": final and scores[config.engine].mean,
    }


def warn_if_far_apart(trained: ScoreResult, reference: ScoreResult) -> None:
    """Both had the same seeds, so their episodes are compared in pairs, by Student's t."""
    both = np.array([trained.returns, reference.returns])
    both = both[:, np.isfinite(both).all(axis=0)]
    gaps = both[0] - both[1]
    if not gaps.size or abs(gaps.mean()) <= _FAR * (size := np.abs(both).mean(axis=1).max()):
        return
    from scipy.special import stdtrit

    is_real = gaps.size > 1 and abs(gaps.mean()) > (
        stdtrit(gaps.size - 1, 1 - _CHANCE / 2) * gaps.std(ddof=1) / np.sqrt(gaps.size)
    )
    if is_real or abs(gaps.mean()) > _VERY_FAR * size:
        advice = f"Trust the second. To train on it, set engine={reference.engine}."
        warnings.warn(
            f"the final scores are far apart: {trained.mean:.4g} on the {trained.engine} engine, "
            f"which trained the policy, and {reference.mean:.4g} on the {reference.engine} engine. "
            + (advice if is_real else "More final_episodes would tell whether that is chance."),
            stacklevel=2,
        )


def _versions() -> dict[str, str]:
    versions = {"python": python_version(), "esgrad": __version__}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
