"""Which limit ends an episode, and what the user is told of it."""

import json
import warnings
from pathlib import Path

import gymnasium
import pytest

import esgrad
from esgrad import evaluate, train

QUICK = {"generations": 0, "workers": 1, "tensorboard": False, "hidden": []}
HERE = Path(__file__)


class Walk(gymnasium.Env):
    """It states no time limit, and ends after `steps[seed]` steps that pay 1 each."""

    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(2)

    def __init__(self, steps=(5, 1000, 1001, 3000)):
        self.steps = steps

    def reset(self, *, seed=None, options=None):
        self.left = self.steps[seed % len(self.steps)]
        return 0, {}

    def step(self, action):
        self.left -= 1
        return 0, 1.0, self.left == 0, False, {}


def scored(capsys, *words):
    capsys.readouterr()
    assert evaluate.main(["a", "workers=1", "episodes=4", "json=true", *words]) == 0
    out, err = capsys.readouterr()
    return json.loads(out), err


def test_episodes_that_our_own_cap_cut_are_counted(capsys):
    with pytest.warns(UserWarning, match="2 of 4 scored episodes were cut .* 1000 steps"):
        esgrad.run(env=f"{HERE}:Walk", **QUICK, final_episodes=4, out="a")
    assert "; 2 cut at esgrad's cap" in capsys.readouterr().out
    report, said = scored(capsys, "episodes=7")
    assert report["cut"] == 3 and "3 of 7" in said and "max_episode_steps" in said


@pytest.mark.parametrize(
    "word",
    [
        "max_episode_steps=1000",
        "env_kwargs.steps=[999]",
        "wrappers=[{TimeLimit: {max_episode_steps: 1000}}]",
    ],
)
def test_a_limit_that_is_not_ours_gets_no_warning(word, capsys):
    words = [f"env={HERE}:Walk", "generations=0", "workers=1", "final_episodes=4", "out=a"]
    assert train.main([*words, word]) == 0
    assert not capsys.readouterr().err
    report, said = scored(capsys)
    assert not report.get("cut") and not said


def car():
    return gymnasium.make("MountainCar-v0")


def limited(steps):
    return [{"TimeLimit": {"max_episode_steps": steps}}]


@pytest.mark.parametrize(
    ("keys", "steps", "message"),
    [
        ({"env": car, "max_episode_steps": 400}, 200, "max_episode_steps=400 has no effect"),
        ({"max_episode_steps": 9, "wrappers": limited(7)}, 7, "max_episode_steps=9 has no effect"),
        ({"wrappers": limited(300)}, 200, "the TimeLimit in wrappers has no effect"),
        ({"env": car, "wrappers": limited(300)}, 200, "the TimeLimit in wrappers has no effect"),
        ({"env": car, "max_episode_steps": 200}, 200, None),
        ({"max_episode_steps": 300}, 300, None),
        ({"wrappers": limited(7)}, 7, None),
    ],
)
def test_the_limit_that_wins_is_named(keys, steps, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = esgrad.run(
            **{"env": "MountainCar"} | keys, **QUICK, final_episodes=1, engine="gymnasium"
        )
    assert result.final_return == -steps
    said = [str(each.message).partition(", at")[0] for each in caught]
    assert said == ([f"{message}: episodes end after {steps} steps"] if message else [])
