"""Networks that step a compiled simulator from Python get what the kernel's own loop would give."""

from dataclasses import fields, replace

import numpy as np
import pytest

from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task


class Outside:
    """An MLP that the engine does not know for one."""

    def __init__(self, mlp):
        self._mlp = mlp

    def __getattr__(self, name):
        return getattr(self._mlp, name)


def assert_alike(got, wanted, **tolerance):
    for field in fields(wanted):
        ours, theirs = getattr(got, field.name), getattr(wanted, field.name)
        assert (ours is None) == (theirs is None), field.name
        if ours is not None:
            np.testing.assert_allclose(ours, theirs, err_msg=field.name, **tolerance)


@pytest.mark.parametrize(
    ("env", "conditions"),
    [
        ("CartPole", {"time_limit": 25}),
        ("CartPole", {"stall_steps": 14, "stall_gain": 20.0}),
        ("BipedalWalkerHardcore", {"stall_steps": 70, "difficulty": np.arange(150) % 3 / 2}),
    ],
)
def test_every_outcome_is_the_kernels(env, conditions):
    task, rng = Task.of(env, max_episode_steps=100), np.random.default_rng(0)
    mlp, inputs = task.network((4,)), task.layout.size
    # The walker magnifies rounding, so its actions are noise alone, and clipped.
    task.head = replace(task.head, squash="clip")
    params = rng.normal(0, env == "CartPole", (50, mlp.size)).astype(np.float32)
    noise = rng.normal(0, 1, (150, 100, mlp.outputs)).astype(np.float32)
    normalizer = Normalizer(1, rng.normal(0, 0.1, inputs), rng.uniform(0.1, 1, inputs))
    played = np.arange(150) // 3, np.arange(150) * 977
    episodes = Episodes(params, *played, normalizer, noise, sample=4, record=True, **conditions)
    episodes = replace(episodes, summarize=True)
    wanted = make_engine("compiled", task, mlp).run(episodes)
    assert 0 < wanted.terminated.mean() < 1
    assert_alike(make_engine("compiled", task, Outside(mlp)).run(episodes), wanted, rtol=1e-9)


def test_info_is_logged():
    pytest.importorskip("mujoco")
    task = Task.of("Hopper", max_episode_steps=3, log_info=["x_position", "reward_forward:mean"])
    mlp, seeds = task.network(()), np.arange(70)
    episodes = Episodes(np.zeros((1, mlp.size)), 0 * seeds, seeds)
    got, wanted = (make_engine("compiled", task, net).run(episodes) for net in (Outside(mlp), mlp))
    assert wanted.info.all()
    assert_alike(got, wanted, rtol=1e-6)


@pytest.mark.parametrize(("hidden", "activation"), [((5,), "tanh"), ((7, 3), "elu")])
def test_a_recurrent_policy_remembers_its_own_episode_alone(hidden, activation):
    task, rng = Task.of("Pendulum", max_episode_steps=10), np.random.default_rng(0)
    gru = MLP(3, hidden, 1, True, activation)
    params = rng.normal(0, 0.5, (70, gru.size)).astype(np.float32)

    def returns(engine, chosen):
        return make_engine(engine, task, gru).run(Episodes(params, chosen, chosen)).returns

    together, few = returns("compiled", np.arange(70)), np.array([69, 63, 5])
    np.testing.assert_array_equal(returns("compiled", few), together[few])
    np.testing.assert_allclose(returns("gymnasium", few), together[few], rtol=1e-4)
