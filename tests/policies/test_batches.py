"""A policy on several observations at once, and under a mask."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple
from gymnasium.vector.utils import concatenate, create_empty_array

import esgrad
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.policy import Policy
from esgrad.policies.spaces import action_head, observation_layout


def saved_policy(observations, actions, recurrent=False):
    layout, head = observation_layout(observations), action_head(actions)
    network, rng = MLP(layout.size, (5,), head.outputs, recurrent), np.random.default_rng(0)
    normalizer = Normalizer(1, rng.normal(size=layout.size), np.full(layout.size, 2.0))
    Policy(rng.normal(size=network.size), network, layout, head, normalizer).save("p.npz")
    return esgrad.load_policy("p.npz")


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize(
    ("observations", "actions"),
    [
        (Box(-1, 1, (3, 2)), Box(-2, 5, (2, 2))),
        (Box(-1, 1, ()), Discrete(4, start=-1)),
        (Discrete(6), MultiDiscrete([2, 3])),
        (Dict(a=Tuple((Discrete(2), Box(0, 1, (2,)))), b=MultiDiscrete([2, 2])), MultiBinary(3)),
    ],
)
def test_a_batch_gives_each_observations_own_action(observations, actions, count):
    policy = saved_policy(observations, actions)
    observations.seed(0)
    each = [observations.sample() for _ in range(count)]
    stacked = concatenate(observations, each, create_empty_array(observations, count))
    for batch in (each, stacked):
        found = policy.batch(batch)
        assert found in gymnasium.vector.utils.batch_space(actions, count)
        assert found == pytest.approx(np.array([*map(policy, each)]), abs=1e-5)


def test_a_recurrent_policy_remembers_each_row_until_it_is_reset():
    policy = saved_policy(Box(-1, 1, (2,)), Box(-1, 1, (1,)), recurrent=True)
    steps = np.random.default_rng(0).normal(size=(3, 2, 2))
    policy.batch(steps[0])
    policy.reset([False, True])
    together = np.array([policy.batch(step) for step in steps[1:]])
    with pytest.raises(esgrad.InputError, match="remembers 2 episodes"):
        policy.batch(steps[0, :1])
    for row, start in ((0, 0), (1, 1)):
        policy.reset()
        assert (together[:, row] == [policy(x) for x in steps[start:, row]][-2:]).all()


def test_a_saved_policy_obeys_masks():
    policy, seen = saved_policy(Box(-1, 1, (2,)), Discrete(3)), np.zeros((3, 2))
    assert [policy(seen[0], mask) for mask in np.eye(3)] == [0, 1, 2]
    assert policy.batch(seen, np.eye(3, dtype=bool)).tolist() == [0, 1, 2]
    for call, message in [
        (lambda: policy(seen[0], [0, 2, 1]), "must be 3 flags"),
        (lambda: policy.batch(seen, np.eye(3)[:2]), "as many masks"),
        (lambda: policy.batch(seen[0]), r"not \(n, 2\)"),
        (lambda: policy(seen), "policy.batch"),
    ]:
        with pytest.raises(esgrad.InputError, match=message):
            call()
