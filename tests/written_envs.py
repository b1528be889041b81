"""Environments as people write them, rules bent and all."""

import argparse
import fcntl
import multiprocessing
import os
import random
import signal
import time
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium import spaces

WRITTEN = Path(__file__)


class Echo(gymnasium.Env):
    """Repeat a hidden number that the observation shows, for three steps. This one is correct."""

    observation_space = spaces.Box(-5, 5, (2,))
    action_space = spaces.Box(-1, 1, (1,))

    def draw(self):
        return self.np_random.uniform(-0.8, 0.8)

    def look(self):
        return np.array([self.wanted, 1], np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.wanted, self.t = self.draw(), 0
        return self.look(), {}

    def step(self, action):
        self.t += 1
        miss = abs(float(action[0]) - self.wanted)
        return self.look(), -miss, False, self.t == 3, {"miss": miss, "is_success": miss < 0.2}


class Random(Echo):
    """Draws from somewhere that `reset(seed=)` does not reach."""

    def __init__(self, source):
        self.source = source
        self.bias = np.random.uniform(-0.1, 0.1) if source == "constructor" else 0  # noqa: NPY002
        if source == "entropy":
            self.bias = np.random.default_rng().uniform(-0.1, 0.1)
        elif source == "generator":
            self.rng = np.random.default_rng(7)
        elif source == "legacy":
            self.rng = np.random.RandomState()
        elif source == "nested":
            self.parts = {"wind": argparse.Namespace(rng=random.Random(7))}
        elif source == "space":
            self.goals = spaces.Box(-0.8, 0.8, ())

    def reset(self, *, seed=None, options=None):
        return super().reset(seed=None if self.source == "no_super" else seed)

    def draw(self):
        match self.source:
            case "numpy":
                return np.random.uniform(-0.8, 0.8)  # noqa: NPY002
            case "python":
                return random.uniform(-0.8, 0.8)
            case "generator" | "legacy":
                return self.rng.uniform(-0.8, 0.8)
            case "nested":
                return self.parts["wind"].rng.uniform(-0.8, 0.8)
            case "space":
                return float(self.goals.sample())
        return self.bias + super().draw()


class Reader(Echo):
    """Walks through its data, which changes from one episode to the next or only now and then."""

    def __init__(self, repeats=1):
        self.data = np.random.default_rng(0).uniform(-0.8, 0.8, 97).repeat(repeats)
        self.row = 0

    def draw(self):
        self.row += 1
        return self.data[self.row % self.data.size]


class Streamed(Echo):
    def __init__(self):
        self.stream = iter(np.sin(np.arange(10**5)) * 0.8)

    def draw(self):
        return next(self.stream)


def standardized():
    return gymnasium.wrappers.NormalizeObservation(Echo())


class Bent(Echo):
    """What it returns goes through the entry of RESETS or STEPS, from episode step `after` on."""

    def __init__(self, how, after=0):
        self.how, self.after = how, after

    def reset(self, *, seed=None, options=None):
        result = super().reset(seed=seed)
        return RESETS[self.how](*result) if self.how in RESETS else result

    def step(self, action):
        result = super().step(action)
        if self.after:
            result = (*result[:3], False, {})
        return STEPS[self.how](*result) if self.how in STEPS and self.t > self.after else result


RESETS = {
    "no_info": lambda x, info: x,
    "no_info_tuple": lambda x, info: tuple(x),
    "short_start": lambda x, info: (x[:1], info),
    "no_return": lambda x, info: None,
    "null_info": lambda x, info: (x, None),
}
STEPS = {
    "four_values": lambda x, r, ended, cut, info: (x, r, cut, info),
    "no_observation": lambda x, *rest: (None, *rest),
    "none_inside": lambda x, *rest: ([x[0], None], *rest),
    "scalar": lambda x, *rest: (x[0], *rest),
    "short": lambda x, *rest: (x[:1], *rest),
    "two_rewards": lambda x, r, *rest: (x, np.array([r, r]), *rest),
    "no_reward": lambda x, r, *rest: (x, None, *rest),
    "list_flag": lambda x, r, ended, *rest: (x, r, [ended], *rest),
    "array_reward": lambda x, r, *rest: (x, np.array([r]), *rest),
    "array_flags": lambda x, r, ended, cut, info: (x, r, np.array([ended]), np.array([cut]), info),
    "column": lambda x, *rest: (x[:, None], *rest),
    "row": lambda x, *rest: (x[None], *rest),
    "lists": lambda x, r, *rest: [x.tolist(), [r], *rest],
}


class Unseeded(Echo):
    def reset(self):
        return super().reset()


class Box:
    """As the old gym's: the same attributes, and no kin of Gymnasium's."""

    def __init__(self, bound, size):
        self.low, self.high, self.dtype = np.full(size, -bound), np.full(size, bound), np.float64


class Antique:
    """All of the old API, with no base class and no `close`."""

    observation_space, action_space = Box(5.0, 2), Box(1.0, 1)

    def __init__(self):
        self.inner = Echo()

    def seed(self, seed):
        self.next_seed = seed

    def reset(self):
        return self.inner.reset(seed=self.next_seed)[0]

    def step(self, action):
        observation, reward, _, done, _ = self.inner.step(action)
        return observation, reward, done, {"TimeLimit.truncated": done}


class Doors(gymnasium.Env):
    """Four doors pay 3, 2, 1 and 0, and two of them are locked. The policy cannot see which."""

    metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012
    action_space = spaces.Discrete(4, start=1)

    def __init__(self, form="info", render_mode=None, frame="fine"):
        self.form, self.frame = form, frame
        self.observation_space = spaces.Box(0, 1, (1,))
        if form == "method":
            self.action_masks = lambda: list(self.open)
        if form == "observation":
            self.observation_space = spaces.Dict(action_mask=spaces.MultiBinary(4))

    def deal(self):
        self.open = self.np_random.permutation(4) < (0 if self.form == "none_open" else 2)
        mask = {"action_mask": self.open.astype(np.int8)}
        if self.form == "indices":
            mask = {"action_mask": np.flatnonzero(self.open)}
        if self.form == "observation":
            return mask, {}
        return np.ones(1, np.float32), {} if self.form == "method" else mask

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        return self.deal()

    def step(self, action):
        assert self.open[action - 1], "that door is locked"
        best, self.t = action - 1 == self.open.argmax(), self.t + 1
        observation, info = self.deal()
        return observation, 4.0 - action, self.t == 2, False, info | {"is_success": best}

    def render(self):
        frames = {"fine": np.zeros((4, 4, 3), int), "float": np.zeros((4, 4, 3)), "nothing": None}
        return frames[self.frame]


class Logged(Echo):
    """Writes a line when it is made and when it is closed, and fails in the way that it is told."""

    def __init__(self, fault=None):
        self.fault = fault
        self.note("made")

    def note(self, event):
        with Path("lifetimes.txt").open("a") as file:
            print(event, os.getpid(), file=file)

    def step(self, action):
        is_training = any(Path().glob("run/config.yaml"))
        if self.fault == "at_once" or (self.fault == "raise" and is_training):
            raise OSError("the simulator is gone")
        if self.fault == "block_at_once" or (self.fault == "block" and is_training):
            Path(f"blocked.{os.getpid()}").touch()
            time.sleep(600)
        return None if self.fault == "bent" else super().step(action)

    def close(self):
        self.note("closed")


def idle(link):
    link.send("ready")
    link.poll(120)


class Assisted(Logged):
    """Keeps a helper process, for which the interpreter waits at exit unless it is closed."""

    def __init__(self, method):
        super().__init__()
        self.link, theirs = multiprocessing.Pipe()
        context = multiprocessing.get_context(method)
        self.helper = context.Process(target=idle, args=(theirs,))
        self.helper.start()
        theirs.close()
        assert self.link.recv() == "ready"

    def close(self):
        self.helper.terminate()
        self.helper.join(30)
        assert self.helper.exitcode == -signal.SIGTERM
        super().close()


class Licensed(Logged):
    """Each copy takes one of a few seats, until it is closed."""

    def __init__(self, seats):
        for seat in range(seats):
            self.seat = Path(f"seat{seat}").open("w")  # noqa: SIM115
            try:
                fcntl.flock(self.seat, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return super().__init__()
            except BlockingIOError:
                self.seat.close()
        raise OSError("no seat is free")

    def close(self):
        self.seat.close()
        super().close()


class Once(Logged):
    def __init__(self):
        Path(f"started.{os.getpid()}").touch(exist_ok=False)
        super().__init__()


class Parsing(Echo):
    def __init__(self):
        parser = argparse.ArgumentParser()
        parser.add_argument("--speed", type=int, default=3)
        assert parser.parse_args().speed == 3


class FromFile(Echo):
    def __init__(self, path):
        self.value = float(Path(path).read_text())

    def draw(self):
        return self.value


class Paid(gymnasium.RewardWrapper):
    def __init__(self, env, extra):
        super().__init__(env)
        self.extra = extra

    def reward(self, reward):
        return reward + self.extra
