"""The compiled engine plays the task that was asked for, or does not play."""

import random
from pathlib import Path

import gymnasium
import mujoco
import numpy as np
import pytest
from gymnasium.envs.box2d import bipedal_walker
from gymnasium.envs.classic_control import AcrobotEnv, CartPoleEnv, PendulumEnv, pendulum
from gymnasium.envs.mujoco import MujocoEnv
from gymnasium.envs.mujoco.hopper_v5 import HopperEnv
from gymnasium.envs.registration import EnvSpec

import esgrad
from esgrad import InputError
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import choose_engine, make_engine
from esgrad.rollout.task import Task
from esgrad.sims import registry


def verdict(task, asked="auto"):
    return choose_engine(asked, task, task.network(()))


def assert_refused(task, reason):
    choice = verdict(task)
    assert choice.name == "gymnasium" and reason in choice.note
    with pytest.raises(InputError, match=reason):
        verdict(task, "compiled")


def made_by(name, kind, change):
    def make(**keys):
        env = kind(**keys)
        change(env)
        return env

    return Task.of(EnvSpec(name, make, max_episode_steps=100))


@pytest.mark.parametrize("name", registry.built_in_ids())
def test_every_built_in_task_passes_its_check(name):
    assert verdict(Task.of(name)) == ("compiled", None)


@pytest.mark.parametrize(
    ("name", "owner", "attribute", "value"),
    [
        ("Acrobot", AcrobotEnv, "LINK_MASS_2", 1.01),
        ("Acrobot", AcrobotEnv, "AVAIL_TORQUE", [-1.0, 0.0, 2.0]),
        ("Acrobot", AcrobotEnv, "_terminal", lambda self: False),
        ("Pendulum", pendulum, "angle_normalize", lambda angle: angle),
        ("BipedalWalker", bipedal_walker, "TERRAIN_LENGTH", 100),
        ("BipedalWalkerHardcore", bipedal_walker, "FRICTION", 0.5),
        ("Hopper", HopperEnv, "is_healthy", property(lambda self: self.data.qpos[0] < 5)),
        ("Ant", MujocoEnv, "_step_mujoco_simulation", lambda self, ctrl, frames: None),
    ],
)
def test_a_patched_library_is_named(name, owner, attribute, value, monkeypatch):
    monkeypatch.setattr(owner, attribute, value)
    assert_refused(Task.of(name), attribute)


@pytest.mark.parametrize(
    ("name", "kind", "attribute", "value"),
    [
        ("CartPole-v1", CartPoleEnv, "force_mag", 2.0),
        ("CartPole-v1", CartPoleEnv, "x_threshold", 1.0),
        ("CartPole-v1", CartPoleEnv, "kinematics_integrator", "semi-implicit"),
        ("Pendulum-v1", PendulumEnv, "max_speed", 7),
        ("BipedalWalker-v3", bipedal_walker.BipedalWalker, "hardcore", True),
        ("Mine-v0", HopperEnv, "_get_rew", lambda *_: (0.0, {})),
        ("Mine-v0", HopperEnv, "control_cost", lambda action: 0.0),
    ],
)
def test_a_patched_environment_is_named(name, kind, attribute, value):
    assert_refused(made_by(name, kind, lambda env: setattr(env, attribute, value)), attribute)


def test_a_change_that_only_the_steps_show_is_found():
    def on_the_moon(env):
        env.world.gravity = (0, -1.6)

    task = made_by("BipedalWalker-v3", bipedal_walker.BipedalWalker, on_the_moon)
    with pytest.raises(InputError, match="differ"):
        verdict(task, "compiled")


def test_another_version_of_the_library_is_found_by_its_steps(monkeypatch):
    monkeypatch.setattr(registry, "check_code", lambda env: None)
    monkeypatch.setattr(AcrobotEnv, "book_or_nips", "nips")
    monkeypatch.setattr(AcrobotEnv, "LINK_MASS_2", 1.05)
    assert_refused(Task.of("Acrobot"), "steps differ")


def heavier(draw):
    def change(env):
        env.model.body_mass[2] *= 1 + draw()
        mujoco.mj_setConst(env.model, env.data)

    return made_by("Heavier-v0", HopperEnv, change)


def test_what_a_function_makes_is_compiled_only_on_request_and_with_one_verdict():
    np.random.seed(1), random.seed(1)  # noqa: NPY002
    for _ in range(2):
        task = heavier(lambda: np.random.random() + random.random())  # noqa: NPY002
        assert "made by a function" in verdict(task).note
        assert verdict(task, "compiled").name == "compiled"
    assert np.random.random() == np.random.RandomState(1).random()  # noqa: NPY002
    assert random.random() == random.Random(1).random()
    with pytest.raises(InputError, match="two copies"):
        verdict(heavier(np.random.default_rng(0).random), "compiled")


def test_the_stock_class_is_compiled_under_any_spelling():
    assert verdict(Task.of(EnvSpec("Mine-v0", HopperEnv))) == ("compiled", None)


@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({"wrappers": [{"TimeLimit": {"max_episode_steps": 7}}]}, 7),
        ({"wrappers": [{"TimeLimit": {"max_episode_steps": 7}}], "max_episode_steps": 5}, 5),
        ({"wrappers": [{"TimeLimit": {"max_episode_steps": n}} for n in (4, 300)]}, 4),
    ],
)
def test_both_engines_obey_the_shortest_time_limit(keys, steps):
    task = Task.of("Pendulum", **keys)
    network = task.network(())
    episodes = Episodes(np.zeros((1, network.size), "f"), np.zeros(1, int), np.zeros(1, int))
    for name in ("compiled", "gymnasium"):
        assert make_engine(name, task, network).run(episodes).lengths == steps


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("<option ", '<option ls_iterations="3" ', "ls_iterations"),
        ("<option ", '<option ls_tolerance="0.9" ', "ls_tolerance"),
        ('<body name="torso" pos="0 ', '<body name="torso" pos="3000 ', "from the origin"),
        ('name="torso_geom"', 'name="torso_geom" castshadow="false"', None),
    ],
)
def test_what_a_model_says_of_its_solver_matters_and_its_looks_do_not(old, new, reason):
    stock = (Path(gymnasium.__file__).parent / "envs/mujoco/assets/hopper.xml").read_text()
    assert old in stock
    Path("robot.xml").write_text(stock.replace(old, new))
    task = Task.of("Hopper", {"xml_file": "./robot.xml"})
    if reason:
        assert_refused(task, reason)
    else:
        assert verdict(task).name == "compiled"


def test_a_run_on_a_patched_task_gets_the_patched_reward(monkeypatch):
    step = CartPoleEnv.step

    def late_prize(self, action):
        observation, reward, terminated, *rest = step(self, action)
        return observation, reward + 1000 * terminated, terminated, *rest

    monkeypatch.setattr(CartPoleEnv, "step", late_prize)
    seen = []
    keys = {"popsize": 4, "generations": 1, "final_episodes": 0, "workers": 1, "sigma": 1e-6}
    esgrad.run(env="CartPole", callbacks=seen.append, quiet=True, **keys)
    assert seen[0].metrics["return_max"] > 500
