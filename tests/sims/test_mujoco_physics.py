"""Servos, friction in joints, flat shapes, pairs, flags and varied fields, against MuJoCo."""

import numpy as np
import pytest
from commands import ROOT

mujoco = pytest.importorskip("mujoco")


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)


def robot(seed):
    from benchmarks.mujoco_models import random_servo_model

    return mujoco.MjModel.from_xml_string(random_servo_model(seed))


def sides(mj, values=(), **keys):
    from benchmarks.mujoco_lanes import PhysicsLanes, Reference

    return PhysicsLanes(mj, **keys), Reference(mj, values)


def flail(lanes, reference, steps=300):
    """Each step's errors, under controls that often pass their range."""
    rng = np.random.default_rng(0)
    for step in range(steps):
        for data in reference.datas if step % 25 == 0 else ():
            data.ctrl = rng.normal(0, 1, data.ctrl.size)
            if "xfrc_applied" in lanes.inputs:
                data.xfrc_applied = rng.normal(0, 5, data.xfrc_applied.shape)
        yield reference.step_beside(lanes)


def assert_close(errors):
    median, nearly_all = np.quantile(list(errors), [0.5, 0.99])
    assert median < 2e-5 and nearly_all < 1e-3


def at_work(mj, data):
    """The features that bear on this step."""
    kinds = [mujoco.mjtGeom(kind).name[7:].lower() for kind in mj.geom_type]
    pairs = {frozenset(each) for each in zip(mj.pair_geom1, mj.pair_geom2, strict=True)}
    for a, b in data.contact.geom:
        if frozenset((a, b)) in pairs:
            yield "pair with the plane" if kinds[a] == "plane" else "pair of limbs"
        elif kinds[b] in ("box", "cylinder"):
            yield kinds[b]
    losses, forces = data.efc_frictionloss[: data.nf], abs(data.efc_force[: data.nf])
    yield from np.where(forces < losses, "sticking", "slipping")
    if (mj.actuator_forcelimited & (data.actuator_force == mj.actuator_forcerange[:, 1])).any():
        yield "forcerange"
    total = data.qfrc_actuator[mj.jnt_dofadr]
    if (mj.jnt_actfrclimited & (total == mj.jnt_actfrcrange[:, 1])).any():
        yield "actuatorfrcrange"


def test_random_robots_with_servos():
    seen, dampings = set(), set()
    for seed in (0, 1, 2, 3, 4, 7, 9):
        mj, errors = robot(seed), []
        lanes, reference = sides(mj)
        for error in flail(lanes, reference):
            errors.append(error)
            seen.update(at_work(mj, reference.datas[0]))
        assert_close(errors)
        dampings.add((mj.opt.integrator, mj.opt.disableflags))
    assert len(seen) == 8, seen
    assert {(0, 0), (0, int(mujoco.mjtDisableBit.mjDSBL_EULERDAMP))} < dampings


@pytest.mark.parametrize("flag", ["CONTACT", "CONSTRAINT", "GRAVITY", "LIMIT", "FRICTIONLOSS"])
def test_a_flag(flag):
    mj = robot(6)
    mj.opt.disableflags |= int(getattr(mujoco.mjtDisableBit, f"mjDSBL_{flag}"))
    assert_close(flail(*sides(mj)))


@pytest.mark.parametrize("shape", ["box", "cylinder"])
@pytest.mark.parametrize("euler", ["0 0 0", "180 0 30", "90 0 0"])
def test_a_shape_that_lands_exactly_flat(shape, euler):
    mj = mujoco.MjModel.from_xml_string(f"""
    <mujoco><worldbody>
      <geom type="plane" size="1 1 1"/>
      <body pos="0 0 .11" euler="{euler}">
        <joint type="slide"/><joint type="slide" axis="0 1 0"/><joint name="j" type="slide"
        axis="1 0 0"/><geom type="{shape}" size=".1 .1 .1"/>
      </body>
    </worldbody><actuator><motor joint="j" gear="50"/></actuator></mujoco>""")
    lanes, reference = sides(mj)
    assert_close(flail(lanes, reference, 100))
    assert max(data.ncon for data in reference.datas) >= 2


def drawn(mj, rng):
    from esgrad.sims.mujoco.variation import FIELDS

    values = {name: getattr(mj, name).copy() for name in FIELDS}
    values["dof_frictionloss"] += rng.choice([0, 0.5], mj.nv)
    return {name: each * rng.uniform(0.5, 1.5, each.shape) for name, each in values.items()}


@pytest.mark.parametrize("seed", [0, 2, 7])
def test_each_lane_has_fields_and_pushes_of_its_own(seed):
    mj, rng = robot(seed), np.random.default_rng(seed)
    values = [drawn(mj, rng) for _ in range(16)]
    assert_close(flail(*sides(mj, values, fields=(*values[0], "xfrc_applied"))))


