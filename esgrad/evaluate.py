"""Score a policy, and watch it.

    python -m esgrad.evaluate RUN_OR_POLICY_FILE key=value ...
    python -m esgrad.evaluate walker render=true

A .json file is an estool policy.
"""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import asdict
from typing import Any

from esgrad.config.schema import parse_keys
from esgrad.errors import InputError
from esgrad.evaluation.scoring import EvaluateConfig
from esgrad.experiment.scoring import evaluate_policy
from esgrad.parallel.world import World
from esgrad.policies.file import shipped_names
from esgrad.records.folder import strict_json
from esgrad.terminal.command import run_command

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    usage = f"{__doc__.strip()} These policies come with esgrad: {', '.join(shipped_names())}."
    return run_command(_evaluate, usage, [EvaluateConfig], argv)


def _evaluate(paths: list[str], keys: dict[str, Any], world: World) -> None:
    config = EvaluateConfig(**parse_keys(EvaluateConfig, keys))
    if len(paths) != 1:
        raise InputError(f"give one run folder or policy file, got {paths or 'none'}")
    with redirect_stdout(sys.stderr):  # What an environment prints must not spoil the JSON.
        score, task = evaluate_policy(paths[0], config, world, notes=True)
        if config.video:
            print(f"Recorded {config.video}")
    if not config.json:
        print(f"{task.name}: {score}", *(f"{k}: {v:.4g}" for k, v in score.info.items()), sep="\n")
        return
    report = asdict(score) | {"returns": score.returns.tolist()}
    if task.has_time_limit:
        del report["cut"]
    if not task.log_info:
        del report["info"]
    print(strict_json(report))


if __name__ == "__main__":
    raise SystemExit(main())
