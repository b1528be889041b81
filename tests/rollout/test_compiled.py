"""The compiled engine against NumPy, and what it promises about lanes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from esgrad import sims
from esgrad.errors import InputError
from esgrad.policies.actions import ActionHead
from esgrad.policies.mlp import MLP
from esgrad.policies.normalizer import Normalizer
from esgrad.rollout import compiled
from esgrad.rollout.compiled import CompiledEngine
from esgrad.rollout.engine import Episodes, Outcomes
from esgrad.rollout.kernel.reservoir import reservoir_slot
from esgrad.sims.lanes import inline, to_floats, where
from esgrad.sims.simulator import Physics, Simulator

SWING_UP = sims.builtin("CartPoleSwingUp-v0")


def engine_for(simulator, hidden, horizon=300):
    network = MLP(simulator.observations, hidden, simulator.head.outputs)
    return CompiledEngine(simulator, network, simulator.head, horizon)


def episodes_for(engine, count, members=7):
    rng, network = np.random.default_rng(0), engine.network
    scale = max(network.hidden, default=1) ** -0.5
    return Episodes(
        params=scale * rng.standard_normal((members, network.size), np.float32),
        member=rng.integers(members, size=count),
        seeds=np.arange(count),
        normalizer=Normalizer(1.0, rng.normal(size=network.inputs), rng.random(network.inputs) / 9),
        noise=rng.standard_normal((count, engine.horizon, network.outputs), np.float32),
        sample=6,
        record=True,
    )


def select(episodes, rows):
    return replace(
        episodes, **{x: getattr(episodes, x)[rows] for x in ("member", "seeds", "noise")}
    )


def assert_identical(some, everything, rows=slice(None)):
    for field in fields(Outcomes):
        if (expected := getattr(everything, field.name)) is not None:
            np.testing.assert_array_equal(getattr(some, field.name), expected[rows], field.name)


SEED, CLOCK, TOTAL = 2, 3, 4  # After two parameters.


@inline
def _reset(state, scratch, lane, seed, observations):
    state.ints[SEED, lane], state.ints[CLOCK, lane] = seed, -2
    state[TOTAL, lane] = state[0, lane] * state[1, lane]


@inline
def _step(state, scratch, actions, observations, live):
    """Shows its actions, its clock, and the sum of the actions that it got while settling."""
    seed, clock = state.ints[SEED], state.ints[CLOCK] + 1
    state.ints[CLOCK] = clock
    state[TOTAL] += where(clock <= 0, abs(actions[0]) + abs(actions[1]) + abs(actions[2]), 0.0)
    for i in range(3):
        observations[i] = actions[i]
    observations[3] = where((seed == 1000 + clock) & (clock >= 0), np.inf, to_floats(clock))
    observations[4] = state[TOTAL]
    reward = where(seed == 2000 + clock, np.nan, 0.1 * clock + 7)
    return reward, (clock <= 0) | (clock > (seed & 15) + 3)


MIRROR = Simulator(
    gym_id="Mirror",
    observations=5,
    head=ActionHead("box", (3,), (-1.0, 2.0, 0.0), (1.0, 5.0, np.inf)),
    horizon=15,
    physics=lambda: Physics(5, _reset, _step),
    lanes=8,
    settle_steps=2,
    parameters=(0.0, 0.0),
    fingerprint=lambda: Path(__file__).read_text(),
)


@pytest.mark.parametrize("hidden", [(), (1,), (10, 7), (40, 40), (1000, 1000)])
def test_outcomes_match_numpy(hidden):
    engine = engine_for(MIRROR, hidden, 15)
    episodes = episodes_for(engine, 20, members=3)
    played, decode = engine.run(episodes), MIRROR.head.decoder()
    natural = (episodes.seeds & 15) + 4
    np.testing.assert_array_equal(played.lengths, np.minimum(natural, 15))
    np.testing.assert_array_equal(played.terminated, natural <= 15)
    for e, length in enumerate(played.lengths):
        seen, rewards = played.observations[e, : length + 1], played.rewards[e]
        np.testing.assert_array_equal(seen[:, 3:], [[t, 0] for t in range(length + 1)])
        params, inputs = episodes.params[episodes.member[e]], episodes.normalizer(seen[:-1])
        outputs = engine.network.activations(params, inputs)[-1] + episodes.noise[e, :length]
        np.testing.assert_allclose(seen[1:, :3], [decode(x) for x in outputs], 2e-5, 2e-5)
        np.testing.assert_allclose(
            rewards, [(7 + t / 10) * (t <= length) for t in range(1, 16)], 1e-6
        )
        assert played.returns[e] == rewards.sum(dtype=float)
        assert played.last_rewards[e] == rewards[length - 1]
        sample = np.zeros((6 + length, seen.shape[1]), np.float32)
        for t in range(length):
            sample[reservoir_slot(e, t, 6)] = seen[t]
        np.testing.assert_array_equal(played.sample[e], sample[:6])


@pytest.mark.parametrize("simulator", [SWING_UP, sims.builtin("CartPole-v1"), MIRROR])
def test_an_episode_does_not_depend_on_lane_neighbours_or_batch(simulator):
    engine = engine_for(simulator, (10,))
    episodes = episodes_for(engine, 100)
    episodes.params[2] = np.nan
    everything = engine.run(episodes)
    assert len(set(everything.lengths)) > 10
    for rows in (np.random.default_rng(1).permutation(100), [57], np.arange(5, 38), slice(0)):
        assert_identical(engine.run(select(episodes, rows)), everything, rows)
    bare = engine.run(replace(episodes, sample=0, record=False))
    np.testing.assert_array_equal(bare.returns, everything.returns)
    assert bare.sample is bare.observations is bare.rewards is None


def test_copied_and_streamed_parameters_agree_bit_for_bit(monkeypatch):
    monkeypatch.setattr(compiled, "_few_lanes", lambda network: 0)
    engine = engine_for(SWING_UP, (64, 37))
    episodes = episodes_for(engine, 40)
    monkeypatch.setattr(compiled, "_COPIED_PARAMETERS", 0)
    assert_identical(engine_for(SWING_UP, (64, 37)).run(episodes), engine.run(episodes))


def test_a_lane_does_not_keep_the_parameters_of_an_earlier_call():
    used, fresh = engine_for(SWING_UP, (4,)), engine_for(SWING_UP, (4,))
    episodes = episodes_for(used, 3)
    used.run(episodes)
    episodes.params[:] *= -1
    assert_identical(used.run(episodes), fresh.run(episodes))


def test_a_simulators_parameters_fill_the_first_rows_of_its_state():
    engine = engine_for(replace(MIRROR, parameters=(0.25, 2.0)), (), 3)
    episodes = episodes_for(engine, 20)
    assert set(engine.run(episodes).observations[:, :, 4].flat) == {0.5}
    engine.parameters = 3.0, 2.0
    assert set(engine.run(episodes).observations[:, :, 4].flat) == {6.0}


def test_a_head_may_clip_in_place_of_tanh():
    head, network = replace(MIRROR.head, squash="clip"), MLP(5, (), 3)
    engine = CompiledEngine(MIRROR, network, head, 1)
    outputs = np.float32([[[-3, -3, -3]], [[-0.5, 0.5, 0.5]], [[3, 3, 3]]])
    episodes = Episodes(np.zeros((1, 18), "f"), [0] * 3, [0] * 3, noise=outputs, record=True)
    actions = engine.run(episodes).observations[:, 1, :3]
    np.testing.assert_array_equal(actions, [[-1, 2, 0], [-0.5, 4.25, 0.5], [1, 5, 3]])


@pytest.mark.parametrize(("steps", "gain"), [(1, 0.01), (20, 1.0), (30, 5.0), (10**12, 0.0)])
def test_a_stalled_episode_is_cut_short(steps, gain):
    engine = engine_for(SWING_UP, (4,))
    episodes = episodes_for(engine, 100)
    whole = engine.run(episodes)
    cut = engine.run(replace(episodes, stall_steps=steps, stall_gain=gain))
    for e, natural in enumerate(whole.lengths):
        totals, mark, marked, length = np.cumsum(whole.rewards[e], dtype=float), 0.0, 0, 0
        while length < natural and length - marked < steps:
            length += 1
            if totals[length - 1] > mark + gain:
                mark, marked = totals[length - 1], length
        assert (cut.lengths[e], cut.returns[e]) == (length, totals[length - 1])
        assert cut.terminated[e] == (whole.terminated[e] and length == natural)
    assert (cut.lengths < whole.lengths).any() == (steps < 300)


def test_threads_share_an_engine():
    engine = engine_for(SWING_UP, (32,))
    episodes = episodes_for(engine, 200)
    expected = engine.run(episodes)
    with ThreadPoolExecutor(4) as pool:
        for outcomes in pool.map(engine.run, [episodes] * 12):
            assert_identical(outcomes, expected)


def test_a_non_finite_value_ends_its_episode_alone():
    engine = engine_for(MIRROR, (4,), 15)
    episodes = replace(episodes_for(engine, 5), seeds=np.array([1000, 1003, 1, 2002, 1999]))
    played = engine.run(episodes)
    # The last meets its NaN while settling, where rewards do not count.
    assert played.lengths.tolist() == [0, 3, 5, 2, 15]
    assert np.isnan(played.returns).tolist() == [True, True, False, True, False]


def test_nan_parameters_are_seen():
    engine = engine_for(SWING_UP, (4,))
    episodes = episodes_for(engine, 40)
    episodes.params[2, 0] = np.nan
    np.testing.assert_array_equal(np.isnan(engine.run(episodes).returns), episodes.member == 2)


@pytest.mark.parametrize(
    ("network", "head", "horizon", "message"),
    [
        (MLP(4, (), 1), SWING_UP.head, 9, "4 inputs"),
        (MLP(5, (), 1), replace(SWING_UP.head, high=(2.0,)), 9, "acts in"),
        (MLP(5, (), 1), SWING_UP.head, 0, "horizon=0"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(network, head, horizon, message):
    with pytest.raises(InputError, match=message):
        CompiledEngine(SWING_UP, network, head, horizon)


@pytest.mark.parametrize(
    "change",
    [
        {"member": np.array([0, 7])},
        {"member": np.array([0, -1])},
        {"member": np.array([0])},
        {"seeds": np.array([0, -1])},
        {"params": np.zeros((7, 5))},
        {"noise": np.zeros((2, 299, 1))},
        {"normalizer": Normalizer.empty(4)},
        {"stall_steps": -1},
        {"difficulty": np.ones(3)},
        {"difficulty": np.array([1, np.nan])},
        {"difficulty": np.array([1, 0.5])},
    ],
)
def test_arrays_that_do_not_fit_are_refused(change):
    engine = engine_for(SWING_UP, ())
    with pytest.raises(InputError, match=next(iter(change))):
        engine.run(replace(episodes_for(engine, 2), **change))
