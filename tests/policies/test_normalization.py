"""Observation statistics for constant, tiny, offset and wild readings."""

import tracemalloc
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest

import esgrad
from esgrad.policies.normalizer import Normalizer
from esgrad.rollout.kernel.reservoir import reservoir_slot

RUN = {
    "popsize": 8,
    "generations": 30,
    "final_episodes": 20,
    "workers": 1,
    "quiet": True,
    "tensorboard": False,
}


class Gauge(gym.Env):
    """Steer x to 0. The gauge reads offset + scale · x, and a second one reads `level`."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gym.spaces.Box(-1, 1, (1,), np.float32)

    def __init__(self, scale=1.0, offset=0.0, wild=0.0, share=0.0, level=0.0, jitter=0.0):
        self.scale, self.offset, self.wild, self.share = scale, offset, wild, share
        self.level, self.jitter = level, jitter

    def observe(self):
        is_wild = self.np_random.random() < self.share
        reading = self.wild if is_wild else self.offset + self.scale * self.x
        return np.array([reading, self.level + self.jitter * self.np_random.normal()])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.t = self.np_random.uniform(-1, 1), 0
        return self.observe(), {}

    def step(self, action):
        self.x, self.t = self.x + 0.2 * float(action[0]), self.t + 1
        return self.observe(), -abs(self.x), False, self.t >= 10, {}


class NamedGauge(Gauge):
    observation_space = gym.spaces.Dict(
        mode=gym.spaces.Discrete(2), stamp=gym.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    )

    def observe(self):
        return {"mode": 1, "stamp": super().observe()[::-1]}


class Film(Gauge):
    observation_space = gym.spaces.Box(0, 255, (100, 100), np.uint8)

    def observe(self):
        return self.np_random.integers(0, 256, (100, 100), np.uint8)

    def step(self, action):
        return self.observe(), float(action[0]), False, False, {}


def seen(*batches):
    normalizer = Normalizer.empty(batches[0].shape[1])
    for batch in batches:
        normalizer = normalizer.observed(batch.astype(np.float32), np.ones(len(batch)))
    return normalizer


@pytest.mark.parametrize("algo", [{}, {"algo": "reinforce", "normalize_obs": True, "lr": 0.03}])
@pytest.mark.parametrize(
    "gauge",
    [
        {"scale": 1e-4},
        {"scale": 1e-12},
        {"scale": 1e9},
        {"offset": 3e4},
        {"wild": 1e6, "share": 0.002},
        {"wild": -3e38, "share": 0.02},
        {"wild": 1.0, "share": 0.02, "scale": 1e-6},
    ],
    ids=str,
)
def test_a_reading_is_learned_from_whatever_its_scale(tmp_path, algo, gauge):
    """Standing still gives −5, and the best policy about −1."""
    assert esgrad.run(env=Gauge, env_kwargs=gauge, out=tmp_path, **RUN | algo).final_return > -2


@pytest.mark.parametrize("second", [{"level": 1e-3}, {"level": -1e-6}, {"jitter": 1e-3}], ids=str)
def test_an_entry_that_begins_to_move_leaves_a_trained_policy_alone(tmp_path, second):
    first = esgrad.run(env=Gauge, out=tmp_path / "a", **RUN)
    again = esgrad.run(
        env=Gauge, env_kwargs=second, init=first.folder, lr=1e-9, out=tmp_path / "b", **RUN
    )
    assert again.final_return == pytest.approx(first.final_return, abs=0.15)
    assert again.policy.normalizer.gain[1] < 1.5


@pytest.mark.parametrize(
    ("env", "gauge", "name"),
    [
        (Gauge, {"offset": 1.7e9}, r"observation\[0\] is about 1.7e\+09"),
        (Gauge, {"offset": -300.0, "scale": 1e-5}, r"observation\[0\] is about -300"),
        (NamedGauge, {"offset": 1e12}, r"observation\['stamp'\]\[1\] is about 1e\+12"),
    ],
)
def test_a_change_that_float32_loses_is_named(tmp_path, env, gauge, name):
    with pytest.warns(UserWarning, match=name):
        esgrad.run(env=env, env_kwargs=gauge, out=tmp_path, **RUN | {"generations": 1})


def test_ordinary_and_rare_readings_keep_their_own_statistics():
    rng = np.random.default_rng(0)
    contact = 50.0 * (rng.random(3000) < 0.02) * rng.uniform(1, 2, 3000)
    x = np.c_[rng.normal(3, 2, 3000), rng.exponential(size=3000), contact].astype(np.float32)
    normalizer = seen(*np.split(x, 3))
    assert normalizer.mean == pytest.approx(x.mean(axis=0, dtype=float))
    assert normalizer.variance == pytest.approx(x.var(axis=0, dtype=float), rel=0.02)


def test_rounding_is_not_mistaken_for_movement():
    mass = np.float32(3.2)
    assert seen(np.array([[mass], [np.nextafter(mass, 4)]] * 50)).gain == 1


def test_a_row_counts_as_often_as_its_weight():
    x, times = np.random.default_rng(0).normal(size=(40, 2)).astype("f"), np.arange(40) % 4 + 1
    weighted, repeated = Normalizer.empty(2).observed(x, times), seen(x.repeat(times, axis=0))
    assert weighted.count == repeated.count
    assert weighted.variance == pytest.approx(repeated.variance)


def test_stored_statistics_keep_their_rule_and_do_not_jump_when_updated():
    old = Normalizer(**{"count": 1e4, "mean": np.zeros(2), "variance": np.array([1e-9, 4.0])})
    assert old.gain.tolist() == [1, 0.5]
    new = old.observed(np.array([[1e-3, 2], [-1e-3, -2]] * 50), np.ones(100))
    assert Normalizer(**asdict(new)).gain == pytest.approx([1, 0.5], rel=0.01)


def test_the_reservoir_favours_no_part_of_an_episode():
    kept = np.zeros((2000, 4))
    for seed, steps in enumerate(kept):
        for step in range(100):
            if (slot := reservoir_slot(seed, step, 4)) < 4:
                steps[slot] = step
    tenths = np.bincount(kept.astype(int).ravel() // 10)
    assert abs(tenths - 800).max() < 4 * np.sqrt(800)


def test_memory_does_not_grow_with_the_episode(tmp_path):
    peaks = []
    for steps in (300, 1200):
        keys = RUN | {
            "popsize": 2,
            "generations": 1,
            "final_episodes": 0,
            "eval_every": 0,
            "hidden": [],
        }
        tracemalloc.start()
        esgrad.run(env=Film, max_episode_steps=steps, out=tmp_path / str(steps), **keys)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2**22
