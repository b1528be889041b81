"""The real kernels of the MuJoCo tasks, against Gymnasium."""

from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT

from esgrad.rollout.agreement import compare_start, compare_steps, disagreement
from esgrad.rollout.engine import Episodes
from esgrad.rollout.registry import make_engine
from esgrad.rollout.task import Task
from esgrad.sims.mujoco.tasks import TASKS

mujoco = pytest.importorskip("mujoco")


def steps_of(task, episodes=3, length=100):
    """Comparisons under random actions, on through the fall, and what touched in them."""
    simulator, env, rng = task.simulator, task.make().unwrapped, np.random.default_rng(0)
    steps, touched = [], set()
    for seed in (0, 1, 2**40):
        assert compare_start(simulator, env, seed).error < 1e-5

    for seed in range(episodes):
        push = rng.normal(0, 0.7, simulator.head.outputs)

        def act(observation, push=push):
            return push + rng.normal(0, 0.7, push.size)

        for step in islice(compare_steps(simulator, env, seed, act), length):
            steps.append(step)
            touched |= {"self" if geom else "ground" for geom in env.data.contact.geom1}
            touched |= {"limit"} if env.data.nl else set()
    return steps, touched


def assert_close(steps):
    """In every entry of the observations, in the reward, and in the termination."""
    median, nearly_all = np.quantile([step.error for step in steps], [0.5, 0.98])
    assert median < 1e-4 and nearly_all < 5e-3


def population(engine, size, scale):
    params = np.random.default_rng(1).normal(0, scale, (size, engine.network.size))
    return params.astype(np.float32), np.arange(size)


@pytest.mark.parametrize("name", TASKS)
def test_a_step_is_gymnasiums(name):
    task = Task.of(name)
    steps, touched = steps_of(task, episodes=6 if name == "Hopper-v5" else 3)
    assert_close(steps)
    assert "limit" in touched
    assert ("ground" in touched) == ("Pendulum" not in name and name != "Swimmer-v5")
    assert ("self" in touched) == (name in ("Hopper-v5", "Humanoid-v5"))
    assert disagreement(task) is None


def test_rotations_are_integrated_as_mujoco_does():
    # Without Munthe-Kaas's correction the median is 2e-5, which the test above would let pass.
    assert np.median([step.error for step in steps_of(Task.of("Ant"))[0]]) < 5e-6


