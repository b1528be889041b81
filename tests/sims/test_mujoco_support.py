"""What the MuJoCo simulator lacks is refused by name, and what it has is accepted."""

import re
from pathlib import Path

import gymnasium
import pytest
from commands import ROOT

from esgrad.errors import InputError
from esgrad.rollout.registry import choose_engine
from esgrad.rollout.task import Task
from esgrad.sims.registry import UnsupportedError, builtin

mujoco = pytest.importorskip("mujoco")

ROBOT = """
<mujoco>
  <option {option}><flag {flag}/></option>
  <worldbody>
    <geom name="floor" type="plane" size="1 1 1"/>
    <body name="trunk" pos="0 0 1" {body}>
      <freejoint name="root"/><geom name="ball" size=".1"/><site name="imu"/>{inside}
      <body pos=".2 0 0">
        <joint name="hip" axis="0 1 0" range="-30 30" {joint}/>
        <geom size=".05 .1 .1" pos=".1 0 0" {geom}/>
      </body>
    </body>{world}
  </worldbody>
  <actuator><motor joint="hip" ctrlrange="-1 1"/>{actuator}</actuator>{rest}
</mujoco>
"""
PARTS = ("option", "flag", "body", "inside", "joint", "geom", "world", "actuator", "rest")
TENDON = '<tendon><fixed {}><joint joint="hip" coef="1"/></fixed></tendon>'


def robot(**parts):
    Path("robot.xml").write_text(ROBOT.format(**dict.fromkeys(PARTS, "") | parts))
    return Task.of("Ant", {"xml_file": "./robot.xml"})


@pytest.mark.parametrize(
    ("part", "text", "feature"),
    [
        ("option", 'integrator="implicit"', "integrator implicit"),
        ("option", 'integrator="implicitfast" density="1"', "implicitfast in a fluid"),
        ("option", 'cone="elliptic"', "elliptic"),
        ("option", 'noslip_iterations="3"', "noslip_iterations"),
        ("option", 'iterations="1" ls_iterations="1"', "ls_iterations under"),
        ("flag", 'clampctrl="disable"', "clampctrl"),
        ("flag", 'override="enable"', "override"),
        ("body", 'gravcomp="1"', "gravity compensation"),
        ("joint", 'damping="1 2"', "dof_dampingpoly .joint 'hip'"),
        ("joint", 'solimplimit=".9 .95 .001 .5 3"', "power"),
        ("joint", 'margin="1"', "margin"),
        ("geom", 'type="ellipsoid"', "ellipsoid geoms .geom 2 in body 2"),
        ("geom", 'condim="4"', "condim=4"),
        ("geom", 'friction="0.001" priority="1"', "low friction"),
        ("geom", 'gap="0.01"', "a gap"),
        ("geom", 'fluidshape="ellipsoid"', "ellipsoid model"),
        ("inside", '<body><joint type="ball" range="0 30"/><geom size=".1"/></body>', "a limit on"),
        ("world", '<body><freejoint/><geom size=".1"/></body>', "more than one body"),
        ("actuator", '<position joint="hip" timeconst="1"/>', "with a state"),
        ("actuator", '<general joint="hip" gaintype="user"/>', "not affine"),
        ("actuator", '<motor site="imu"/>', "anything but a joint"),
        ("actuator", '<motor joint="root"/>', "free joint"),
        ("rest", TENDON.format('stiffness="1"'), "tendons"),
        ("rest", TENDON.format('range="0 1"'), "tendons"),
        ("rest", '<equality><weld body1="trunk"/></equality>', "equality"),
        ("rest", '<contact><pair geom1="floor" geom2="ball" condim="6"/></contact>', "the pair of"),
    ],
)
def test_a_missing_feature_is_named(part, text, feature):
    task = robot(**{part: text})
    choice = choose_engine("auto", task, task.network(()))
    assert choice.name == "gymnasium" and re.search(feature, choice.note)
    with pytest.raises(InputError, match=feature):
        choose_engine("compiled", task, task.network(()))


def test_every_reason_comes_at_once_with_its_elements_and_its_remedy():
    task = robot(
        option='cone="elliptic" integrator="implicit"',
        body='gravcomp="1"',
        joint='solimplimit=".9 .95 .001 .5 3"',
        geom='name="foot" type="box" condim="6"',
        world='<geom name="post" size=".1"/><body name="toy"><geom size="1" contype="0"/></body>',
        actuator='<intvelocity name="winch" joint="hip" actrange="-1 1"/>',
    )
    reasons = task.unsupported.splitlines()[1:]
    expected = [
        ("elliptic", 'cone="pyramidal"'),
        ("integrator implicit", 'integrator="implicitfast"'),
        ("body 'trunk'", 'gravcomp="0"'),
        ("joint 'hip'", "fifth number"),
        ("geom 'foot'", 'condim="3"'),
        ("geom 'foot'", 'conaffinity="0"'),
        ("body 'toy'", "<worldbody>"),
        ("actuator 'winch'", 'dyntype="none"'),
    ]
    assert len(reasons) == len(expected)
    for element, remedy in expected:
        assert any(element in reason and remedy in reason for reason in reasons), element


