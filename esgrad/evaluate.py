"""Score a policy, and watch it.

    python -m esgrad.evaluate RUN_OR_POLICY_FILE key=value ...
    python -m esgrad.evaluate walker render=true

A .json file is an estool policy.
"""

import sys
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from esgrad import checks
from esgrad.config.schema import parse_keys
from esgrad.errors import InputError
from esgrad.evaluation import video
from esgrad.evaluation.preparation import checked
from esgrad.evaluation.scoring import EvaluateConfig, open_subject, score
from esgrad.parallel.signals import deferred, interruptible
from esgrad.parallel.world import World
from esgrad.policies.file import shipped_names
from esgrad.records.folder import strict_json
from esgrad.rollout.info import info_means
from esgrad.rollout.registry import choose_engine
from esgrad.terminal.command import run_command
from esgrad.terminal.display import say_compiling

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    usage = f"{__doc__.strip()} These policies come with esgrad: {', '.join(shipped_names())}."
    return run_command(_evaluate, usage, [EvaluateConfig], argv)


def _evaluate(paths: list[str], keys: dict[str, Any], world: World) -> None:
    config = EvaluateConfig(**parse_keys(EvaluateConfig, keys))
    if len(paths) != 1:
        raise InputError(f"give one run folder or policy file, got {paths or 'none'}")
    if config.video:
        video.check_path(Path(config.video))
    with ExitStack() as stack:
        stack.enter_context(deferred())  # So that SIGTERM, too, closes the environment.
        stack.enter_context(interruptible())
        # What an environment prints must not spoil the JSON.
        stack.enter_context(redirect_stdout(sys.stderr))
        source = checks.path("the policy", paths[0])
        policy, task = stack.enter_context(open_subject(source, config))
        engine = choose_engine(config.engine, task, policy.network, say_compiling)
        checked(task, engine.name, config.episode_timeout)
        if engine.note:
            print(engine.note)
        if task.check().memory:
            print(task.lifetime.note)
        if config.render:
            video.show(policy, task, config.seed)
        if config.video:
            recording = video.record(policy, task, config.seed, Path(config.video))
        result = score(policy, task, engine.name, config, world, say_compiling)
        if config.video:  # Last, so that a command that fails has replaced nothing.
            video.save(recording, Path(config.video))
            print(f"Recorded {config.video}")
    info = info_means(task.log_info, result.info)
    if not config.json:
        print(f"{task.name}: {result}", *(f"{k}: {v:.4g}" for k, v in info.items()), sep="\n")
        return
    report = {
        "mean": result.mean,
        "std": result.statistic(np.std),
        "median": result.statistic(np.median),
        "returns": result.returns.tolist(),
        "steps": result.steps,
        "seconds": result.seconds,
        "engine": result.engine,
    }
    if not task.has_time_limit:
        report["cut"] = result.cut
    if task.log_info:
        report["info"] = info
    print(strict_json(report))


if __name__ == "__main__":
    raise SystemExit(main())
