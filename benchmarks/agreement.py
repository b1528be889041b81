"""Play the same BipedalWalker episodes on both engines, and print how they went.

    python -m benchmarks.agreement walker runs/my-run estool.json --random 0.04 0.1
    python -m benchmarks.agreement --hardcore estool.json --episodes 300
    python -m benchmarks.agreement --training 10

Gymnasium takes about 20 seconds for 100 episodes of a policy that walks. Each p is the chance of
so large a gap between the medians, if the episodes of both engines were shuffled together.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import permutation_test
from threadpoolctl import threadpool_limits

from benchmarks.report import table
from esgrad.config.resolve import resolve
from esgrad.errors import InputError
from esgrad.evaluation.fitting import open_policy
from esgrad.evaluation.rollouts import RolloutPool
from esgrad.experiment.plan import make_plan
from esgrad.parallel.pool import Pool
from esgrad.policies.mlp import MLP
from esgrad.policies.policy import Policy
from esgrad.rollout.compiled import CompiledEngine
from esgrad.rollout.engine import Episodes, Outcomes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

RANDOM_LAYERS = 40, 40
FALL_REWARD = -100
GENERATIONS = 5, 20, 80

Subject = tuple[str, MLP, Episodes]


def subjects(task: Task, paths: list[Path], sigmas: list[float], count: int) -> Iterator[Subject]:
    seeds = np.arange(count)
    for path in paths:
        yield _subject(path.name, open_policy(path, task, hidden=None), count)
    network = task.network(RANDOM_LAYERS)
    for sigma in sigmas:
        params = sigma * np.random.default_rng(0).standard_normal((count, network.size), np.float32)
        yield f"random, σ = {sigma:g}", network, Episodes(params, seeds, seeds)


def in_training(env: str, runs: int, count: int) -> Iterator[Subject]:
    """The policies that `train env=ENV estimator=trrg seed=RUN` has after `GENERATIONS`."""
    for seed in range(runs):
        plan = make_plan(resolve({"env": env, "estimator": "trrg", "seed": seed}))
        rollouts = RolloutPool(Pool(), plan.task, plan.network, "compiled")
        for done in range(1, max(GENERATIONS) + 1):
            plan.starts.step(rollouts, done - 1)
            if done in GENERATIONS:
                yield _subject(f"seed {seed}, generation {done}", plan.policy(), count)


def _subject(name: str, policy: Policy, count: int) -> Subject:
    seeds, params = np.arange(count), np.array([policy.params], np.float32)
    return name, policy.network, Episodes(params, np.zeros_like(seeds), seeds, policy.normalizer)


def p_of_medians(a: np.ndarray, b: np.ndarray) -> float:
    def gap(x: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
        return abs(np.median(x, axis) - np.median(y, axis))

    if len(a) < 2:
        return 1.0
    return permutation_test((a, b), gap, alternative="greater", rng=0).pvalue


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
        "--training",
        type=int,
        default=0,
        metavar="RUNS",
        help=f"train with seeds 0, 1, ..., and take the policies of generations {GENERATIONS}",
    )
    parser.add_argument(
        "--episodes", type=int, default=episodes, help=f"seeded 0, 1, ... (default {episodes})"
    )
    parser.add_argument("--hardcore", action="store_true", help="play BipedalWalkerHardcore")
    return parser


def parse(parser: argparse.ArgumentParser) -> tuple[argparse.Namespace, Task, list[Subject]]:
    arguments = parser.parse_args()
    if not (arguments.policies or arguments.random or arguments.training > 0):
        parser.error("give a policy, --random SIGMA, or --training RUNS")
    if arguments.episodes < 1:
        parser.error(f"--episodes must be at least 1, got {arguments.episodes}")
    env = "BipedalWalkerHardcore-v3" if arguments.hardcore else "BipedalWalker-v3"
    task = Task.of(env)
    try:
        chosen = list(subjects(task, arguments.policies, arguments.random, arguments.episodes))
    except InputError as error:
        parser.error(str(error))
    for name, network, _ in chosen:
        if obstacle := CompiledEngine.obstacle(task, network):
            parser.error(f"the compiled engine cannot play {name}: {obstacle}")
    with threadpool_limits(1):
        chosen += in_training(env, arguments.training, arguments.episodes)
    return arguments, task, chosen


def main() -> None:
    (arguments, task, chosen), rows = parse(parser_for("agreement", __doc__, episodes=100)), []
    with threadpool_limits(1):
        for name, network, episodes in chosen:
            theirs = make_engine("gymnasium", task, network).run(episodes)
            ours = make_engine("compiled", task, network).run(episodes)
            cells = map(" / ".join, zip(summary(theirs), summary(ours), strict=True))
            samples = (theirs.returns, ours.returns), (theirs.lengths, ours.lengths)
            rows.append([name, *cells, *(f"{p_of_medians(*pair):.2g}" for pair in samples)])
    print(f"Gymnasium / compiled, over {arguments.episodes} episodes\n")
    header = ["policy", "median return", "mean return", "median length", "falls"]
    print(table([*header, "p of return", "p of length"], rows))


if __name__ == "__main__":
    main()
