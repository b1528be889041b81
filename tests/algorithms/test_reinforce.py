"""REINFORCE on problems whose gradient is known in closed form."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from gymnasium import spaces

import esgrad
from esgrad.algorithms.action_noise import categorical_terms
from esgrad.algorithms.reinforce.baselines import ValueFunction
from esgrad.algorithms.reinforce.trajectories import Batch, Trajectory, discounted_sums
from esgrad.policies.mlp import MLP
from esgrad.policies.spaces import action_head

STEPS, SIGMA, PARAMS = 3, 0.5, np.array([-0.2, 0.4])
LINE = spaces.Box(-np.inf, np.inf, (1,))
BASELINES = ["none", "moving_average", "leave_one_out", "optimal", "value"]
ESTIMATORS = {"glr": {}, "fd": {}, "slrg": {}, "trrg": {}, "blr": {"alpha": 4}, "brg": {}}


def expected_return(params, sigma=SIGMA):
    """x starts at 1 and moves by a = w·x + b + noise; a step pays 12 − x² at the new x."""
    (w, b), mean, variance, total = params, 1.0, 0.0, 0.0
    for _ in range(STEPS):
        mean, variance = (1 + w) * mean + b, (1 + w) ** 2 * variance + sigma**2
        total += 12 - mean**2 - variance
    return total


def derivative(f, x, h=1e-5):
    return np.array([(f(x + h * e) - f(x - h * e)) / (2 * h) for e in np.eye(len(x))])


def line_agent(estimator, baseline, popsize=32, **settings):
    settings = {"hidden": (), "sigma": SIGMA, "lr": 0, "gamma": 1, "gae_lambda": 1} | settings
    agent = esgrad.Reinforce(
        LINE,
        LINE,
        estimator,
        baseline=baseline,
        popsize=popsize,
        value_hidden=(4,),
        value_lr=0.02,
        **settings,
    )
    agent.params = PARAMS
    return agent


def play_line(agent):
    """One generation, with all episodes stepped at once."""
    noise = agent.action_noise()
    draws = [noise.draw(noise.rng(i), i, STEPS) for i in range(agent.popsize)]
    x = [np.ones((agent.popsize, 1), np.float32)]
    for shake in np.array([added for added, _ in draws]).swapaxes(0, 1):
        x.append(np.float32((1 + PARAMS[0]) * x[-1] + PARAMS[1] + shake))
    paths = np.stack(x, axis=1)
    agent.learn(
        [Trajectory(p, 12 - p[1:, 0] ** 2, *d, True) for p, d in zip(paths, draws, strict=True)]
    )
    return agent


@cache
def line_gradients(estimator, baseline, reward_to_go=True):
    agent = line_agent(estimator, baseline, reward_to_go=reward_to_go, **ESTIMATORS[estimator])
    return np.array([play_line(agent).gradient for _ in range(160)])[10:]


def assert_mean_is(samples, exact):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0) - exact) < 4 * error).all()
    assert (4 * error < abs(exact) / 3).any(), "too noisy to notice a wrong constant"


@pytest.mark.parametrize(("estimator", "baseline"), list(product(ESTIMATORS, BASELINES)))
def test_unbiased(estimator, baseline):
    exact, gradients = derivative(expected_return, PARAMS), line_gradients(estimator, baseline)
    if estimator in ("slrg", "trrg", "brg"):
        # These visit states under their own, wider noise. The bias's term is linear in the state,
        # so it is still exact. The weight's is quadratic, and is the gradient at the wider spread.
        draws = esgrad.make_estimator(estimator).draw(np.random.default_rng(0), (10**5, 1))[0]
        wide = derivative(lambda p: expected_return(p, SIGMA * draws.std()), PARAMS)
        assert wide[1] == pytest.approx(exact[1])
        exact = wide
    assert_mean_is(gradients, exact)


def test_unbiased_without_reward_to_go_but_noisier():
    whole, to_go = (line_gradients("glr", "none", flag) for flag in (False, True))
    assert_mean_is(line_gradients("glr", "optimal", False), derivative(expected_return, PARAMS))
    assert whole.var(axis=0).sum() > 1.3 * to_go.var(axis=0).sum()


@pytest.mark.parametrize("estimator", ["glr", "trrg", "brg"])
@pytest.mark.parametrize("baseline", BASELINES[1:])
def test_each_baseline_lowers_the_variance(estimator, baseline):
    with_it, without = (line_gradients(estimator, b).var(axis=0).sum() for b in (baseline, "none"))
    assert with_it < 0.7 * without


@pytest.mark.parametrize("estimator", ["glr", "fd", "trrg", "brg"])
def test_the_scale_gradient_is_unbiased_on_a_quadratic(estimator):
    agent, gradients = line_agent(estimator, "leave_one_out", popsize=64, lr_sigma=1e-12), []
    agent._sigma_optimizer.step = lambda gradient, lr: gradients.append(gradient) or 0.0
    for _ in range(150):
        play_line(agent)
    exact = derivative(lambda log: expected_return(PARAMS, np.exp(log[0])), np.log([SIGMA]))
    assert_mean_is(np.array(gradients), exact)


@pytest.mark.parametrize(
    ("estimator", "baseline"), [*product(["glr"], BASELINES), ("fd", "optimal")]
)
def test_a_categorical_policy_is_unbiased_when_it_decides_the_length(estimator, baseline):
    """Action 0 ends the episode; 1 and 2 pay 1 and 3 and go on, for two steps at most."""
    pay, logits = np.array([0.5, 1.0, 3.0]), np.array([0.3, 0.0, -0.4])

    def value(logits):
        p = np.exp(logits) / np.exp(logits).sum()
        return (p @ pay) * (2 - p[0])

    agent = esgrad.Reinforce(
        LINE,
        spaces.Discrete(3),
        estimator,
        hidden=(),
        lr=0,
        gamma=1,
        gae_lambda=1,
        baseline=baseline,
        value_hidden=(),
    )
    agent.params, gradients = np.concatenate([np.zeros(3), logits]), []
    for _ in range(150):
        episodes = agent.ask()
        for episode in episodes:
            for is_last in (False, True):
                action = episode.act([0.0])
                episode.record([0.0], pay[action], terminated=is_last or action == 0)
                if action == 0:
                    break
        agent.tell(episodes[::-1])
        gradients.append(agent.gradient[3:])
    assert_mean_is(np.array(gradients), derivative(value, logits))


@pytest.mark.parametrize("hidden", [(), (5,), (4, 3)])
def test_back_propagation_agrees_with_numerical_derivatives(hidden):
    rng, network = np.random.default_rng(0), MLP(3, hidden, 2)
    params, inputs, cotangent = (rng.normal(size=s) for s in (network.size, (7, 3), (7, 2)))
    numerical = derivative(lambda p: (network.activations(p, inputs)[-1] * cotangent).sum(), params)
    layers = network.activations(params, inputs)
    assert network.backward(params, layers, cotangent) == pytest.approx(numerical, abs=1e-7)
    rows = [network.backward(params, layers, cotangent * row[:, None]) for row in np.eye(7)]
    assert network.squared_norms(params, layers, cotangent) == pytest.approx(np.square(rows).sum(1))


@pytest.mark.parametrize(
    "space", [spaces.Discrete(5), spaces.MultiDiscrete([2, 3]), spaces.MultiBinary(5)]
)
def test_entropy_and_its_gradient(space):
    head, logits, still = (
        action_head(space),
        np.random.default_rng(1).normal(size=5),
        np.zeros((1, 5)),
    )
    numerical = derivative(lambda z: categorical_terms(head, z[None], still)[2][0], logits)
    assert categorical_terms(head, logits[None], still)[1][0] == pytest.approx(numerical, abs=1e-7)
    assert categorical_terms(head, still, still)[2] == pytest.approx(np.log(head.choices).sum())


def test_the_entropy_bonus_flattens_a_policy_and_widens_sigma():
    for space, settings in ((spaces.Discrete(2), {}), (LINE, {"lr_sigma": 0.1})):
        agent = esgrad.Reinforce(LINE, space, hidden=(), entropy=1, lr=0.1, popsize=2, **settings)
        agent.params[-1] = 2.0
        episodes = agent.ask()
        for episode in episodes:
            episode.act([0.0])
            episode.record([0.0], 0.0, terminated=True)
        agent.tell(episodes)
        if settings:
            assert agent.sigma == pytest.approx(0.5 * np.exp(0.1))
        else:
            assert agent.params[-2:] == pytest.approx([0.1, 1.9])


def test_gradient_clipping():
    agent = play_line(line_agent("glr", "none", lr=1, optimizer="sgd", max_grad_norm=0.01))
    assert agent.params - PARAMS == pytest.approx(
        0.01 * agent.gradient / np.linalg.norm(agent.gradient)
    )


@pytest.mark.parametrize("gamma", [0, 0.9, 1])
def test_discounted_sums(gamma):
    rewards = np.random.default_rng(0).normal(size=11)
    expected = [rewards[t:] @ gamma ** np.arange(11 - t) for t in range(11)]
    assert discounted_sums(rewards, gamma) == pytest.approx(expected)


def test_gae_bootstraps_on_truncation_and_not_on_termination():
    critic = ValueFunction(1, (), lr=0, gamma=0.5, gae_lambda=0.8, seed=0)
    critic.state["params"] = np.array([10.0, 0.0])  # V(s) = 10·s
    states, still = np.array([[1.0], [2.0], [4.0]]), np.zeros((2, 1))
    episodes = [
        Trajectory(states, np.array([1.0, 3.0]), still, still, end) for end in (True, False)
    ]
    batch = Batch(episodes, None, group=1)
    ended, cut = 3 - 20, 3 + 0.5 * 40 - 20
    expected = [[1 + 0.4 * ended, ended], [1 + 0.4 * cut, cut]]
    assert critic.advantages(batch)[0] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("space", "settings", "message"),
    [
        (spaces.Discrete(2), {"estimator": "trrg"}, "needs continuous actions.*glr, fd"),
        (LINE, {"estimator": "mvd"}, "cannot draw action noise. These can: glr"),
        (LINE, {"estimator": "fd", "popsize": 3}, "popsize must be even"),
        (LINE, {"baseline": "value", "reward_to_go": False}, "needs reward_to_go"),
        (LINE, {"baseline": "optimum"}, "Did you mean 'optimal'"),
        (LINE, {"gama": 0.9}, "Did you mean 'gamma'"),
        (spaces.Text(3), {}, "Text"),
    ],
)
def test_bad_arguments_are_named(space, settings, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.Reinforce(LINE, space, **settings)


def test_tell_takes_only_this_generations_played_episodes():
    agent = esgrad.Reinforce(LINE, LINE, popsize=2)
    episodes = agent.ask()
    with pytest.raises(esgrad.InputError, match="has not been played"):
        agent.tell(episodes)
    with pytest.raises(esgrad.InputError, match="the 2 episodes of the latest ask"):
        agent.tell(episodes[:1])
