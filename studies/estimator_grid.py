"""Does the finding of configs/study/estimators.yaml hold on another grid?

    python studies/estimator_grid.py

That study's tuning mostly chooses the largest lr of its list, and on some tasks an outermost sigma.
This repeats it on 20 other seeds, with every lr doubled and those sigmas moved one step outwards.
It takes as long as the study, and the same command carries it on. Any key of sweep may follow.
"""

from pathlib import Path
from typing import Any

import esgrad
from esgrad.analysis.grid import SweepConfig, make_grid
from esgrad.analysis.sweeping import run_sweep
from esgrad.config.text import read_file
from esgrad.parallel.world import World
from esgrad.terminal.command import run_command

PROTOCOL = Path(__file__).parent.parent / "configs" / "study" / "estimators.yaml"
SIGMAS = {
    "CartPoleSwingUp": [0.18, 0.25, 0.35, 0.5],
    "BipedalWalker": [0.025, 0.035, 0.05, 0.07],
    "HalfCheetah": [0.035, 0.05, 0.07, 0.1],
}


def moved_protocol() -> dict[str, Any]:
    protocol = read_file(PROTOCOL)
    tasks = [
        task
        | {"lr": [2 * float(lr) for lr in task["lr"]]}
        | {"sigma": SIGMAS.get(task["env"], task["sigma"])}
        for task in protocol["tasks"]
    ]
    return protocol | {"tasks": tasks, "seed": int(protocol["seeds"])}


def study(words: list[str], keys: dict[str, Any], world: World) -> None:
    if words:
        raise esgrad.InputError(f"give only key=value, got {words[0]!r}")
    sweep = run_sweep(make_grid([moved_protocol()], keys), world)
    sweep.raise_failures()
    print(f"\n{sweep.report()}")


if __name__ == "__main__":
    raise SystemExit(run_command(study, __doc__, [SweepConfig], None))
