"""Which models the simulator can run. Whatever is not known to be safe is refused.

Every field of an `MjModel` and of its options is either read by the loader, or listed here as
having no bearing on the motion, or must be as it is in a plain model. So a feature that a later
MuJoCo adds is refused too, as soon as a model uses it.
"""

import re
from functools import cache
from typing import Any

import mujoco
import numpy as np
from mujoco import mjtBias, mjtDisableBit, mjtEnableBit, mjtGain, mjtIntegrator, mjtJoint

from esgrad.sims.mujoco.refusals import KINDS, Refusals

_PLAIN = """
<mujoco>
  <worldbody>
    <geom name="a" size="1"/><body><joint name="j"/><geom name="b" size="1"/><site/></body>
  </worldbody>
  <contact><pair geom1="a" geom2="b"/></contact>
  <tendon><fixed><joint joint="j" coef="1"/></fixed></tendon>
  <actuator><motor joint="j"/></actuator>
</mujoco>
"""

_READ = """
    timestep integrator gravity density viscosity wind impratio (ls_)?(iterations|tolerance)
    (dis|en)ableflags qpos0 qpos_spring exclude_signature
    body_(parentid|rootid|weldid|pos|quat|mass|ipos|iquat|inertia|invweight0)
    jnt_(type|bodyid|qposadr|dofadr|pos|axis|stiffness|limited|range|margin|solref|solimp)
    dof_(armature|damping|invweight0|frictionloss|solref|solimp) jnt_actfrc(limited|range)
    actuator_(trnid|gear|(gain|bias)(type|prm)|(ctrl|force)(limited|range))
    geom_(type|bodyid|pos|quat|size|contype|conaffinity|condim|priority|friction|margin)
    geom_(solref|solimp) pair_(dim|geom1|geom2|solref|solimp|margin|friction)
"""
_IRRELEVANT = """
    solver jacobian magnetic (ccd|sdf|o)_.* (noslip|sleep)_tolerance
    (cam|light|mat|tex|skin|mesh|hfield|site|sensor|key|name|numeric|text|tuple|bvh|oct|wrap)_.*
    names names_map paths .*_(user|group|rgba|matid|sameframe|treeid|actuatorid)
    (B|D|M|ten_J)_.* map.* tree_((body|dof)(adr|num)|sleep_policy)
    body_((bvh|dof|geom|jnt)(adr|num)|contype|conaffinity|margin|simple|subtreemass)
    dof_(M0|Madr|bodyid|jntid|parentid|length|simplenum) pair_(signature|solreffriction) plugin.*
    geom_(aabb|rbound|dataid|castshadow) actuator_(acc0|length0|lengthrange|ctrladr|ctrlspec|outadr)
    tendon_(adr|num|invweight0|length0|lengthspring|width|treenum|range)
"""
_MAY_DIFFER = re.compile("|".join((_READ + _IRRELEVANT).split()))

_FEATURES = {
    "cone": ("elliptic friction cones", 'set <option cone="pyramidal"/>'),
    "noslip_iterations": ("the no-slip solver", 'set <option noslip_iterations="0"/>'),
    "eq_.*": ("equality constraints", ""),
    "flex.*": ("flexes", ""),
    "tendon_.*": ("tendons that exert a force", ""),
    "actuator_trntype": ("actuators on anything but a joint", ""),
    "actuator_(dyn|act).*": ("actuators with a state", 'set dyntype="none", without timeconst'),
    "(geom|pair)_gap": ("a gap in contacts", 'set gap="0"'),
    "geom_fluid": ("the ellipsoid model of fluid forces", 'set fluidshape="none"'),
    "body_mocapid": ("mocap bodies", ""),
    "body_gravcomp": ("gravity compensation", 'set gravcomp="0"'),
}
"""For the fields that have a name in the manual: that name, and the edit that does without."""
_PREFIXES = {"jnt": "joint", "dof": "joint", "eq": "equality"}

