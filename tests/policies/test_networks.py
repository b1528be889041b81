"""Networks and the normaliser against their formulas, written plainly."""

import numpy as np
import pytest
from gymnasium.spaces import Box
from scipy.special import expit

import esgrad
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.policies.spaces import action_head, observation_layout


def stored_policy(params, network, normalizer=None):
    """A policy whose action is its network's output, read from its file."""
    layout = observation_layout(Box(-np.inf, np.inf, (network.inputs,)))
    head = action_head(Box(-np.inf, np.inf, (network.outputs,)))
    esgrad.Policy(params, network, layout, head, normalizer).save("policy.npz")
    return esgrad.load_policy("policy.npz")


def test_gru():
    rng = np.random.default_rng(0)
    shapes = [(2, 4), (4,), (4, 6), (3, 6), (6,), (4, 3), (3, 3), (3,), (3, 2), (2,)]
    parts = [rng.normal(size=shape) for shape in shapes]
    w0, b0, w_gates, u_gates, b_gates, w, u, b, w_out, b_out = parts
    flat = np.concatenate([part.ravel() for part in parts])
    policy = stored_policy(flat, MLP(2, (4, 3), 2, recurrent=True))
    for _ in range(2):
        h = np.zeros(3)
        for observation in rng.normal(size=(6, 2)):
            x = np.tanh(observation @ w0 + b0)
            r, z = np.split(expit(x @ w_gates + h @ u_gates + b_gates), 2)
            h = z * h + (1 - z) * np.tanh(x @ w + (r * h) @ u + b)
            assert policy(observation) == pytest.approx(h @ w_out + b_out, abs=1e-5)
        policy.reset()


def test_statistics_pool_to_those_of_all_the_observations():
    x = np.random.default_rng(0).normal([0, 100, -3], [1, 0.1, 50], (200, 3))
    normalizer = Normalizer.empty(3)
    for batch in np.split(x, [2, 2, 8, 90]):
        normalizer = normalizer.updated(len(batch), batch.sum(axis=0), (batch**2).sum(axis=0))
    assert normalizer.count == 200
    assert normalizer.mean == pytest.approx(x.mean(axis=0), rel=1e-12)
    assert normalizer.variance == pytest.approx(x.var(axis=0), rel=1e-8)


def test_a_policy_standardises_and_clips_but_does_not_magnify_a_constant():
    normalizer = Normalizer(5.0, np.array([1.0, 0.0, 3.0]), np.array([4.0, 0.01, 0.0]))
    policy = stored_policy(np.append(np.eye(3), np.zeros(3)), MLP(3, (), 3), normalizer)
    assert policy([5, -2, 3.5]) == pytest.approx([2, -10, 0.5])
    assert policy.normalizer.count == 5