def test_the_mass_of_a_body_whose_inertia_mujoco_takes_to_be_constant():
    mj = mujoco.MjModel.from_xml_string("""
    <mujoco><worldbody><body><joint name="j" type="slide"/><geom size=".1"/></body></worldbody>
    <actuator><motor joint="j" gear="50"/></actuator></mujoco>""")
    values = [{"body_mass": mj.body_mass * (1 + lane)} for lane in range(16)]
    assert mj.dof_simplenum[0]
    assert_close(flail(*sides(mj, values, fields=["body_mass"]), 10))


def test_a_varied_mass_may_be_zero_in_a_fluid():
    mj = mujoco.MjModel.from_xml_string("""
    <mujoco><option density="500" viscosity="1"/><worldbody>
      <body><joint name="j" axis="0 1 0"/><geom size=".1" pos=".2 0 0"/><body pos="1 0 0"/></body>
    </worldbody><actuator><motor joint="j"/></actuator></mujoco>""")
    values = [{"body_mass": mj.body_mass * (1 + lane)} for lane in range(16)]
    assert_close(flail(*sides(mj, values, fields=["body_mass"]), 100))


def test_a_varied_friction_may_be_zero():
    mj = robot(6)
    values = [{"geom_friction": mj.geom_friction * 10.0**-lane} for lane in range(16)]
    errors = np.array(list(flail(*sides(mj, values, fields=["geom_friction"]))))
    assert np.quantile(errors, 0.99, axis=0).max() < 1e-2


def test_fields_that_keep_their_values_leave_the_model_as_it_is():
    from esgrad.sims.mujoco.loader import load
    from esgrad.sims.mujoco.variation import FIELDS, varied

    mj = robot(0)
    model = load(mj)
    same = varied(model, {name: getattr(mj, name) for name in FIELDS})
    assert not any(link.payloads for link in same.links)
    for pair, other in zip(model.ground_pairs, same.ground_pairs, strict=True):
        assert pair.surface.softness == pytest.approx(other.surface.softness)


def contacts_of(mj, data, first, second):
    """As `PairContact`, without the torque."""
    total, local = np.zeros(5), np.zeros(6)
    for number, contact in enumerate(data.contact):
        if {*contact.geom} == {first, second}:
            mujoco.mj_contactForce(mj, data, number, local)
            force = local[:3] @ contact.frame.reshape(3, 3)
            total += [1, local[0], *(force if contact.geom[0] == first else -force)]
    return total


def test_what_an_evaluation_reports():
    from esgrad.sims.mujoco.loader import load

    mj = robot(0)
    model = load(mj)
    pairs = model.geom_pairs[: len(model.ground_pairs)] + model.geom_pairs[-8:]
    pairs = [pair[:: (-1) ** number] for number, pair in enumerate(pairs)]

    def read(dynamics):
        contacts = [dynamics.contact(*pair) for pair in pairs]
        return {
            "contacts": [[*each[:2], *each.wrench[3:]] for each in contacts],
            "actuator_force": dynamics.actuator_force,
            "qfrc_actuator": dynamics.qfrc_actuator,
            "qfrc_constraint": dynamics.constraint_forces(),
            "pushes": dynamics.external_wrenches()[1:, 3:],
        }

    lanes, reference = sides(mj, fields=["xfrc_applied"], read=read)
    data, errors, touched = reference.datas[0], [], np.zeros(len(pairs), bool)
    for _ in flail(lanes, reference):
        mujoco.mj_rnePostConstraint(mj, data)
        contacts = np.array([contacts_of(mj, data, *pair) for pair in pairs])
        theirs = {"contacts": contacts, "pushes": data.cfrc_ext[1:, 3:]}
        for name in ("actuator_force", "qfrc_actuator", "qfrc_constraint"):
            theirs[name] = getattr(data, name)
        errors.append(
            [abs(lanes.cells[n][0] - x).max() / abs(x).max(initial=1) for n, x in theirs.items()]
        )
        touched |= contacts[:, 1] > 1
    assert np.quantile(errors, 0.98, axis=0).max() < 1e-3
    assert touched[:-8].any() and touched[-8:].any()


def test_a_lanes_bits_do_not_depend_on_its_neighbours():
    from benchmarks.mujoco_lanes import PhysicsLanes

    mj = robot(0)
    controls = np.random.default_rng(0).normal(0, 1, (16, mj.nu))
    lanes = PhysicsLanes(mj, 400)

    def ends(order):
        lanes.clear()
        lanes.cells["qpos"][:], lanes.cells["ctrl"][:] = mj.qpos0, controls[order]
        lanes.step()
        return lanes.cells["qvel"].copy()

    together = ends(np.arange(16))
    assert np.isfinite(together).all()
    for lane in range(4):
        np.testing.assert_array_equal(ends(np.full(16, lane))[9], together[lane])
