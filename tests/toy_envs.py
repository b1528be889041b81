"""Small environments, some of which go wrong on purpose."""

import os
import signal
import time
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium import spaces


class Reach(gymnasium.Env):
    """Move a point to the origin in 20 steps. `fault` strikes in one episode of every `one_in`.

    If `trigger` names a file, it strikes only while that file exists.
    """

    observation_space = spaces.Box(-np.inf, np.inf, (2,))
    action_space = spaces.Box(-1, 1, (2,))

    def __init__(self, fault=None, one_in=5, trigger=None, steps=20):
        self.fault, self.one_in, self.trigger, self.steps = fault, one_in, trigger, steps

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        armed = self.trigger is None or Path(self.trigger).exists()
        self.faulty = armed and seed is not None and seed % self.one_in == 0
        self.position, self.t = self.np_random.normal(size=2), 0
        return self.position.astype(np.float32), {}

    def step(self, action):
        self.position, self.t = self.position + 0.2 * action, self.t + 1
        observation, reward = (
            self.position.astype(np.float32),
            -float(self.position @ self.position),
        )
        match self.fault if self.faulty and self.t == 3 else None:
            case "raise":
                raise ZeroDivisionError("the toy broke")
            case "raise_on_rank_2" if "2" in map(
                os.environ.get, ("PMI_RANK", "OMPI_COMM_WORLD_RANK")
            ):
                raise ZeroDivisionError("the toy broke")
            case "die":
                os.kill(os.getpid(), signal.SIGKILL)
            case "block":
                Path(f"blocked.{os.getpid()}").touch()
                time.sleep(600)
            case "nan_reward":
                reward = np.nan
            case "inf_reward":
                reward = np.inf
            case "inf_observation":
                observation[0] = np.inf
        return observation, reward, False, self.t == self.steps, {}


class Recall(gymnasium.Env):
    """A cue is shown once, and must be repeated three steps later."""

    observation_space = spaces.Discrete(3, start=-1)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cue, self.t = int(self.np_random.integers(2)), 0
        return 2 * self.cue - 1, {}

    def step(self, action):
        self.t += 1
        return 0, float(self.t == 4 and action == self.cue), self.t == 4, False, {}


class Switches(gymnasium.Env):
    """One step, which pays for each entry of the action that copies the observation."""

    observation_space = spaces.Dict(
        bits=spaces.MultiBinary(2), rest=spaces.Tuple((spaces.Discrete(2), spaces.Box(0, 1, (1,))))
    )

    def __init__(self, actions):
        kinds = {
            "multi_binary": spaces.MultiBinary(2),
            "multi_discrete": spaces.MultiDiscrete([2, 3]),
        }
        self.action_space = kinds[actions]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.bits = self.np_random.integers(2, size=2).astype(np.int8)
        self.observation = {"bits": self.bits, "rest": (0, np.ones(1, np.float32))}
        return self.observation, {}

    def step(self, action):
        assert action in self.action_space
        return self.observation, float((action == self.bits).sum()), True, False, {}


class Flaky(Reach):
    """Its fault depends on the action, so it strikes only some of the points that share a seed."""

    def step(self, action):
        self.faulty = int(abs(action[0]) * 1e6) % self.one_in == 0
        return super().step(action)