_READ_FLAGS = {"CONSTRAINT", "CONTACT", "LIMIT", "FRICTIONLOSS", "GRAVITY", "EULERDAMP", "SENSOR"}
_HARMLESS_FLAGS = {"WARMSTART", "MIDPHASE", "NATIVECCD", "ISLAND", "MULTICCD", "ENERGY", "EQUALITY"}

INTEGRATORS = {"EULER": "Euler", "IMPLICITFAST": "implicitfast", "RK4": "RK4"}

ENOUGH_ITERATIONS, ENOUGH_TOLERANCE = 20, 1e-6
"""With less care than this MuJoCo's solver may stop short of the solution, which ours finds."""
MIN_LINE_SEARCH, MAX_LINE_SEARCH_TOLERANCE = 4, 0.1
"""With less care than this its line search fails, and no number of iterations makes up for it."""
MAX_DISTANCE = 1000.0
"""In metres from the origin. There, float32 rounds a position by 0.03 mm."""


def is_disabled(mj: Any, *flags: str) -> bool:
    """Whether any of the flags is disabled."""
    return any(mj.opt.disableflags & int(getattr(mjtDisableBit, f"mjDSBL_{f}")) for f in flags)


def integrator_of(mj: Any) -> str:
    return mjtIntegrator(mj.opt.integrator).name.removeprefix("mjINT_")


def solver_note(mj: Any) -> str | None:
    """What to tell the user if MuJoCo would stop short of the solution."""
    short = [
        f"{name}={getattr(mj.opt, name)}"
        for name in ("iterations", "ls_iterations")
        if getattr(mj.opt, name) < ENOUGH_ITERATIONS
    ]
    if mj.opt.tolerance > ENOUGH_TOLERANCE:
        short.append(f"tolerance={mj.opt.tolerance:g}")
    if not short:
        return None
    return (
        f"The model cuts MuJoCo's solver short ({', '.join(short)}). The compiled engine solves "
        "to convergence, so its episodes differ from those on MuJoCo."
    )


def converge(mj: Any) -> None:
    """Gives a model with a `solver_note` MuJoCo's default solver, which finds the solution."""
    if solver_note(mj):
        for name in ("solver", "iterations", "tolerance", "ls_iterations", "ls_tolerance"):
            setattr(mj.opt, name, getattr(_plain().opt, name))


def check_supported(mj: Any, refusals: Refusals) -> None:
    """Notes what the simulator lacks, except in the parameters of constraints and in shapes."""
    _check_fields(mj, refusals)
    _check_options(mj, refusals)
    refusals.require(mj.nv > 0, "a model without joints")
    roots = (mj.body_parentid == 0) & (np.arange(mj.nbody) > 1)
    remedy = "remove it, or if it never moves put its geoms directly in <worldbody>"
    refusals.forbid("body", roots, "more than one body directly in the world body", remedy)
    far = abs(mj.body_pos).max(axis=1) > MAX_DISTANCE
    feature = f"a robot that starts over {MAX_DISTANCE:g} m from the origin"
    refusals.forbid("body", far, feature, "move it nearer")
    refusals.require((abs(mj.qpos0) <= MAX_DISTANCE).all(), feature, "move it nearer")
    turning = np.isin(mj.jnt_type, [int(mjtJoint.mjJNT_BALL), int(mjtJoint.mjJNT_FREE)])
    sprung, limited = turning & (mj.jnt_stiffness != 0), turning & mj.jnt_limited
    refusals.forbid("joint", sprung, "a spring on a ball or free joint", 'set stiffness="0"')
    refusals.forbid("joint", limited, "a limit on a ball joint", "use three hinges")
    on_joints = mj.actuator_trntype == int(mujoco.mjtTrn.mjTRN_JOINT)
    driving = on_joints & np.isin(mj.actuator_trnid[:, 0], np.flatnonzero(turning))
    refusals.forbid("actuator", driving, "an actuator on a ball or free joint")
    affine = np.isin(mj.actuator_gaintype, [int(mjtGain.mjGAIN_FIXED), int(mjtGain.mjGAIN_AFFINE)])
    affine &= np.isin(mj.actuator_biastype, [int(mjtBias.mjBIAS_NONE), int(mjtBias.mjBIAS_AFFINE)])
    remedy = "use <motor>, <position> or <velocity>"
    refusals.forbid("actuator", ~affine, "a gain or bias that is not affine", remedy)
    refusals.require(set(range(mj.nplugin)) <= set(mj.sensor_plugin), "plugins, except sensors")
    hooks = [name for name in dir(mujoco) if re.match("get_mjcb_(?!time|sensor)", name)]
    refusals.require(not any(getattr(mujoco, hook)() for hook in hooks), "MuJoCo's callbacks")


