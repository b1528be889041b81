"""Whole episodes of the compiled walker: beside Gymnasium's, and beside each other."""

from dataclasses import fields, replace
from itertools import product
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from esgrad.evaluation.fitting import open_policy
from esgrad.policies.mlp import MLP
from esgrad.rollout.compiled import CompiledEngine
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task
from esgrad.sims.walker import HARDCORE, SIMULATOR

NETWORK = MLP(24, (40, 40), 4)


def engine(name, horizon):
    return make_engine(name, Task.of(SIMULATOR.gym_id, max_episode_steps=horizon), NETWORK)


def random_networks(count, sigmas=(0.04, 0.1, 0.5)):
    draws = np.random.default_rng(0).standard_normal((count, NETWORK.size))
    return np.float32(np.resize(sigmas, count)[:, None] * draws)


@pytest.mark.parametrize("simulator", [SIMULATOR, HARDCORE])
def test_the_spaces_and_time_limit_are_gymnasiums(simulator):
    task = Task.of(simulator.gym_id)
    assert (simulator.head, simulator.observations) == (task.head, task.layout.size)
    assert simulator.horizon == gymnasium.spec(simulator.gym_id).max_episode_steps


@pytest.fixture(scope="module")
def both():
    episodes = Episodes(random_networks(96), np.arange(96), np.arange(96), record=True)
    return engine("compiled", 250).run(episodes), engine("gymnasium", 250).run(episodes)


def test_episodes_start_alike(both):
    ours, theirs = both
    errors = abs(ours.observations - theirs.observations).max(axis=2)
    assert np.median(errors[:, :11].max(axis=1)) < 2e-4
    assert np.median(errors[:, :21].max(axis=1)) < 2e-2
    assert np.median(abs(ours.rewards[:, :20] - theirs.rewards[:, :20]).max(axis=1)) < 1e-3


def test_random_networks_fare_alike(both):
    ours, theirs = both
    assert 0.3 < theirs.terminated.mean() < 0.9
    for name in ("returns", "lengths", "terminated"):
        differences = np.float64(getattr(ours, name)) - getattr(theirs, name)
        assert abs(differences.mean()) <= 4 * differences.std() / np.sqrt(len(differences))
    # Chaos parts some pairs of episodes, but many end on the very same step.
    assert np.median(abs(ours.returns - theirs.returns)) < 0.3
    assert np.mean(ours.lengths == theirs.lengths) > 0.4
    assert np.mean(ours.terminated == theirs.terminated) > 0.9


def under_steady_torques(biases, horizon):
    """An episode for each row of output biases, with no other weight: ours, then Gymnasium's."""
    params, numbers = np.zeros((len(biases), NETWORK.size), np.float32), np.arange(len(biases))
    params[:, -4:] = biases
    episodes = Episodes(params, numbers, numbers, record=True)
    return (engine(name, horizon).run(episodes) for name in ("compiled", "gymnasium"))


def test_the_first_steps_are_gymnasiums():
    """They hardly depend on the seed, so an error here biases every episode of a policy.

    The feet start on a vertex of the ground, which also tries the impacts at an edge's end.
    """
    ours, theirs = under_steady_torques(list(product([-1, -0.5, -0.2, 0.2, 0.5, 1], repeat=4)), 10)
    errors = abs(ours.observations - theirs.observations).max(axis=(1, 2))
    assert np.mean(errors > 1e-2) < 0.04


def test_a_slowly_tipping_walker_lasts_as_long_as_gymnasiums():
    """Its velocity iterations change little, but all of them in the same direction."""
    ours, theirs = under_steady_torques([(0.2, 1, -1, 0.5)] * 48, 300)
    assert 0.2 < theirs.terminated.mean() < 0.8
    differences = ours.lengths - theirs.lengths
    assert abs(differences.mean()) <= 3 * differences.std() / np.sqrt(len(differences))


def test_an_episode_does_not_depend_on_its_lane_or_neighbours():
    compiled, params = engine("compiled", 400), random_networks(150)

    def play(chosen):
        return compiled.run(Episodes(params, chosen, chosen + 7, sample=8))

    together = play(np.arange(150))
    for chosen in (np.random.default_rng(1).permutation(150), *np.arange(0, 150, 4)[:, None]):
        apart = play(chosen)
        for field in fields(apart):
            if (values := getattr(apart, field.name)) is not None:
                assert values.tobytes() == getattr(together, field.name)[chosen].tobytes()


def test_a_hardcore_episode_depends_on_its_own_difficulty_and_on_no_neighbour():
    """The plain walker's policy runs into the obstacles, and gets further if they are small."""
    policy = open_policy(Path("walker"), Task.of(SIMULATOR.gym_id), hidden=None)
    compiled = CompiledEngine(HARDCORE, policy.network, HARDCORE.head, HARDCORE.horizon)
    levels = np.float32([0, 0.3, 1] * 32)

    def play(chosen, difficulty):
        episodes = Episodes(policy.params[None], 0 * chosen, chosen, policy.normalizer)
        return compiled.run(replace(episodes, difficulty=difficulty)).returns

    together = play(np.arange(96), levels)
    flat, low, stock = np.median(together.reshape(-1, 3), axis=0)
    assert flat > 300 > low > stock
    for chosen in (np.random.default_rng(1).permutation(96), *np.arange(0, 96, 4)[:, None]):
        np.testing.assert_array_equal(play(chosen, levels[chosen]), together[chosen])
    np.testing.assert_array_equal(play(np.arange(2, 96, 3), None), together[2::3])


def test_a_nan_action_ends_its_own_episode_and_spoils_no_other():
    count, compiled = 3 * SIMULATOR.lanes, engine("compiled", 60)
    params, numbers = random_networks(count), np.arange(count)
    noise = np.zeros((count, 60, 4), np.float32)
    clean = compiled.run(Episodes(params, numbers, numbers, noise=noise))
    spoilt = numbers % 3 == 0
    noise[spoilt, 20, numbers[spoilt] % 4] = np.nan
    played = compiled.run(Episodes(params, numbers, numbers, noise=noise))
    np.testing.assert_array_equal(played.returns, np.where(spoilt, np.nan, clean.returns))
    np.testing.assert_array_equal(played.lengths, np.where(spoilt, 21, clean.lengths))