def test_a_solver_cut_short_is_announced_and_sensors_stop_nothing():
    task = robot(
        option='iterations="1" ls_iterations="5" timestep="0.01"',
        joint='frictionloss="0.3"',
        inside='<geom type="box" size=".1 .1 1.05" conaffinity="0" density="10"/>',
        rest='<sensor><accelerometer site="imu"/><touch site="imu"/></sensor>',
    )
    choice = choose_engine("auto", task, task.network(()))
    assert choice.name == "compiled", choice.note
    assert "iterations=1, ls_iterations=5" in choice.note and "\n" not in choice.note
    assert choose_engine("gymnasium", task, task.network(())).note is None
    assert task.make().unwrapped.model.opt.iterations == 1
    assert robot().simulator.note is None


@pytest.mark.parametrize(
    ("part", "text"),
    [
        ("option", 'solver="CG" jacobian="sparse"'),
        ("flag", 'energy="enable" warmstart="disable"'),
        ("inside", '<geom type="box" size=".1 .1 .1" contype="0" conaffinity="0"/><camera/>'),
        (
            "rest",
            TENDON.format("") + '<sensor><gyro site="imu"/></sensor><keyframe><key/></keyframe>',
        ),
    ],
)
def test_what_has_no_bearing_is_accepted(part, text):
    assert robot(**{part: text}).unsupported is None


@pytest.mark.parametrize("seed", range(12))
def test_the_pairs_that_may_touch_are_mujocos(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.mujoco_models import random_model, random_servo_model
    from esgrad.sims.mujoco.loader import load

    mj = mujoco.MjModel.from_xml_string((random_model if seed < 8 else random_servo_model)(seed))
    ours = load(mj).geom_pairs

    mj.geom_margin[:] = mj.body_margin[:] = mj.pair_margin[:] = 50
    data = mujoco.MjData(mj)
    mujoco.mj_fwdPosition(mj, data)
    theirs = set(map(tuple, data.contact.geom[data.contact.exclude == 0].tolist()))
    assert sorted(map(sorted, ours)) == sorted(map(sorted, theirs))


def test_a_callback_is_refused():
    task = Task.of("Hopper")
    env = task.make().unwrapped
    mujoco.set_mjcb_passive(lambda model, data: None)
    try:
        with pytest.raises(UnsupportedError, match="callbacks"):
            builtin("Hopper-v5", env)
    finally:
        mujoco.set_mjcb_passive(None)


@pytest.mark.parametrize(
    ("name", "kwargs", "complaint"),
    [
        ("InvertedPendulum", {"xml_file": "hopper.xml"}, "lacks the joints"),
        ("Hopper", {"xml_file": "inverted_pendulum.xml"}, "lacks the joints"),
        ("Hopper", {"ctrl_cost_weight": [1, 2, 3]}, "ctrl_cost_weight"),
        ("Humanoid", {"include_cvel_in_observation": 1}, "include_cvel"),
        ("Ant", {"main_body": "nobody"}, "main_body"),
    ],
)
def test_arguments_that_do_not_fit_are_named(name, kwargs, complaint):
    assert complaint in Task.of(name, kwargs).unsupported


def test_the_simulator_goes_by_the_class_and_not_by_the_id():
    spec = gymnasium.envs.registration.EnvSpec(
        "Mine-v0", "gymnasium.envs.mujoco.hopper_v5:HopperEnv", kwargs={"healthy_reward": 2.5}
    )
    assert Task.of(spec).simulator is not None
    assert (
        not Task.of("Reacher").has_compiled_form
        and not Task.of("HumanoidStandup").has_compiled_form
    )


@pytest.mark.parametrize(
    ("name", "kwargs", "bonus"),
    [
        ("InvertedPendulum", {}, 1),
        ("Humanoid", {}, 5),
        ("Hopper", {"healthy_reward": 2.5}, 2.5),
        ("Hopper", {"terminate_when_unhealthy": False}, None),
        ("Swimmer", {}, None),
    ],
)
def test_the_survival_bonus(name, kwargs, bonus):
    assert Task.of(name, kwargs).reward_terms.survival_bonus == bonus