@pytest.mark.parametrize("seed", range(4))
def test_random_robots(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.mujoco_models import random_model

    Path("robot.xml").write_text(random_model(seed))
    steps, touched = steps_of(Task.of("Humanoid", {"xml_file": "./robot.xml"}))
    assert_close(steps)
    assert touched > {"limit"}


def test_parallel_capsules_touch_at_both_ends_of_their_overlap():
    Path("rails.xml").write_text("""
    <mujoco>
      <default><geom type="capsule" zaxis="1 0 0" friction=".3"/><joint type="slide"/></default>
      <worldbody>
        <geom size=".1 .3"/>
        <body pos="0 0 .2">
          <joint name="x" axis="1 0 0" range="-.5 .5"/><joint axis="0 0 1"/><geom size=".1 .2"/>
        </body>
      </worldbody>
      <actuator><motor joint="x" gear="300" ctrlrange="-1 1"/></actuator>
    </mujoco>""")
    steps, touched = steps_of(Task.of("HalfCheetah", {"xml_file": "./rails.xml"}))
    assert_close(steps)
    assert "ground" in touched


WEIGHTS = {"forward_reward_weight": 2, "ctrl_cost_weight": 0.3, "reset_noise_scale": 0.03}
HEALTH = {"healthy_reward": 3.0, "healthy_z_range": [0.6, 1.22]}
NUMBERS = {
    "InvertedDoublePendulum": {"healthy_reward": 2.0, "reset_noise_scale": 0.3},
    "HalfCheetah": WEIGHTS,
    "Hopper": WEIGHTS | HEALTH | {"healthy_state_range": (-3, 2), "healthy_angle_range": (-1, 0.1)},
    "Walker2d": HEALTH | {"terminate_when_unhealthy": False},
    "Ant": WEIGHTS | HEALTH | {"contact_cost_weight": 0.01, "contact_force_range": (-0.5, 20)},
    "Humanoid": HEALTH | {"contact_cost_weight": 1e-4, "contact_cost_range": (0.1, 2)},
}


@pytest.mark.parametrize("name", NUMBERS)
def test_numbers_among_the_arguments_apply_without_a_new_kernel(name):
    plain, changed = Task.of(name), Task.of(name, NUMBERS[name])
    make_engine("compiled", plain, plain.network(()))
    make_engine("compiled", changed, changed.network(()), lambda: pytest.fail("compiled again"))
    assert_close(steps_of(changed, episodes=1)[0])


@pytest.mark.parametrize(
    ("name", "kwargs"),
    [
        (
            "Ant",
            {
                "main_body": "aux_1",
                "frame_skip": 2,
                "include_cfrc_ext_in_observation": False,
                "exclude_current_positions_from_observation": False,
            },
        ),
        ("Humanoid", {"include_cinert_in_observation": False, "xml_file": "half_cheetah.xml"}),
    ],
)
def test_arguments_that_shape_the_kernel(name, kwargs):
    assert_close(steps_of(Task.of(name, kwargs), episodes=1)[0])


@pytest.mark.parametrize("name", ["InvertedDoublePendulum", "Hopper", "Ant", "Humanoid"])
def test_short_episodes_are_gymnasiums(name):
    task = Task.of(name, max_episode_steps=12)
    engines = [make_engine(each, task, task.network(())) for each in ("compiled", "gymnasium")]
    params, rows = population(engines[0], 24, 0.3 if name == "Hopper" else 0.001)
    ours, theirs = (engine.run(Episodes(params, rows, rows)) for engine in engines)
    same = (ours.lengths == theirs.lengths) & (ours.terminated == theirs.terminated)
    assert (same & np.isclose(ours.returns, theirs.returns, rtol=1e-3, atol=1e-3)).sum() >= 22


@pytest.mark.parametrize("name", ["Hopper", "HalfCheetah", "Ant", "Humanoid"])
def test_an_episodes_bits_do_not_depend_on_its_lane_or_neighbours(name):
    kwargs = {} if name == "HalfCheetah" else {"healthy_z_range": (0.15, 3)}
    kwargs |= {"healthy_angle_range": (-9, 9)} if name == "Hopper" else {}
    task = Task.of(name, kwargs, max_episode_steps=120)
    engine = make_engine("compiled", task, task.network(()))
    params, rows = population(engine, 40, 0.3)
    params[::7] = np.nan

    def played(order):
        outcomes = engine.run(Episodes(params, order, order, sample=120))
        return np.column_stack([outcomes.returns, outcomes.sample.reshape(len(order), -1)])

    together = played(rows)
    assert np.array_equal(np.isnan(together[:, 0]), rows % 7 == 0)
    np.testing.assert_array_equal(played(rows[::-1])[::-1], together)
    np.testing.assert_array_equal(np.vstack([played([row]) for row in rows[30:]]), together[30:])


@pytest.mark.parametrize("name", ["Walker2d", "Humanoid"])
def test_a_diverging_episode_ends_as_not_finite(name):
    task = Task.of(name, {"reset_noise_scale": 1e4, "terminate_when_unhealthy": False})
    engine = make_engine("compiled", task, task.network(()))
    params, rows = population(engine, 16, 0.1)
    outcomes = engine.run(Episodes(params, rows, rows))
    assert np.isnan(outcomes.returns).all() and outcomes.lengths.max() < 10


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda env: env.model.dof_damping.__imul__(2), "steps differ"),
        (lambda env: env.model.geom_margin.__imul__(8), "steps differ"),
        (lambda env: setattr(env, "_healthy_reward", 1.1), "steps differ"),
        (lambda env: env.init_qpos.__iadd__(0.01), "first observation differs"),
    ],
)
def test_the_check_notices_an_environment_that_differs(change, complaint, monkeypatch):
    task = Task.of("Hopper")
    env = task.make()
    change(env.unwrapped)
    monkeypatch.setattr(task, "make_seeded", lambda: env)
    assert complaint in disagreement(task)
