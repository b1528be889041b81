"""A run that is not learning says so, and one that is does not."""

import gymnasium
import numpy as np
import pytest
from commands import rows

import esgrad
from esgrad.config.keys import Config
from esgrad.experiment.stalls import StallWatch


def advice_for(means, spread=1.0, difficulties=None):
    watch, said = StallWatch(Config()), []
    for index, mean in enumerate(means):
        watch.add(
            index + 1, mean + np.array([-spread, spread]), difficulties and difficulties[index]
        )
        said.append(watch.advice())
    return list(filter(None, [*said, watch.at_the_end()]))


@pytest.mark.parametrize("generations", [2, 7])
def test_equal_returns_are_reported_once(generations, capsys):
    keys = {"popsize": 4, "max_episode_steps": 10, "final_episodes": 0, "workers": 1}
    esgrad.run(env="MountainCar", normalize_obs=False, generations=generations, **keys)
    [line] = [line for line in capsys.readouterr().out.splitlines() if "equal" in line]
    assert "All returns are equal (-10)" in line and "normalize_obs=true" in line


@pytest.mark.parametrize(
    ("algo", "is_continuous", "advised"),
    [
        ("es", False, {"sigma", "popsize"}),
        ("reinforce", False, {"popsize"}),
        ("ppo", True, {"sigma", "n_envs"}),
    ],
)
def test_only_keys_that_have_an_effect_are_advised(algo, is_continuous, advised):
    watch = StallWatch(Config(algo=algo), is_continuous)
    watch.add(1, np.zeros(2), None)
    said = watch.at_the_end()
    assert {key for key in ("sigma", "popsize", "n_envs") if f"{key}=" in said} == advised


def test_a_plateau_is_reported_once():
    steps, noise = np.arange(300), np.random.default_rng(0).normal(size=300)
    for means in (np.minimum(steps, 20) + noise, -np.exp(-steps / 10)):
        [said] = advice_for(means)
        assert "has stalled" in said and "sigma=0.3" in said


@pytest.mark.parametrize("patch", [(20, 200), (50, 400), (10, 700), (300, 800)])
def test_a_slow_patch_is_not_a_stall(patch):
    slopes = np.ones(1000)
    slopes[slice(*patch)] = 0
    assert not advice_for(slopes.cumsum() + np.random.default_rng(0).normal(size=1000))


def test_a_run_that_never_learns_is_told_before_its_end():
    watch, said = StallWatch(Config()), []
    for generation, mean in enumerate(np.random.default_rng(0).normal(size=200), 1):
        watch.add(generation, mean + np.array([-1, 1]), None)
        said.append(watch.advice())
    [line] = filter(None, said)
    assert "has stalled" in line and watch.at_the_end() is None


def test_progress_is_not_a_stall():
    steps, noise = np.arange(300), np.random.default_rng(0).normal(size=300)
    assert not advice_for(0.05 * steps + noise)
    assert not advice_for(noise, difficulties=list(steps // 50 / 10))
    assert not advice_for([1.0, 2.0, *[500.0] * 20], spread=1e-3)


class Toppling(gymnasium.Env):
    """Pays for its action, and the higher that is, the likelier is a fall that costs more."""

    metadata = {"reward_terms": {"fall_penalty": 100}}  # noqa: RUF012
    observation_space = gymnasium.spaces.Box(-1, 1, (1,))
    action_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.push = None
        return np.zeros(1, np.float32), {}

    def step(self, action):
        if self.push is None:
            self.push = float(action[0])
            return np.zeros(1, np.float32), self.push, False, False, {}
        falls = self.np_random.random() < self.push / 4
        return np.zeros(1, np.float32), -100.0 * falls, True, False, {}


def test_progress_is_judged_by_the_training_reward(capsys):
    keys = {"hidden": [], "popsize": 16, "lr": 0.03, "generations": 95, "final_episodes": 0}
    result = esgrad.run(env=Toppling, keep_fall_penalty=0, workers=1, **keys)
    returns = [float(row["return_mean"]) for row in rows(result.folder)]
    assert np.mean(returns[60:]) < np.mean(returns[30:60]) - 10
    assert "stalled" not in capsys.readouterr().out
