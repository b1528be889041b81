"""Score a policy, and watch it.

    python -m esgrad.evaluate RUN_OR_POLICY_FILE key=value ...
    python -m esgrad.evaluate walker render=true

`walker` is the trained BipedalWalker that comes with esgrad. A .json file is an estool policy.
"""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from esgrad import checks
from esgrad.config.schema import parse_keys
from esgrad.errors import InputError
from esgrad.experiment import video
from esgrad.experiment.command import run_command
from esgrad.experiment.display import COMPILING
from esgrad.experiment.evaluation import EvaluateConfig, open_subject, score
from esgrad.parallel.world import World
from esgrad.records.folder import strict_json
from esgrad.rollout.registry import choose_engine

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_evaluate, __doc__, [EvaluateConfig], argv)


def _evaluate(paths: list[str], keys: dict[str, Any], world: World) -> None:
    config = EvaluateConfig(**parse_keys(EvaluateConfig, keys))
    if len(paths) != 1:
        raise InputError(f"give one run folder or policy file, got {paths or 'none'}")
    with redirect_stdout(sys.stderr):  # What an environment prints must not spoil the JSON.
        policy, task = open_subject(checks.path("the policy", paths[0]), config)
        engine = choose_engine(config.engine, task, policy.network)
        if engine.note:
            print(engine.note)
        if config.render:
            video.show(policy, task, config.seed)
        if config.video:
            video.record(policy, task, config.seed, Path(config.video))
            print(f"Recorded {config.video}")
        result = score(policy, task, engine.name, config, world, lambda: print(COMPILING))
    if not config.json:
        print(f"{task.name}: {result}")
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
    print(strict_json(report))


if __name__ == "__main__":
    raise SystemExit(main())
