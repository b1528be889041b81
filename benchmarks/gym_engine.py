"""The Gymnasium engine beside a plain loop over the same episodes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.loops import Episode, plain_loop
from benchmarks.report import at_least, number, table
from benchmarks.timing import Options, in_turns, pinned, rate, speedups, timed
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

BALANCING = np.array([0, 0.1, 0, 0.5, 0, 3, 0, 1, 0, 0])
"""A linear CartPole policy that pushes the way the pole leans, and lasts all 500 steps."""


def section(options: Options) -> Iterator[str]:
    cases = (
        ("CartPole, random policies", "CartPole-v1", (), 0.0, 0.3, options.size(256, 8)),
        ("CartPole, balancing", "CartPole-v1", (), BALANCING, 0.0, options.size(32, 1)),
        (
            "BipedalWalker, random policies",
            "BipedalWalker-v3",
            (40, 40),
            0,
            0.3,
            options.size(16, 1),
        ),
    )
    with pinned(1):
        rows = [[label, *_compare(*case, options.size(9, 1))] for label, *case in cases]
    yield (
        "Steps a second on one core, by CPU time. The loop checks nothing and resets one "
        "environment. The engine checks every step for NaN, and makes a new walker each episode."
    )
    yield table(["", "mean length", "engine", "plain loop", "the engine is", "target"], rows)


def _compare(
    env_id: str,
    hidden: tuple[int, ...],
    mean: np.ndarray | float,
    sigma: float,
    count: int,
    repeats: int,
) -> list[str]:
    task = Task(env_id)
    network, seeds = task.network(hidden), np.arange(count)
    params = np.random.default_rng(0).normal(mean, sigma, (count, network.size)).astype(np.float32)
    engine, episodes = make_engine("gymnasium", task, network), Episodes(params, seeds, seeds)
    same = [Episode(seed, network.layers(row)) for seed, row in enumerate(params)]
    contenders = {
        "engine": partial(timed, lambda: engine.run(episodes).lengths.sum()),
        "loop": partial(plain_loop, env_id, same),
    }
    ours, theirs = in_turns(contenders, repeats).values()
    figures = ours[0].work / count, rate(ours), rate(theirs)
    return [*map(number, figures), *at_least(speedups(ours, theirs), 1)]
