"""REINFORCE for a network of the user's own gives the gradient that `Reinforce` gives for ours."""

from itertools import product

import gymnasium
import numpy as np
import pytest
from commands import ROOT, python
from gymnasium import spaces
from toy_envs import Reach, Switches

import esgrad
from esgrad.algorithms.reinforce.blocks import NetworkBlock
from esgrad.algorithms.sums import TreeSum

BASELINES = ["none", "moving_average", "leave_one_out", "optimal", "value"]
CASES = [
    *product([Reach], ["glr", "fd", "trrg", "brg"], ["leave_one_out"]),
    *product([Reach, lambda: gymnasium.make("CartPole-v1")], ["glr"], BASELINES),
]


def pair(env, estimator="glr", **settings):
    """An agent of each kind, and the linear policy of the first as a function."""
    both = env.observation_space, env.action_space, estimator
    ours = esgrad.Reinforce(*both, hidden=(), lr=0, popsize=6, **settings)
    ours.params = np.random.default_rng(0).normal(0, 0.3, ours.params.size)
    ((weights, biases),) = ours.policy.network.layers(ours.policy.params)
    return ours, esgrad.PolicyGradient(*both, popsize=6, **settings), lambda x: x @ weights + biases


def played(agent, env, *policy):
    episodes = agent.ask()
    for episode in episodes:
        episode.play(env, *policy)
    return episodes


@pytest.mark.parametrize(("make", "estimator", "baseline"), CASES)
def test_the_gradient_is_that_of_reinforce(make, estimator, baseline, monkeypatch):
    # The optimal baseline's weights differ by each step's |[x, 1]|², which is left out here.
    monkeypatch.setattr(
        "esgrad.policies.mlp.MLP.squared_norms", lambda *a: np.square(a[-1]).sum(axis=1)
    )
    env = make()
    lr_sigma = 0.1 * isinstance(env.action_space, spaces.Box)
    ours, theirs, policy = pair(env, estimator, baseline=baseline, entropy=0.1, lr_sigma=lr_sigma)
    for _ in range(3):
        ours.tell(played(ours, env))
        steps = theirs.tell(played(theirs, env, policy))
        gradient = np.vstack((steps.observations.T @ steps.gradient, steps.gradient.sum(axis=0)))
        assert gradient.ravel() == pytest.approx(ours.gradient, rel=1e-3, abs=1e-3)
        assert theirs.sigma == pytest.approx(ours.sigma)


def test_the_loss_descends_that_gradient_in_pytorch_and_jax():
    _, agent, policy = pair(env := Reach())
    steps, weights = agent.tell(played(agent, env, policy)), np.ones((2, 2), np.float32)
    expected = pytest.approx(-steps.observations.T @ steps.gradient, rel=1e-4)
    torch = pytest.importorskip("torch")
    own = torch.tensor(weights, requires_grad=True)
    steps.loss(torch.as_tensor(steps.observations) @ own).backward()
    assert own.grad.numpy() == expected
    jax = pytest.importorskip("jax")
    assert (
        np.array(jax.jit(jax.grad(lambda w: steps.loss(steps.observations @ w)))(weights))
        == expected
    )


def test_unusable_episodes_are_dropped_and_bad_outputs_are_named():
    _, agent, policy = pair(Reach())
    episodes = agent.ask()
    with pytest.raises(esgrad.InputError, match=r"must give 2 outputs.*shape \(3,\)"):
        episodes[0].act([0, 0], np.zeros(3))
    with pytest.raises(esgrad.RunError, match="outputs are not finite"):
        agent.ask()[0].act([0, 0], [np.nan, 0])
    for i, episode in enumerate(episodes):
        episode.play(Reach("nan_reward" if i == 2 else None, one_in=1), policy)
    with pytest.warns(RuntimeWarning, match="dropped"):
        steps = agent.tell(episodes)
    assert steps.episodes.tolist() == [0, 1, 3, 4, 5]
    assert steps.gradient.shape == (steps.lengths.sum(), 2) == (100, 2)
    assert np.isfinite(steps.gradient).all()


@pytest.mark.parametrize("baseline", BASELINES)
def test_blocks_of_episodes_give_what_one_block_of_all_does(baseline):
    env = gymnasium.make("CartPole-v1")
    settings = {"baseline": baseline, "popsize": 10, "normalize_obs": True, "entropy": 0.1}
    whole, split = (
        esgrad.Reinforce(env.observation_space, env.action_space, "fd", **settings)
        for _ in range(2)
    )
    for _ in range(2):
        trajectories = [episode._trajectory() for episode in played(whole, env)]
        whole.learn(trajectories)
        rule, policy = split.credit_rule(), split.policy
        blocks = [
            (i, NetworkBlock(rule, trajectories[4 * i : 4 * i + 4], policy.network, policy.params))
            for i in range(3)
        ]
        split.learn_from_blocks(
            TreeSum((i, block.summary) for i, block in blocks).total(),
            lambda told, own=blocks: TreeSum((i, block.terms(told, i)) for i, block in own).total(),
        )
        assert split.gradient == pytest.approx(whole.gradient, rel=1e-3, abs=1e-4)
        assert split.stats == pytest.approx(whole.stats, rel=1e-3)
        assert split.normalizer.variance == pytest.approx(whole.normalizer.variance)


@pytest.mark.parametrize("make", [Reach, lambda: Switches("multi_discrete")])
@pytest.mark.parametrize("kind", [esgrad.Reinforce, esgrad.PolicyGradient])
def test_a_saved_agent_carries_on_to_the_same_bits(kind, make):
    env = make()
    agent = kind(env.observation_space, env.action_space, popsize=4, baseline="value", gamma=0.5)

    def step(agent):
        if kind is esgrad.PolicyGradient:
            return agent.tell(played(agent, env, lambda _: np.zeros(agent.outputs))).gradient
        agent.tell(played(agent, env))
        return agent.params

    step(agent)
    agent.save("agent.npz")
    loaded = kind.load("agent.npz")
    for _ in range(2):
        assert step(loaded).tobytes() == step(agent).tobytes()
    with pytest.raises(esgrad.InputError, match="give the ES file instead"):
        esgrad.ES.load("agent.npz")


def test_the_pytorch_program_solves_cartpole():
    pytest.importorskip("torch")
    assert float(python(ROOT / "agents/torch_reinforce.py").stdout.split()[-1]) >= 475
