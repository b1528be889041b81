"""Play the same BipedalWalker episodes on both engines, and print how they went.

    python -m benchmarks.agreement walker runs/my-run estool.json --random 0.04 0.1
    python -m benchmarks.agreement --hardcore estool.json --episodes 300

Gymnasium takes about 20 seconds for 100 episodes of a policy that walks.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.report import table
from esgrad.errors import InputError
from esgrad.evaluation.fitting import open_policy
from esgrad.policies.mlp import MLP
from esgrad.rollout.compiled import CompiledEngine
from esgrad.rollout.engine import Episodes, Outcomes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

RANDOM_LAYERS = 40, 40
FALL_REWARD = -100

Subject = tuple[str, MLP, Episodes]


def subjects(task: Task, paths: list[Path], sigmas: list[float], count: int) -> Iterator[Subject]:
    seeds = np.arange(count)
    for path in paths:
        policy = open_policy(path, task, hidden=None)
        episodes = Episodes(policy.params[None], np.zeros_like(seeds), seeds, policy.normalizer)
        yield path.name, policy.network, episodes
    network = task.network(RANDOM_LAYERS)
    for sigma in sigmas:
        params = sigma * np.random.default_rng(0).standard_normal((count, network.size), np.float32)
        yield f"random, σ = {sigma:g}", network, Episodes(params, seeds, seeds)


def summary(outcomes: Outcomes) -> list[str]:
    return [
        f"{np.median(outcomes.returns):.1f}",
        f"{np.mean(outcomes.returns):.1f}",
        f"{np.median(outcomes.lengths):.0f}",
        f"{np.mean(outcomes.last_rewards == FALL_REWARD):.1%}",
    ]


def parser_for(module: str, description: str, episodes: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"python -m benchmarks.{module}",
        description=description,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument(
        "policies", nargs="*", type=Path, help="policy files, run folders, or estool's JSON"
    )
    parser.add_argument(
        "--random",
        nargs="+",
        type=float,
        default=[],
        metavar="SIGMA",
        help="a new network for each episode, with weights from N(0, SIGMA²)",
    )
    parser.add_argument(
        "--episodes", type=int, default=episodes, help=f"seeded 0, 1, ... (default {episodes})"
    )
    parser.add_argument("--hardcore", action="store_true", help="play BipedalWalkerHardcore")
    return parser


def parse(parser: argparse.ArgumentParser) -> tuple[argparse.Namespace, Task, list[Subject]]:
    arguments = parser.parse_args()
    if not (arguments.policies or arguments.random):
        parser.error("give a policy, or --random SIGMA")
    if arguments.episodes < 1:
        parser.error(f"--episodes must be at least 1, got {arguments.episodes}")
    task = Task.of("BipedalWalkerHardcore-v3" if arguments.hardcore else "BipedalWalker-v3")
    try:
        chosen = list(subjects(task, arguments.policies, arguments.random, arguments.episodes))
    except InputError as error:
        parser.error(str(error))
    for name, network, _ in chosen:
        if obstacle := CompiledEngine.obstacle(task, network):
            parser.error(f"the compiled engine cannot play {name}: {obstacle}")
    return arguments, task, chosen


def main() -> None:
    (arguments, task, chosen), rows = parse(parser_for("agreement", __doc__, episodes=100)), []
    with threadpool_limits(1):
        for name, network, episodes in chosen:
            theirs = summary(make_engine("gymnasium", task, network).run(episodes))
            ours = summary(make_engine("compiled", task, network).run(episodes))
            rows.append([name, *map(" / ".join, zip(theirs, ours, strict=True))])
    print(f"Gymnasium / compiled, over {arguments.episodes} episodes\n")
    print(table(["policy", "median return", "mean return", "median length", "falls"], rows))


if __name__ == "__main__":
    main()
