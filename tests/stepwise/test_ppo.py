"""`esgrad.PPO` in a user's own loop."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from toy_envs import Reach
from written_envs import Doors

import esgrad
from esgrad.algorithms.stepwise.buffer import RolloutBuffer, advantages


def collect(agent, envs, observations):
    for _ in range(agent.n_steps):
        observations, *rest = envs.step(agent.act(observations))
        agent.record(observations, *rest)
        ended = rest[1] | rest[2]
        if envs.metadata["autoreset_mode"] is AutoresetMode.DISABLED and ended.any():
            observations, _ = envs.reset(options={"reset_mask": ended})
    return observations


def trained(agent, envs, generations):
    observations, _ = envs.reset(seed=0)
    for _ in range(generations):
        observations = collect(agent, envs, observations)
        agent.update()
    return agent


def reach(mode=AutoresetMode.SAME_STEP, count=8, **keywords):
    return SyncVectorEnv([lambda: Reach(**keywords)] * count, autoreset_mode=mode)


def test_advantages_of_a_fall_a_time_limit_and_a_lost_step():
    buffer = RolloutBuffer.blank(np.zeros((2, 5, 1), "f"), inputs=1)
    buffer.rewards[:] = [[1, -10, 2, 3, 4], [1, 2, 0, 3, 5]]
    buffer.valid[:] = True
    buffer.terminated[0, 1] = buffer.truncated[0, 3] = True
    buffer.terminated[1, 2], buffer.valid[1, 2] = True, False
    buffer.terminated[1, 4] = buffer.truncated[1, 4] = True  # A fall at the limit is a fall.
    values = np.array([[2.0, 4, 6, 8, 10], [2, 4, 6, 8, 10]])
    # With γ = 0.5, the TD errors are 1, −14, 0, 3 + 10 − 8, 4 + 15 − 10; and 1, 1, none, 0, −5.
    expected = [[1 - 14 / 4, -14, 5 / 4, 5, 9], [1 + 1 / 4, 1, 0, -5 / 4, -5]]
    assert advantages(buffer, values, np.array([20.0, 30]), 0.5, 0.5).tolist() == expected


@pytest.mark.parametrize("task", ["Pendulum-v1", "CartPole-v1"])
def test_an_update_is_stable_baselines3s(task):
    """Theirs is given our steps and weights. Ours standardises advantages and value targets."""
    sb3, torch = pytest.importorskip("stable_baselines3"), pytest.importorskip("torch")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.logger import Logger

    envs = gymnasium.make_vec(task, 4, "sync", {"autoreset_mode": "SameStep"}, max_episode_steps=20)
    common = {"n_steps": 48, "batch_size": 192, "n_epochs": 6, "gamma": 0.9, "gae_lambda": 0.8}
    common |= {"max_grad_norm": 1e9, "clip_range": 0.1}
    ours = esgrad.PPO(
        envs, **common, lr=0.01, value_lr=0.01, entropy=0.02, normalize_obs=False, desired_kl=None
    )
    layers = {"activation_fn": torch.nn.Tanh, "optimizer_kwargs": {"eps": 1e-8}}
    theirs = sb3.PPO(
        "MlpPolicy", make_vec_env(task, 4), 0.01, **common, ent_coef=0.02,
        normalize_advantage=False, policy_kwargs=layers, device="cpu",
    )  # fmt: skip
    theirs.set_logger(Logger(None, []))
    net, pairs = theirs.policy, []
    for model, modules in (
        (ours.actor, [*net.mlp_extractor.policy_net[::2], net.action_net]),
        (ours.critic, [*net.mlp_extractor.value_net[::2], net.value_net]),
    ):
        for (weights, biases), module in zip(
            model.network.layers(model.params), modules, strict=True
        ):
            pairs += [(weights.T, module.weight), (biases, module.bias)]
    if ours.sigma is not None:
        pairs.append((ours.actor.params[-1:], net.log_std))
    for own, other in pairs:
        other.data = torch.tensor(own.copy())
    before = [own.copy() for own, _ in pairs]

    collect(ours, envs, envs.reset(seed=0)[0])
    steps, store = ours._recorder.buffer, theirs.rollout_buffer
    assert steps.truncated.any() and steps.terminated.any() == (task == "CartPole-v1")
    with torch.no_grad():
        for t in range(48):
            seen, drawn = steps.observations[:, t], steps.outputs[:, t] + steps.noise[:, t]
            actions = drawn.argmax(axis=1) if ours.sigma is None else drawn
            values, log_p, _ = net.evaluate_actions(torch.tensor(seen), torch.tensor(actions))
            following = net.predict_values(torch.tensor(steps.next_observations[:, t]))[:, 0]
            timed_out = steps.truncated[:, t] & ~steps.terminated[:, t]
            rewards = steps.rewards[:, t] + 0.9 * np.where(timed_out, following.numpy(), 0)
            store.add(seen, actions, rewards, steps.ended[:, t - 1], values, log_p)
        store.compute_returns_and_advantage(following.nan_to_num(), steps.ended[:, -1])
    for array, least in ((store.advantages, abs(steps.rewards.mean())), (store.returns, 0)):
        array[:] = (array - array.mean()) / max(array.std(), least)
    theirs.train()

    assert ours.update()["clip_fraction"] > 0.1
    for (own, other), start in zip(pairs, before, strict=True):
        assert abs(own - start).max() > 0.002
        np.testing.assert_allclose(own, other.detach().numpy(), atol=2e-4)


class Uniform(esgrad.OffsetEstimator):
    def draw(self, rng, shape):
        offsets = rng.uniform(-5, 5, shape)
        return offsets, offsets * 3 / 25


@pytest.mark.parametrize("estimator", ["glr", "slrg", "trrg", "brg", Uniform()])
def test_each_estimator_has_the_gradient_of_a_quadratic_reward(estimator):
    """E[2a − a²] at μ = 0 has the slope 2 in μ and −2σ² in log σ, whatever the noise's shape."""
    free = spaces.Box(-np.inf, np.inf, (1,))
    envs = gymnasium.vector.VectorEnv()
    envs.num_envs, envs.single_observation_space, envs.single_action_space = 50_000, free, free
    agent = esgrad.PPO(
        envs,
        estimator,
        n_steps=1,
        n_epochs=1,
        batch_size=None,
        entropy=0,
        hidden=[],
        value_hidden=[],
        sigma=0.7,
    )
    zeros, ends = np.zeros((envs.num_envs, 1)), np.ones(envs.num_envs, bool)
    actions = agent.act(zeros)[:, 0]
    rewards = 2 * actions - actions**2
    agent.record(zeros, rewards, ends, ~ends)
    agent.update()
    assert actions.std() == pytest.approx(0.7, rel=0.02)
    np.testing.assert_allclose(agent.actor.gradient[1:] * rewards.std(), [2, -0.98], atol=0.08)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_every_autoreset_mode_gives_the_true_steps(mode):
    envs = reach(mode, steps=5)
    agent = esgrad.PPO(envs, n_steps=16)
    collect(agent, envs, envs.reset(seed=0)[0])
    steps = agent._recorder.buffer
    assert steps.valid.sum() == 8 * (14 if mode is AutoresetMode.NEXT_STEP else 16)
    reached = steps.observations + 0.2 * np.tanh(steps.outputs + steps.noise)
    following = np.where(
        steps.cut[..., None], steps.next_observations, np.roll(steps.observations, -1, 1)
    )
    np.testing.assert_allclose(following[steps.valid], reached[steps.valid], atol=1e-6)
    np.testing.assert_allclose(
        steps.rewards[steps.valid], -(reached**2).sum(2)[steps.valid], atol=1e-5
    )


