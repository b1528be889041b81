"""A task that is refused names a remedy, and the remedy works."""

import re

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Tuple

import esgrad


class Guess(gymnasium.Env):
    """One step, which pays minus the distance of the action from a fixed one."""

    def __init__(self, observations, actions):
        self.observation_space, self.action_space = observations, actions

    def reset(self, *, seed=None, options=None):
        self.observation_space.seed(0)
        self.action_space.seed(1)
        self.seen, self.wanted = self.observation_space.sample(), self.action_space.sample()
        return self.seen, {}

    def step(self, action):
        assert action in self.action_space
        got, wanted = (spaces.flatten(self.action_space, x) for x in (action, self.wanted))
        return self.seen, -float(np.abs(got - wanted).sum()), True, False, {}


def remedied(run, make, **keys):
    with pytest.raises(esgrad.InputError, match="is not supported") as refusal:
        run(env=make)
    return run(env=make, wrappers=re.search(r"wrappers=(\w+)", str(refusal.value))[1], **keys)


@pytest.mark.parametrize(
    "actions",
    [
        Dict(gear=Discrete(3, start=-1), pedals=Box(0, 2, (1, 2))),
        Tuple([Discrete(4, start=2), Dict(a=MultiBinary(2), b=MultiDiscrete([2, 3]))]),
        Tuple([Box(-3, 3, (1,), int), MultiBinary(2), Box(-np.inf, np.inf, ())]),
    ],
)
def test_nested_actions_are_learned(actions, run):
    keys = {"generations": 60, "popsize": 16, "sigma": 0.3, "lr_decay": 0.97, "eval_every": 0}
    assert remedied(run, lambda: Guess(Discrete(1), actions), **keys).final_return > -0.3


@pytest.mark.parametrize(
    "observations", [spaces.Text(4), Dict(a=spaces.OneOf([Discrete(2), Box(0, 1, (2,))]))]
)
def test_observations_that_gymnasium_can_flatten(observations, run):
    assert remedied(run, lambda: Guess(observations, Discrete(2))).generations == 3


@pytest.mark.parametrize("role", ["observation_space", "action_space"])
def test_a_space_of_the_old_gym(role, run):
    class Old:
        observation_space = action_space = Discrete(2)

        def reset(self):
            return 0

        def step(self, action):
            return 0, float(action), True, {}

        def close(self):
            pass

    setattr(Old, role, type("Discrete", (), {"__module__": "gym.spaces.discrete", "n": 2})())
    assert remedied(run, Old).final_return == 1
