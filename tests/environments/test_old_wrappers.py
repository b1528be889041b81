"""The old gym's wrappers take any keywords in `reset`, whatever the environment inside takes."""

import gymnasium
import numpy as np
import pytest

from esgrad.rollout.old_gym import FromGym


class SeededApart:
    observation_space = action_space = gymnasium.spaces.Box(0, 1, (1,))

    def seed(self, seed):
        self.rng = np.random.default_rng(seed)

    def reset(self):
        return self.rng.random(1)


class SeededInReset(SeededApart):
    seed = None

    def reset(self, *, seed=None):
        return np.random.default_rng(seed).random(1)


class SeededByKeywords(SeededInReset):
    def reset(self, **keywords):
        return super().reset(seed=keywords["seed"]), {}


class Forwarding:
    def __init__(self, env):
        self.env = env

    def __getattr__(self, name):
        return getattr(self.env, name)

    def reset(self, **keywords):
        return self.env.reset(**keywords)


class Plain(Forwarding):
    def reset(self):
        return self.env.reset()


@pytest.mark.parametrize(
    "env",
    [
        Forwarding(SeededApart()),
        Forwarding(Forwarding(SeededApart())),
        Forwarding(Plain(Forwarding(SeededApart()))),
        Forwarding(Forwarding(SeededInReset())),
        Forwarding(SeededByKeywords()),
    ],
)
def test_the_seed_reaches_the_environment(env):
    for seed in (3, 4):
        assert FromGym(env).reset(seed=seed) == (np.random.default_rng(seed).random(1), {})