def test_masked_actions_are_never_taken_and_the_best_open_one_is_learned():
    envs = SyncVectorEnv([Doors] * 16)
    agent = esgrad.PPO(envs, n_steps=8, hidden=[], lr=0.05, desired_kl=None)
    observations, infos = envs.reset(seed=0)
    for _ in range(15):
        for _ in range(agent.n_steps):
            observations, *rest, infos = envs.step(agent.act(observations, infos["action_mask"]))
            agent.record(observations, *rest, infos)
        agent.update()
    masks = [[1, 1, 0, 0], [0, 1, 0, 1], [0, 0, 1, 1]]
    assert agent.policy.batch(np.ones((3, 1)), masks).tolist() == [1, 2, 3]


def test_a_saved_agent_carries_on_bit_for_bit():
    envs = reach()
    agent = trained(esgrad.PPO(envs, "trrg", c=0.7, n_steps=8, workers=2), envs, 3)
    agent.save("agent.npz")
    copy = esgrad.PPO.load("agent.npz", envs, workers=1)
    assert trained(copy, envs, 2).params.tobytes() == trained(agent, envs, 2).params.tobytes()
    with pytest.raises(esgrad.InputError, match=r"is for 2 inputs .* have 3 inputs"):
        esgrad.PPO.load("agent.npz", gymnasium.make_vec("Pendulum-v1", 2))


