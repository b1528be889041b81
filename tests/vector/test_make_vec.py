"""`make_vec` beside Gymnasium's own vector environment."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from commands import ROOT, python
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import vector as wrappers

import esgrad
from esgrad import InputError
from esgrad.rollout.task import Task
from esgrad.sims.registry import built_in_ids

LANDER = f"{ROOT}/envs/lander.py:Lander"
MODES = list(AutoresetMode)
SMOOTH = ["CartPole-v1", "Pendulum-v1", "Acrobot-v1", "MountainCar-v0", "MountainCarContinuous-v0"]
KINDS = ["CartPole-v1", "BipedalWalkerHardcore-v3", "Hopper-v5", "Humanoid-v5", LANDER]
"""One for each way in which a simulator keeps its state."""


def theirs(name, count, mode=AutoresetMode.NEXT_STEP, **keys):
    esgrad.sims.register()
    return SyncVectorEnv([lambda: gymnasium.make(name, **keys)] * count, autoreset_mode=mode)


def random_actions(envs, steps, seed=0):
    envs.action_space.seed(seed)
    return [envs.action_space.sample() for _ in range(steps)]


def future(envs, actions, rows=slice(None)):
    """Everything that these steps return, as bytes."""
    return [[part[rows].tobytes() for part in envs.step(each)[:4]] for each in actions]


def layout(result):
    return [(part.shape, part.dtype) for part in result]


@pytest.mark.parametrize("mode", MODES, ids=lambda mode: mode.name)
@pytest.mark.parametrize("name", built_in_ids())
def test_it_resets_and_steps_as_gymnasiums_does(name, mode):
    """Episodes are too short to terminate or to part, so all flags are the time limit's."""
    limit, count = 2, 5
    ours = esgrad.make_vec(name, count, autoreset_mode=mode, max_episode_steps=limit)
    reference = theirs(name, count, mode, max_episode_steps=limit)
    assert isinstance(ours, VectorEnv) and not isinstance(ours, SyncVectorEnv)
    for space in ("observation_space", "action_space", "single_observation_space"):
        assert getattr(ours, space) == getattr(reference, space)
    assert ours.metadata == reference.metadata

    first, expected = ours.reset(seed=7)[0], reference.reset(seed=7)[0]
    assert layout([first]) == layout([expected])
    np.testing.assert_allclose(first, expected, atol=1e-4, rtol=1e-4)
    for step, actions in enumerate(random_actions(ours, 3 * limit + 2)):
        actions = actions if actions.dtype.kind == "i" else 0.2 * actions
        (*got, infos), (*wanted, their_infos) = ours.step(actions), reference.step(actions)
        assert layout(got) == layout(wanted)
        assert np.array_equal(got[2:], wanted[2:])
        assert np.array_equal(got[1] == 0, wanted[1] == 0)
        # Of a reset, ours reports nothing.
        has_reset = "final_obs" in their_infos or (mode.name == "NEXT_STEP" and step % 3 == limit)
        kept = {key for key in their_infos if "final" in key or not has_reset}
        assert infos.keys() == {key for key in kept if "tendon" not in key}
        if "final_obs" in infos:
            assert np.array_equal(infos["_final_obs"], their_infos["_final_obs"])
            got[0], wanted[0] = np.stack(infos["final_obs"]), np.stack(their_infos["final_obs"])
            assert layout(got) == layout(wanted)
        if step < limit:
            errors = abs(np.c_[got[0], got[1]] - np.c_[wanted[0], wanted[1]])
            assert np.median((errors / (1 + abs(np.c_[wanted[0], wanted[1]]))).max(axis=1)) < 2e-3
        if mode is AutoresetMode.DISABLED and got[3].any():
            for envs in (ours, reference):
                envs.reset(options={"reset_mask": got[3]})


