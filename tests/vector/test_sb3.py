"""`interface="sb3"` beside Stable-Baselines3's own `DummyVecEnv`."""

import runpy
import sys

import gymnasium
import numpy as np
import pytest
from commands import ROOT

import esgrad

vec_env = pytest.importorskip("stable_baselines3.common.vec_env")


@pytest.mark.parametrize(("name", "limit"), [("CartPole-v1", 12), ("Hopper-v5", 10)])
def test_first_episodes_end_as_in_a_dummy_vec_env(name, limit):
    ours = esgrad.make_vec(name, 20, interface="sb3", max_episode_steps=limit)
    reference = vec_env.DummyVecEnv([lambda: gymnasium.make(name, max_episode_steps=limit)] * 20)
    ours, reference = vec_env.VecMonitor(ours), vec_env.VecMonitor(reference)
    assert ours.seed(4) == reference.seed(4)
    np.testing.assert_allclose(ours.reset(), reference.reset(), atol=1e-6)
    ours.action_space.seed(0)
    going, endings = np.ones(20, bool), set()
    actions = np.array([ours.action_space.sample() for _ in range(20)])
    for step in range(limit):
        if name == "CartPole-v1":
            actions[::2] = step % 2  # These stay up.
        (*got, infos), (*wanted, their_infos) = ours.step(actions), reference.step(actions)
        assert [(x.shape, x.dtype) for x in got] == [(x.shape, x.dtype) for x in wanted]
        assert np.array_equal(got[2][going], wanted[2][going])
        for i in np.flatnonzero(going & got[2]):
            mine, expected = infos[i], their_infos[i]
            assert mine["TimeLimit.truncated"] == expected["TimeLimit.truncated"]
            for key in expected.keys() - {"terminal_observation", "episode"}:
                assert mine[key] == pytest.approx(expected[key], abs=0.01)
            last = mine["terminal_observation"]
            np.testing.assert_allclose(last, expected["terminal_observation"], atol=5e-3)
            assert not np.allclose(last, got[0][i], atol=0.01)
            assert mine["episode"]["r"] == pytest.approx(expected["episode"]["r"], abs=0.01)
            endings.add(mine["TimeLimit.truncated"])
        going &= ~got[2]
    assert endings == {True, False} and not going.any()


def test_the_rest_of_the_contract():
    envs = vec_env.VecNormalize(
        esgrad.make_vec("Pendulum", 4, interface="sb3", render_mode="rgb_array")
    )
    envs.reset()
    assert envs.render().shape == (1000, 1000, 3)
    assert envs.get_attr("render_mode", [1, 2]) == ["rgb_array"] * 2
    assert envs.env_is_wrapped(gymnasium.Wrapper, 0) == [False] and not envs.has_attr("masks")
    saved, actions = envs.get_state(), np.ones((4, 1))
    envs.step(actions)
    expected = envs.get_original_obs()
    envs.set_state(saved), envs.step(actions)
    assert np.array_equal(envs.get_original_obs(), expected)
    envs.close()


def test_another_task_gets_a_dummy_vec_env():
    with pytest.warns(UserWarning, match="DummyVecEnv"):
        assert esgrad.make_vec("FrozenLake", 3, interface="sb3").reset().shape == (3,)


def test_without_the_library_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3.common.vec_env", None)
    monkeypatch.delitem(sys.modules, "esgrad.vector.sb3", raising=False)
    monkeypatch.delattr("esgrad.vector.sb3", raising=False)
    with pytest.raises(esgrad.InputError, match="pip install stable-baselines3"):
        esgrad.make_vec("Pendulum", interface="sb3")


def test_the_example_scores_alike_on_both_engines(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["sb3_ppo.py", "8192"])
    runpy.run_path(str(ROOT / "agents/sb3_ppo.py"))
    ours, theirs = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert ours == pytest.approx(theirs, rel=0.1)