def _check_options(mj: Any, refusals: Refusals) -> None:
    options, integrator = mj.opt, integrator_of(mj)
    feature, remedy = f"the integrator {integrator.lower()}", 'set <option integrator="{}"/>'
    refusals.require(integrator in INTEGRATORS, feature, remedy.format("implicitfast"))
    if integrator == "IMPLICITFAST":
        # In these two cases MuJoCo differentiates more than the dampers and the actuators.
        in_fluid = options.density or options.viscosity
        lone = mj.jnt_type.tolist() == [int(mjtJoint.mjJNT_FREE)]
        refusals.require(not in_fluid, "implicitfast in a fluid", remedy.format("Euler"))
        refusals.require(not lone, "implicitfast for a single free body", remedy.format("Euler"))
    refusals.require(options.iterations > 0, "iterations=0", 'set <option iterations="100"/>')
    refusals.require(
        options.ls_iterations >= MIN_LINE_SEARCH
        and options.ls_tolerance <= MAX_LINE_SEARCH_TOLERANCE,
        f"ls_iterations under {MIN_LINE_SEARCH}, or an ls_tolerance over 0.1",
        'set <option ls_iterations="50" ls_tolerance="0.01"/>',
    )
    for bits, flags in ((mjtDisableBit, options.disableflags), (mjtEnableBit, options.enableflags)):
        for name, bit in bits.__members__.items():
            flag = name.partition("_")[2]
            if flag and flags & int(bit) and flag not in _READ_FLAGS | _HARMLESS_FLAGS:
                feature = f"a change to the flag {flag.lower()}"
                refusals.require(False, feature, "remove it from <flag>")


def _check_fields(mj: Any, refusals: Refusals) -> None:
    """Notes the fields that should be as in a plain model, and are not."""
    plain = _plain()
    for name in _fields(mj.opt):
        usual = np.array_equal(getattr(mj.opt, name), getattr(plain.opt, name))
        refusals.require(usual, *_feature(name))
    for name in _fields(mj):
        values, usual_rows = getattr(mj, name), getattr(plain, name)
        if not (isinstance(values, np.ndarray) and values.size):
            continue
        unusual = values != usual_rows[-1] if usual_rows.size else np.ones(len(values), bool)
        unusual, prefix = unusual.reshape(len(values), -1).any(axis=1), name.partition("_")[0]
        if prefix == "dof":
            unusual = np.bincount(mj.dof_jntid, unusual) > 0
        kind = _PREFIXES.get(prefix, prefix)
        if kind in KINDS and (kind != "flex" or name == "flex_dim"):
            refusals.forbid(kind, unusual, *_feature(name))
        else:
            refusals.require(not unusual.any(), *_feature(name))


def _feature(field: str) -> tuple[str, str]:
    known = [feature for key, feature in _FEATURES.items() if re.fullmatch(key, field)]
    return known[0] if known else (f"this model's {field}", "leave it at its default")


def _fields(struct: Any) -> list[str]:
    return [name for name in dir(struct) if name[0] != "_" and not _MAY_DIFFER.fullmatch(name)]


@cache
def _plain() -> Any:
    return mujoco.MjModel.from_xml_string(_PLAIN)