def pumping(name, observations):
    """Actions that reach each task's goal, or its fall."""
    if name == "CartPole-v1":
        return (observations[:, 1] > 0).astype(int)
    speed = observations[:, -1 if "Car" in name or "Pendulum" in name else 4]
    if name == "Acrobot-v1":
        return np.where(speed < 0, 2, 0)
    if name == "MountainCar-v0":
        return np.where(speed >= 0, 2, 0)
    return np.where(speed >= 0, 3.0, -3.0).astype(np.float32)[:, None]  # Beyond the bounds.


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {}) for name in SMOOTH),
        ("Pendulum-v1", {"g": 3.7}),
        ("MountainCar-v0", {"goal_velocity": 0.03}),
        ("MountainCarContinuous-v0", {"goal_velocity": 0.05}),
    ],
)
def test_every_step_of_an_episode_is_gymnasiums(name, keys):
    """Gymnasium takes our state before each, since the acrobot is chaotic."""
    ours, reference = esgrad.make_vec(name, 6, **keys), theirs(name, 6, **keys)
    ours.reset(seed=1)
    observations, going, goals = reference.reset(seed=1)[0], np.ones(6, bool), 0
    while going.any():
        for env, cells in zip(reference.envs, ours._batch.physics(np.arange(6)), strict=True):
            ours._batch.simulator.pose(env.unwrapped, cells)
        actions = pumping(name, observations)
        got, wanted = (np.column_stack(envs.step(actions)[:4]) for envs in (ours, reference))
        np.testing.assert_allclose(got[going], wanted[going], atol=2e-5, rtol=2e-5)
        observations, goals = wanted[:, :-3], goals + wanted[going, -2].sum()
        going &= ~wanted[:, -2:].any(axis=1)
    assert goals or "Pendulum" in name


def test_mujoco_charges_for_an_action_beyond_its_bounds_and_the_walker_does_not():
    for name in ("HalfCheetah-v5", "BipedalWalker-v3"):
        ours, reference = esgrad.make_vec(name, 3), theirs(name, 3)
        ours.reset(seed=0), reference.reset(seed=0)
        actions = np.full(ours.action_space.shape, 4.0, np.float32)
        np.testing.assert_allclose(ours.step(actions)[1], reference.step(actions)[1], atol=5e-3)


@pytest.mark.parametrize("name", ["CartPole-v1", "Hopper-v5", "BipedalWalker-v3"])
def test_the_three_modes_give_the_same_episodes(name):
    def episodes(mode):
        envs = esgrad.make_vec(name, 20, autoreset_mode=mode, max_episode_steps=90)
        observations, seen = envs.reset(seed=0)[0], [[] for _ in range(20)]
        waiting, falls = np.zeros(20, bool), 0
        for _ in range(200):
            push = np.sin(40 * observations[:, : max(1, sum(envs.single_action_space.shape))])
            actions = push[:, 0] > 0 if name == "CartPole-v1" else push
            observations, rewards, terminated, truncated, infos = envs.step(actions)
            done, falls = terminated | truncated, falls + terminated.sum()
            for i in np.flatnonzero(~waiting):
                last = infos["final_obs"][i] if mode == "same_step" and done[i] else observations[i]
                seen[i].append((last.tobytes(), rewards[i], terminated[i], truncated[i]))
            if mode == "next_step":
                assert not (rewards[waiting].any() or done[waiting].any())
                waiting = done
            elif mode == "disabled" and done.any():
                observations = envs.reset(options={"reset_mask": done})[0]
        assert falls
        return [steps[:150] for steps in seen]

    assert episodes("next_step") == episodes("same_step") == episodes("disabled")


@pytest.mark.parametrize("name", KINDS)
def test_results_depend_on_neither_the_count_nor_the_threads(name):
    many = esgrad.make_vec(name, 70, workers=3, max_episode_steps=25)
    few = esgrad.make_vec(name, 3, max_episode_steps=25)
    rows, actions = [69, 17, 0], random_actions(many, 80)
    assert np.array_equal(many.reset(seed=5)[0][rows], few.reset(seed=[5 + i for i in rows])[0])
    assert future(many, actions, rows) == future(few, [each[rows] for each in actions])


