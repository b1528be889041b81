"""The Gymnasium engine beside a plain loop over the same episodes."""

from collections.abc import Iterator
from functools import partial

import gymnasium
import numpy as np
from gymnasium.envs.classic_control import CartPoleEnv

from benchmarks.loops import Episode, plain_loop
from benchmarks.report import number, spread, table
from benchmarks.timing import Options, in_turns, pinned, rate, speedups, timed
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task

OWN = "OwnCartPole-v0"
BALANCING = np.array([0, 0.1, 0, 0.5, 0, 3, 0, 1, 0, 0])
"""A linear CartPole policy that pushes the way the pole leans, and lasts all 500 steps."""


class OwnCartPole(CartPoleEnv):
    """As a user's class, it is trusted with nothing."""


def section(options: Options) -> Iterator[str]:
    if OWN not in gymnasium.registry:
        gymnasium.register(OWN, OwnCartPole, max_episode_steps=500)
    short, long = ((), 0.0, 0.3, options.size(256, 8)), ((), BALANCING, 0.0, options.size(32, 1))
    walking = (40, 40), 0.0, 0.3, options.size(16, 1)
    cases = (
        ("CartPole, random policies", "CartPole-v1", None, short),
        ("CartPole, balancing", "CartPole-v1", None, long),
        ("BipedalWalker, random policies", "BipedalWalker-v3", None, walking),
        ("a user's CartPole, balancing", OWN, None, long),
        ("a user's CartPole, random policies", OWN, None, short),
        ("the same with reuse_env=true", OWN, True, short),
    )
    with pinned(1):
        rows = [
            [label, *_compare(env_id, reuse, *case, options.size(9, 1))]
            for label, env_id, reuse, case in cases
        ]
    yield (
        "Steps a second on one core, by CPU time. The loop checks nothing and resets one "
        "environment. The engine checks what every step returns, makes a new walker or user's "
        "environment for each episode, and for the latter seeds the global generators."
    )
    yield table(["", "mean length", "engine", "plain loop", "the engine is"], rows)


def _compare(
    env_id: str,
    reuse: bool | None,
    hidden: tuple[int, ...],
    mean: np.ndarray | float,
    sigma: float,
    count: int,
    repeats: int,
) -> list[str]:
    task = Task.of(env_id, reuse_env=reuse)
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
    return [*map(number, figures), spread(speedups(ours, theirs))]
