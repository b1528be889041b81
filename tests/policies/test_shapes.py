"""A policy is refused by a task that has as many numbers in another shape."""

import warnings
from pathlib import Path

import gymnasium
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

import esgrad
from esgrad import storage
from esgrad.evaluation.fitting import open_policy
from esgrad.rollout.task import Task

FILE = Path("policy.npz")


def box(*shape):
    return Box(-1, 1, shape)


def opened(observations, actions=None):
    env = gymnasium.Env()
    env.observation_space, env.action_space = observations, actions or box(1)
    return open_policy(FILE, Task.of(lambda: env), None)


def save(observations, actions=None):
    agent = esgrad.Reinforce(observations, actions or box(1))
    agent.save("agent.npz")
    esgrad.Reinforce.load("agent.npz").policy.save(FILE)


@pytest.mark.parametrize(
    "space",
    [
        box,
        lambda *shape: MultiBinary(shape),
        lambda rows, columns: MultiDiscrete([[4] * columns] * rows),
        lambda *shape: Dict(a=Discrete(2), b=Tuple([box(2), box(*shape)])),
    ],
)
def test_other_observations_are_refused_with_both_shapes(space):
    save(space(2, 3))
    assert opened(space(2, 3)).params.any()
    with pytest.raises(esgrad.InputError, match=r"observations.* \(2, 3\), .* \(3, 2\)"):
        opened(space(3, 2))


def test_other_actions_are_refused_with_both_shapes():
    save(box(1), box(2, 3))
    with pytest.raises(esgrad.InputError, match=r"actions .* \(2, 3\), .* \(3, 2\)"):
        opened(box(1), box(3, 2))


def test_the_same_numbers_in_the_same_order_fit():
    save(box(2, 3))
    with warnings.catch_warnings(action="error"):
        opened(box(2, 1, 3, 1))
    with pytest.warns(UserWarning, match=r"\(2, 3\), .* \(6,\)"):
        opened(box(6))


def test_a_file_without_a_shape_fits_any_and_one_with_a_false_shape_is_damaged():
    save(box(2, 3))
    state = storage.load_state(FILE, "policy", 2**20)
    assert state["observations"].pop("shape") == [2, 3]
    storage.save_state(FILE, "policy", state)
    assert (opened(box(3, 2)).params == state["params"]).all()
    state["observations"]["shape"] = [2, 4]
    storage.save_state(FILE, "policy", state)
    with pytest.raises(esgrad.InputError, match="damaged"):
        esgrad.load_policy(FILE)