@pytest.mark.parametrize("name", KINDS)
def test_a_restored_state_repeats_its_future(name):
    envs = esgrad.make_vec(name, 20, max_episode_steps=30)
    envs.reset(seed=0)
    actions = random_actions(envs, 90)
    future(envs, actions[:20])
    saved, one, clone = envs.get_state(), envs.get_state(18), copy.deepcopy(envs)
    expected = future(envs, actions[20:])
    assert future(envs, actions[20:]) != expected
    envs.set_state(saved)
    assert future(envs, actions[20:]) == expected == future(clone, actions[20:])

    envs.set_state(saved)
    branches = esgrad.make_vec(name, 4, max_episode_steps=30)
    assert (branches.set_state(one) == one["observations"]).all()
    repeated = [each[[18] * 4] for each in actions[20:]]
    assert future(branches, repeated) == future(envs, actions[20:], [18] * 4)


def test_setting_some_leaves_the_others():
    envs, other = esgrad.make_vec("Hopper", 20), esgrad.make_vec("Hopper", 20)
    before, theirs = envs.reset(seed=0)[0], other.reset(seed=100)[0]
    mask = np.arange(20) % 3 == 0
    after = envs.set_state(other.get_state(mask), mask)
    assert np.array_equal(after, np.where(mask[:, None], theirs, before))
    actions = random_actions(envs, 30)
    assert future(envs, actions, mask) == future(other, actions, mask)


def test_a_state_repeats_its_future_in_another_process(tmp_path):
    expected = {}
    for index, name in enumerate(KINDS):
        envs = esgrad.make_vec(name, 18, max_episode_steps=15)
        envs.reset(seed=3)
        actions = random_actions(envs, 50)
        future(envs, actions[:10])
        np.savez(f"{index}.npz", actions=actions[10:], **envs.get_state())
        expected[name] = future(envs, actions[10:])
    program = f"""
import esgrad, numpy as np, pickle
futures = {{}}
for index, name in enumerate({KINDS}):
    envs = esgrad.make_vec(name, 18, max_episode_steps=15, workers=2)
    saved = np.load(f"{{index}}.npz")
    envs.set_state(saved)
    futures[name] = [[x.tobytes() for x in envs.step(a)[:4]] for a in saved["actions"]]
open("futures", "wb").write(pickle.dumps(futures))
"""
    python("-c", program)
    assert pickle.loads((tmp_path / "futures").read_bytes()) == expected


def test_later_episodes_differ_and_follow_from_the_seed():
    def starts(seed):
        envs = esgrad.make_vec("Pendulum", 4)
        return np.vstack([envs.reset(seed=seed)[0], *(envs.reset()[0] for _ in range(5))])

    assert np.array_equal(starts(0), starts(0))
    assert (
        len(np.unique(np.vstack([starts(0), starts(4), starts(None), starts(None)]), axis=0)) == 96
    )


def test_returned_arrays_are_the_callers():
    envs = esgrad.make_vec("CartPole", 8, autoreset_mode="same_step", max_episode_steps=2)
    kept = [envs.reset(seed=0), *map(envs.step, random_actions(envs, 2))]
    copies = copy.deepcopy(kept)
    future(envs, random_actions(envs, 5))
    assert repr(kept) == repr(copies)


@pytest.mark.parametrize("name", ["Hopper", "BipedalWalker", "Pendulum"])
def test_a_diverged_environment_ends_and_harms_no_neighbour(name):
    envs, sound = esgrad.make_vec(name, 8), esgrad.make_vec(name, 8)
    before, actions, others = envs.reset(seed=0)[0], random_actions(envs, 20), np.arange(8) != 2
    sound.reset(seed=0), sound.step(actions[0])
    actions[0][2] = np.nan
    with pytest.warns(RuntimeWarning, match="environment 2"):
        observations, rewards, terminated, _, infos = envs.step(actions[0])
    assert np.array_equal(infos["diverged"], ~others) and np.array_equal(terminated, ~others)
    assert np.array_equal(observations[2], before[2]) and rewards[2] == 0
    assert future(envs, actions[1:], others) == future(sound, actions[1:], others)
    assert np.isfinite(envs.step(actions[1])[0]).all()