@pytest.mark.parametrize("fault", ["nan_reward", "inf_reward", "inf_observation"])
def test_steps_that_are_not_finite_are_left_out(fault):
    envs = reach(fault=fault, one_in=2, steps=100)
    agent = esgrad.PPO(envs, n_steps=8)
    collect(agent, envs, envs.reset(seed=0)[0])
    assert (~agent._recorder.buffer.valid).sum() == (8 if fault == "inf_observation" else 4)
    assert np.isfinite([*agent.update().values()]).all() and np.isfinite(agent.params).all()


def test_an_update_that_overflows_changes_nothing():
    envs = reach()
    agent = esgrad.PPO(envs, lr=1e30, desired_kl=None, n_steps=8)
    before = agent.params
    with pytest.raises(esgrad.RunError, match=r"policy's loss is NaN or overflows.*Lower lr"):
        trained(agent, envs, 1)
    assert agent.generation == 0 and (agent.params == before).all()


def test_the_learning_rate_follows_the_kl_divergence():
    for lr in (1e-5, 0.1):
        envs = esgrad.make_vec("Pendulum", 64)
        agent, kls = esgrad.PPO(envs, lr=lr, desired_kl=0.004, hidden=[32]), []
        observations, _ = envs.reset(seed=0)
        for _ in range(40):
            observations = collect(agent, envs, observations)
            kls.append(agent.update()["kl"])
        assert max(kls) <= 0.01 and not 1 / 3 < agent.lr / lr < 3
        assert 0.002 < np.median(kls[20:]) < 0.008


def test_misuse_is_named():
    envs = reach()
    agent, (observations, _) = esgrad.PPO(envs, n_steps=1), envs.reset(seed=0)
    flags = np.ones(8, bool)
    for call, message in [
        (lambda: esgrad.PPO(Reach()), "must be a vector environment"),
        (lambda: esgrad.PPO(envs, "fd"), "two actions in one state"),
        (lambda: esgrad.PPO(envs, "mvd"), "cannot draw action noise"),
        (lambda: esgrad.PPO(SyncVectorEnv([Doors]), "trrg"), "needs continuous actions"),
        (lambda: esgrad.PPO(envs, n_epoch=3), "n_epochs"),
        (lambda: esgrad.PPO(envs, clip_range=-1), "clip_range"),
        (agent.update, "needs n_steps=1 steps, and has 0"),
        (lambda: agent.record(observations, np.zeros(8), flags, flags), r"act\(\) must come first"),
        (lambda: agent.act(observations[:3]), "those of 8 environments"),
        (lambda: [agent.act(observations) for _ in range(2)], "called twice"),
        (lambda: agent.record(observations, 0.0, flags, flags), r"rewards must have the shape"),
        (lambda: agent.record(observations, np.zeros(8), flags, flags), "final_obs"),
    ]:
        with pytest.raises(esgrad.InputError, match=message):
            call()
