"""How closely the compiled MuJoCo tasks follow Gymnasium, as Markdown tables.

python -m benchmarks.mujoco_agreement [--random-models N] [POLICY ...]

Each policy is a file or run folder of one of the tasks. Those tasks that have none are first
trained for a while.
"""

import argparse
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import esgrad
from benchmarks.mujoco_models import random_model
from benchmarks.mujoco_speed import TRAINING_STEPS, train
from benchmarks.report import table
from esgrad.policies.policy import Policy
from esgrad.rollout.agreement import compare_steps
from esgrad.rollout.engine import Episodes
from esgrad.rollout.ids import without_version
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

EPISODES, EPISODE_STEPS = 10, 200
HEADER = [
    "model",
    "steps",
    "on the ground",
    "touching itself",
    "median",
    "99th percentile",
    "worst",
]


def velocity_errors(task: Task, act: Callable[[np.ndarray], np.ndarray], episodes: int) -> Any:
    """`(steps, 3)`: the largest error in any dof's velocity, and the two kinds of contact."""
    simulator: Any = task.simulator
    env, rows = task.make().unwrapped, []
    for seed in range(episodes):
        for step in islice(compare_steps(simulator, env, seed, act), EPISODE_STEPS):
            error = abs(step.compiled.parts["qvel"] - env.data.qvel).max()
            on_world = env.model.geom_bodyid[env.data.contact.geom].min(axis=1, initial=1) == 0
            rows.append((error, on_world.any(), not on_world.all()))
    return np.array(rows)


def flailing(task: Task) -> Callable[[np.ndarray], np.ndarray]:
    """Noise about a push that changes now and then, so that the body falls and curls up."""
    rng = np.random.default_rng(0)
    push = np.zeros(task.head.outputs)

    def act(observation: np.ndarray) -> np.ndarray:
        if rng.random() < 0.01:
            push[:] = rng.normal(0, 1, push.size)
        return push + rng.normal(0, 0.7, push.size)

    return act


def following(policy: Policy) -> Callable[[np.ndarray], np.ndarray]:
    """The network's outputs, changed so that their tanh is the policy's action."""
    high = np.array(policy.head.high)
    return lambda observation: np.arctanh((policy(observation) / high).clip(-0.999999, 0.999999))


def summary(name: str, errors: np.ndarray) -> list[str]:
    shares = [f"{share:.0%}" for share in errors[:, 1:].mean(axis=0)]
    quantiles = [f"{error:.0e}" for error in np.quantile(errors[:, 0], [0.5, 0.99, 1])]
    return [name, f"{len(errors):,}", *shares, *quantiles]


def step_row(name: str, policy: Policy) -> list[str]:
    task = Task.of(name)
    actors = flailing(task), following(policy)
    return summary(name, np.vstack([velocity_errors(task, act, EPISODES) for act in actors]))


def random_models_row(count: int) -> list[str]:
    errors = []
    with TemporaryDirectory() as folder:
        for seed in range(200, 200 + count):
            path = Path(folder, f"{seed}.xml")
            path.write_text(random_model(seed))
            task = Task.of("Ant", {"xml_file": str(path)})
            errors.append(velocity_errors(task, flailing(task), 3))
    return summary(f"{count} random models", np.vstack(errors))


def returns_row(name: str, policy: Policy, count: int = 100) -> list[str]:
    task, seeds = Task.of(name, squash=policy.head.squash), np.arange(count)
    episodes = Episodes(policy.params[None], np.zeros(count, int), seeds, policy.normalizer)
    both = [
        make_engine(each, task, policy.network).run(episodes) for each in ("gymnasium", "compiled")
    ]
    figures = [[np.median(each.returns), each.returns.mean(), each.lengths.mean()] for each in both]
    return [name, *(f"{theirs:,.0f} / {ours:,.0f}" for theirs, ours in zip(*figures, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", metavar="POLICY")
    parser.add_argument("--random-models", type=int, default=24)
    arguments = parser.parse_args()
    loaded = map(esgrad.load_policy, arguments.policies)
    given = {without_version(policy.env.name): policy for policy in loaded}
    policies = {
        name: given.get(name) or train(name, max_steps=steps)
        for name, steps in TRAINING_STEPS.items()
    }
    rows = [step_row(name, policy) for name, policy in policies.items()]
    print("The largest error in any velocity, after one step from the same state:\n")
    print(table(HEADER, [*rows, random_models_row(arguments.random_models)]), flush=True)
    rows = [returns_row(name, policy) for name, policy in (given or policies).items()]
    print("\nGymnasium / compiled, over seeds 0 to 99:\n")
    print(table(["task", "median return", "mean return", "mean length"], rows))


if __name__ == "__main__":
    main()