def test_gymnasiums_wrappers_work_on_top():
    def wrapped(envs):
        envs = wrappers.RecordEpisodeStatistics(wrappers.ClipAction(envs))
        return wrappers.DictInfoToList(
            wrappers.NormalizeReward(wrappers.NormalizeObservation(envs))
        )

    ours = wrapped(esgrad.make_vec("Pendulum", 4, max_episode_steps=9))
    reference = wrapped(theirs("Pendulum-v1", 4, max_episode_steps=9))
    ours.reset(seed=0), reference.reset(seed=0)
    for actions in random_actions(ours, 9):
        got, wanted = ours.step(actions), reference.step(actions)
        np.testing.assert_allclose(np.c_[got[:2]], np.c_[wanted[:2]], atol=1e-3)
    for mine, expected in zip(got[4], wanted[4], strict=True):
        assert mine["episode"]["l"] == 9
        assert mine["episode"]["r"] == pytest.approx(expected["episode"]["r"], rel=1e-5)


@pytest.mark.parametrize("name", [*SMOOTH, "CartPoleSwingUp-v0", "BipedalWalkerHardcore-v3"])
def test_frames_are_gymnasiums(name):
    ours = esgrad.make_vec(name, 2, render_mode="rgb_array")
    reference = theirs(name, 2, render_mode="rgb_array")
    ours.reset(seed=0), reference.reset(seed=0)
    start = np.array(ours.render())
    for actions in random_actions(ours, 60 if "Mountain" in name else 8):
        ours.step(actions), reference.step(actions)
    for env in reference.envs:  # The arrow of the last torque, and the lidar's ray.
        env.unwrapped.last_u, env.unwrapped.lidar_render = None, 50
    frames, expected = np.array(ours.render()), np.array(reference.render())
    assert (frames != expected).sum() < 0.3 * (start != expected).sum()


@pytest.mark.parametrize("name", ["Hopper", "Ant", LANDER])
def test_the_reference_takes_the_pose_in_which_it_is_drawn(name):
    envs = esgrad.make_vec(name, 3)
    envs.reset(seed=0)
    for actions in random_actions(envs, 5):
        observations = envs.step(actions)[0]
    env = envs._task.make().unwrapped
    env.reset(seed=2)
    envs._batch.simulator.pose(env, envs._batch.physics(np.array([2]))[0])
    seen = env._observe(env.state) if name == LANDER else env._get_obs()[:11]
    np.testing.assert_allclose(seen, observations[2, : len(seen)], atol=1e-6)


def test_gymnasium_reaches_it_by_id():
    envs = gymnasium.make_vec(
        "esgrad.envs:esgrad/Pendulum-v1", 3, g=2.0, autoreset_mode="same_step"
    )
    direct = esgrad.make_vec("Pendulum", 3, env_kwargs={"g": 2.0}, autoreset_mode="same_step")
    assert type(envs) is type(direct) and envs.spec.id == "esgrad/Pendulum-v1"
    envs.reset(seed=0), direct.reset(seed=0)
    actions = random_actions(envs, 205)
    assert future(envs, actions) == future(direct, actions)
    hardcore = gymnasium.make_vec("esgrad/BipedalWalkerHardcore-v3", 2)
    assert hardcore._batch.simulator.gym_id == "BipedalWalkerHardcore-v3"
    assert gymnasium.make("esgrad/BipedalWalkerHardcore-v3").unwrapped.hardcore


@pytest.mark.parametrize("env", ["Pendulum", LANDER, f"{ROOT}/envs/walk.py:Walk"])
def test_a_run_that_is_given_it_finds_its_time_limit(env):
    assert Task.of(esgrad.make_vec(env, 2, max_episode_steps=7)).horizon == 7


def test_a_robot_of_ones_own_is_compiled():
    envs = esgrad.make_vec("Ant", 2, xml_file=str(ROOT / "envs/quadruped.xml"))
    reference = theirs("Ant-v5", 2, xml_file=str(ROOT / "envs/quadruped.xml"))
    assert not isinstance(envs, SyncVectorEnv)
    np.testing.assert_allclose(envs.reset(seed=0)[0], reference.reset(seed=0)[0], atol=1e-5)


class Endless(gymnasium.Env):
    observation_space = gymnasium.spaces.Discrete(2)
    action_space = gymnasium.spaces.Dict({"a": gymnasium.spaces.Discrete(2)})

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        return 0, 0.0, False, False, {}


