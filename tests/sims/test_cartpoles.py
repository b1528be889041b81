"""The compiled cart-poles follow their Gymnasium environments, and the swing-up is a sound one."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from esgrad import sims
from esgrad.errors import InputError
from esgrad.policies.mlp import MLP
from esgrad.rollout.compiled import CompiledEngine
from esgrad.rollout.engine import Episodes

SWING_UP = "CartPoleSwingUp-v0"


def make(gym_id, **options):
    sims.register()
    return gymnasium.make(gym_id, **options)


@pytest.mark.parametrize("gym_id", ["CartPole-v1", SWING_UP])
def test_every_step_is_gymnasiums(gym_id):
    simulator, env = sims.builtin(gym_id), make(gym_id).unwrapped
    assert simulator.horizon == make(gym_id).spec.max_episode_steps
    network = MLP(simulator.observations, (6,), simulator.head.outputs)
    params = np.random.default_rng(0).standard_normal((40, network.size), np.float32)
    seeds = np.arange(40) * 2**40 + 3
    engine = CompiledEngine(simulator, network, simulator.head, simulator.horizon)
    played = engine.run(Episodes(params, np.arange(40), seeds, record=True))
    assert played.terminated.any()
    decode = simulator.head.decoder()
    for episode, length in enumerate(played.lengths):
        seen, policy = played.observations[episode], network.start(params[episode])
        np.testing.assert_allclose(seen[0], env.reset(seed=int(seeds[episode]))[0], atol=1e-7)
        steps = []
        for t in range(length):
            # Both systems are chaotic, so rounding grows: after a while, restart from each state.
            if t >= 15:
                x, v, *angle, spin = seen[t].tolist()
                env.state = (x, v, np.arctan2(*angle[::-1]) if angle[1:] else angle[0], spin)
            steps.append(env.step(decode(policy(seen[t])))[:3])
        observations, rewards, ends = zip(*steps, strict=True)
        np.testing.assert_allclose(seen[1 : length + 1], observations, rtol=1e-5, atol=1e-5)
        np.testing.assert_allclose(played.rewards[episode, :length], rewards, atol=1e-5)
        assert ends == (False,) * (length - 1) + (played.terminated[episode],)


def test_swing_up_obeys_its_equations():
    env = make(SWING_UP).unwrapped
    x, v, angle, spin = env.state = (0.3, -1.2, 2.0, 3.0)
    m, length, g, b, force, s, c = 0.5, 0.6, 9.82, 0.1, 10, np.sin(angle), np.cos(angle)
    whirl = m * length * spin**2 * s
    dv = (-2 * whirl + 3 * m * g * s * c + 4 * force - 4 * b * v) / (4 - 3 * m * c**2)
    dspin = (-3 * whirl * c + 6 * g * s + 6 * (force - b * v) * c) / (length * (4 - 3 * m * c**2))
    reward = env.step(np.float32([1.7]))[1]
    expected = np.array([x, v, angle, spin]) + 0.01 * np.array([v, dv, spin, dspin])
    np.testing.assert_allclose(env.state, expected, rtol=1e-12)
    assert reward == pytest.approx(
        (np.cos(expected[2]) + 1) / 2 * np.cos(np.pi * expected[0] / 4.8)
    )


def test_swing_up_starts_hanging_with_independent_normal_offsets():
    env, n = make(SWING_UP).unwrapped, 4000
    env.reset(seed=0)
    z = (np.array([env.reset() and env.state for _ in range(n)]) - [0, 0, np.pi, 0]) / 0.2
    assert abs(z.mean(axis=0)).max() < 4 / np.sqrt(n)
    assert abs(np.cov(z.T) - np.eye(4)).max() < 4 * np.sqrt(2 / n)
    assert abs((z**4).mean() - 3) < 4 * np.sqrt(96 / z.size)


def test_swing_up_passes_check_env_and_draws_the_pole(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    env = make(SWING_UP, render_mode="rgb_array").unwrapped
    check_env(env)
    for angle, above in ((0.0, True), (np.pi, False)):
        env.state = (0.0, 0.0, angle, 0.0)
        picture = env.render().astype(int)
        rows = np.nonzero(picture[..., 0] - picture[..., 2] > 200)[0]
        assert (rows.mean() < len(picture) / 2) == above
    with pytest.raises(InputError, match="rgb_array"):
        type(env)(render_mode="rgb")


def test_imports_are_light():
    script = """
import sys
from esgrad import sims
assert sims.builtin("CartPole-v1") and sims.builtin("CartPoleSwingUp-v0")
assert sims.builtin("LunarLander-v3") is None
assert not {"numba", "gymnasium"} & set(sys.modules)
import gymnasium
env = gymnasium.make("esgrad.sims.swingup.env:CartPoleSwingUp-v0")
sims.register()
env.reset(seed=0), env.step(env.action_space.sample())
assert env.spec.max_episode_steps == 1000
assert not {"numba", "pygame"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)
