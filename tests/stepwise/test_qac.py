"""The Q actor-critic."""

import gymnasium
import numpy as np
import pytest
from commands import TOYS
from scipy.linalg import solve_discrete_lyapunov
from written_envs import Doors

import esgrad
from esgrad.algorithms.stepwise.qac import QAC, ActionValues

QUIET = {"algo": "qac", "quiet": True, "eval_every": 0, "workers": 1, "final_episodes": 20}
SMALL = {"n_envs": 16, "n_steps": 16, "hidden": [16], "value_hidden": [32], "batch_size": 64}

# s' = A·s + B·a, the reward is −|s|² − 0.3·|a|², and the policy is a = K·s + noise.
A = np.array([[0.9, 0.2], [-0.1, 0.8]])
B = np.array([[0.5, 0.1], [0.3, -0.4]])
K = np.array([[-0.3, 0.1], [0.2, 0.2]])
GAMMA, SIGMA, START = 0.9, 0.4, np.array([1.0, -0.5])


def cost_to_go(gains):
    """P, where V(s) = −sᵀ·P·s less a constant."""
    closed = A + B @ gains
    return solve_discrete_lyapunov(np.sqrt(GAMMA) * closed.T, np.eye(2) + 0.3 * gains.T @ gains)


def exact_return(gains):
    p = cost_to_go(gains)
    return -START @ p @ START - SIGMA**2 * np.trace(0.3 * np.eye(2) + GAMMA * B.T @ p @ B) / (
        1 - GAMMA
    )


class Triangular(esgrad.OffsetEstimator):
    def draw(self, rng, shape):
        offsets = rng.triangular(-1, 0, 1, shape)
        return offsets, 6 * offsets


@pytest.mark.parametrize(
    "estimator",
    [
        *("glr", "fd", "slrg", "trrg", "lrg", "brg", "wrg", "mvd", "score", "pathwise", "tre"),
        Triangular(),
    ],
)
def test_with_the_exact_critic_each_estimator_gives_the_exact_policy_gradient(estimator):
    """Q is quadratic, so not even the estimators that drop importance weights are biased."""
    rng, closed, p, count = np.random.default_rng(0), A + B @ K, cost_to_go(K), 40_000
    # Only second moments matter, so a Normal can stand for the discounted visits to states.
    fed = np.outer(START, START) + GAMMA / (1 - GAMMA) * SIGMA**2 * B @ B.T
    states = rng.multivariate_normal(
        [0, 0], solve_discrete_lyapunov(np.sqrt(GAMMA) * closed, fed), count
    )

    def following(actions):
        return states @ A.T + actions @ B.T

    critic = ActionValues(
        lambda a: -0.3 * (a * a).sum(-1) - GAMMA * (following(a) @ p * following(a)).sum(-1),
        lambda a: -0.6 * a - 2 * GAMMA * following(a) @ p @ B,
    )
    envs = gymnasium.make_vec("LunarLanderContinuous-v3", 1)
    agent = QAC(envs, estimator, workers=1)
    policy = agent._distribution(states @ K.T, np.full(2, SIGMA))
    terms = critic.gradient(policy, agent.estimator, rng)[:, :, None] * states[:, None]

    steps = 1e-6 * np.eye(4).reshape(4, 2, 2)
    exact = np.reshape([(exact_return(K + h) - exact_return(K - h)) / 2e-6 for h in steps], (2, 2))
    error = terms.std(axis=0) / np.sqrt(count)
    assert (abs(terms.mean(axis=0) - exact) < 4 * error).all()
    assert 4 * np.linalg.norm(error) < 0.15 * np.linalg.norm(exact)


def test_the_critics_slopes_are_those_of_its_values():
    rng = np.random.default_rng(0)
    agent = QAC(gymnasium.make_vec("LunarLanderContinuous-v3", 1), workers=1)
    agent._advantage.params[:] = 0.2 * rng.normal(size=agent._advantage.params.size)
    critic = agent._action_values(rng.normal(size=(50, 8)).astype("f"), np.ones((50, 2)))
    x = rng.normal(size=(3, 50, 2))
    differences = [(critic.values(x + h) - critic.values(x - h)) / 0.02 for h in 0.01 * np.eye(2)]
    np.testing.assert_allclose(critic.slopes(x), np.stack(differences, axis=-1), atol=1e-2)
    assert abs(critic.slopes(x)).max() > 0.3


@pytest.mark.parametrize("estimator", ["pathwise", "brg"])
def test_it_learns_the_pendulum_within_its_bound_on_the_kl_divergence(estimator):
    kls = []
    result = esgrad.run(
        **QUIET, env="Pendulum", estimator=estimator, generations=250, desired_kl=0.02,
        callbacks=lambda progress: kls.append(progress.metrics["kl"]),
    )  # fmt: skip
    assert result.final_return > -300
    assert np.median(kls) > 0.01 and max(kls) < 0.05


@pytest.mark.parametrize("actions", ["multi_binary", "multi_discrete"])
def test_discrete_actions_sum_over_their_choices(actions):
    keys = {"env": f"{TOYS}:Switches", "env_kwargs": {"actions": actions}, "generations": 30}
    assert esgrad.run(**QUIET, **SMALL, **keys).final_return == 2


def test_masked_choices_are_left_out_of_the_sum():
    policy = esgrad.run(**QUIET, **SMALL, env=Doors, generations=40).policy
    masks = [[1, 1, 0, 0], [0, 1, 0, 1], [0, 0, 1, 1]]
    assert policy.batch(np.ones((3, 1)), masks).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("env", "estimator", "message"),
    [
        ("CartPole", "pathwise", "sums over their choices"),
        ("Pendulum", "rejection", "cannot differentiate 'loc'"),
    ],
)
def test_an_estimator_that_cannot_serve_is_refused(env, estimator, message):
    with pytest.raises(esgrad.InputError, match=message):
        esgrad.run(**QUIET, env=env, estimator=estimator)