@pytest.mark.parametrize(
    ("env", "keys", "reason", "limit"),
    [
        ("FrozenLake", {}, "no compiled simulator", 100),
        ("CartPole", {"sutton_barto_reward": True, "max_episode_steps": 7}, "sutton_barto", 7),
        ("CliffWalking", {}, "no compiled simulator", None),
        (Endless, {"max_episode_steps": 3}, "Dict", 3),
    ],
)
def test_another_task_gets_gymnasiums_own_and_one_warning(env, keys, reason, limit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        envs = esgrad.make_vec(env, 3, autoreset_mode="same_step", **keys)
    assert len(caught) == 1 and reason in str(caught[0].message)
    assert type(envs) is SyncVectorEnv and envs.autoreset_mode is AutoresetMode.SAME_STEP
    assert getattr(envs.envs[0], "_max_episode_steps", None) == limit


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 2**31 - 1}, "beyond memory"),
        ({"workers": 0}, "workers"),
        ({"autoreset_mode": "never"}, "autoreset_mode"),
        ({"interface": "jax"}, "interface"),
        ({"interface": "sb3", "autoreset_mode": "disabled"}, "same step"),
        ({"render_mode": "ansi"}, "render_mode"),
        ({"g": 1, "env_kwargs": {"g": 2}}, "twice"),
        ({"gravity": 1}, "gravity"),
    ],
)
def test_bad_arguments_are_named(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        esgrad.make_vec("Pendulum", **keys)


def test_misuse_is_named_and_changes_nothing():
    def refused(complaint, call, *args, **keys):
        with pytest.raises(InputError, match=complaint):
            call(*args, **keys)

    envs, actions = esgrad.make_vec("MountainCar", 4, autoreset_mode="disabled"), np.ones(4, int)
    refused("call reset first", envs.step, actions)
    refused("call reset first", envs.get_state)
    envs.reset(options={"reset_mask": np.arange(4) < 3})
    refused(r"call reset first: environments \[3\]", envs.step, actions)
    envs.reset(seed=0)
    saved = envs.get_state()
    refused(r"shape \(4,\), got int64 of the shape \(4, 1\)", envs.step, actions[:, None])
    refused("shape", envs.step, 1)
    refused("numbers", envs.step, ["a"] * 4)
    for wrong in (3, -1, 0.5, np.nan):
        refused("from 0 to 2, got .* at index 1", envs.step, [0, wrong, 1, 1])
    refused("seed", envs.reset, seed=-1)
    refused("one number or 4", envs.reset, seed=[1, 2])
    refused("4 booleans", envs.reset, options={"reset_mask": [0, 1]})
    refused("no option 'low'", envs.reset, options={"low": 0})
    refused("indices", envs.get_state, [4])
    refused("needs a mode", envs.render)
    refused("cannot be set", envs.set_attr, "force", 1)
    refused("get_state returned", envs.set_state, {})
    refused("2 environments, and 4", envs.set_state, envs.get_state([0, 1]))
    refused("physics must be", envs.set_state, saved | {"physics": saved["physics"][:, 1:]})
    for other, complaint in [
        (esgrad.make_vec("MountainCarContinuous", 4), "is of MountainCarContinuous-v0"),
        (esgrad.make_vec("MountainCar", 4, goal_velocity=0.01), "env_kwargs"),
    ]:
        other.reset()
        refused(complaint, envs.set_state, other.get_state())
    assert repr(envs.get_state()) == repr(saved)

    future(envs, [actions] * 200)
    refused("have ended", envs.step, actions)
    envs.close()
    refused("closed", envs.step, actions)
    refused("closed", envs.reset)


def test_an_error_in_a_users_step_is_raised_from_any_thread():
    def step(state, action, rng):
        return (np.zeros(2)[2 * action],), 0.0, False

    env = esgrad.CompiledEnv(reset=lambda rng: (0.0,), step=step, actions=2, horizon=9)
    envs = esgrad.make_vec(env, 128, workers=2)
    envs.reset()
    for index in (0, 127):
        with pytest.raises(esgrad.RunError, match="raised an error"):
            envs.step(np.arange(128) == index)
        envs.step(np.zeros(128, int))
