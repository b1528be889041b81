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
from mujoco import mjtDisableBit, mjtEnableBit, mjtIntegrator, mjtJoint

from esgrad.sims.errors import UnsupportedError
from esgrad.sims.mujoco.model import Softness

_PLAIN = """
<mujoco>
  <worldbody><body><joint name="j"/><geom size="1"/><site/></body></worldbody>
  <tendon><fixed><joint joint="j" coef="1"/></fixed></tendon>
  <actuator><motor joint="j"/></actuator>
</mujoco>
"""

_READ = """
    timestep integrator gravity density viscosity wind impratio (ls_)?(iterations|tolerance)
    (dis|en)ableflags qpos0 qpos_spring exclude_signature site_(bodyid|pos)
    body_(parentid|rootid|weldid|pos|quat|mass|ipos|iquat|inertia|invweight0)
    jnt_(type|bodyid|qposadr|dofadr|pos|axis|stiffness|limited|range|margin|solref|solimp)
    dof_(armature|damping|invweight0) actuator_(trnid|gear|gainprm|ctrllimited|ctrlrange)
    geom_(type|bodyid|pos|quat|size|contype|conaffinity|condim|priority|friction|margin)
    geom_(solref|solimp)
"""
_WITHOUT_BEARING = """
    solver jacobian magnetic (ccd|sdf|o)_.* (noslip|sleep)_tolerance
    (cam|light|mat|tex|skin|mesh|hfield|site|sensor|key|name|numeric|text|tuple|bvh|oct|wrap)_.*
    names names_map paths .*_(user|group|rgba|matid|sameframe|treeid|actuatorid)
    (B|D|M|ten_J)_.* map.* tree_((body|dof)(adr|num)|sleep_policy)
    body_((bvh|dof|geom|jnt)(adr|num)|contype|conaffinity|margin|simple|subtreemass)
    dof_(M0|Madr|bodyid|jntid|parentid|length|simplenum|solref|solimp)
    geom_(aabb|rbound|dataid|castshadow) actuator_(acc0|length0|lengthrange|ctrladr|outadr)
    tendon_(adr|num|invweight0|length0|lengthspring|width|treenum|range)
"""
_FREE_TO_DIFFER = re.compile("|".join((_READ + _WITHOUT_BEARING).split()))

_FEATURES = {
    "cone": "elliptic friction cones",
    "eq_.*": "equality constraints",
    "pair_.*": "explicit contact pairs",
    "flex.*": "flexes",
    "plugin.*": "plugins",
    "tendon_.*": "tendons that exert a force",
    "actuator_.*": "actuators other than plain motors on joints",
    "dof_frictionloss": "friction in joints",
    "geom_fluid": "the ellipsoid model of fluid forces",
    "body_mocapid": "mocap bodies",
    "body_gravcomp": "gravity compensation",
}

_HARMLESS_FLAGS = {"WARMSTART", "SENSOR", "MIDPHASE", "NATIVECCD", "ISLAND", "MULTICCD", "ENERGY"}

MIN_ITERATIONS, MAX_TOLERANCE, MAX_LINE_SEARCH_TOLERANCE = 20, 1e-6, 0.1
"""With less care than this MuJoCo's solver stops short of the solution, which ours finds."""
MAX_DISTANCE = 1000.0
"""In metres from the origin. There, float32 rounds a position by 0.03 mm."""


def require(condition: Any, feature: str) -> None:
    if not condition:
        raise UnsupportedError(f"the simulator does not support {feature}")


def check_supported(mj: Any) -> None:
    """Raises `UnsupportedError` with a feature of `mj` that the simulator lacks, if it has one."""
    for name in _unusual_fields(mj):
        known = [feature for key, feature in _FEATURES.items() if re.fullmatch(key, name)]
        require(False, f"{known[0]} ({name})" if known else f"this model's {name}")
    _check_options(mj.opt)
    require(mj.nv > 0, "a model without joints")
    require((mj.body_rootid[1:] == 1).all(), "more than one body directly in the world body")
    distance = max(abs(mj.body_pos).max(), abs(mj.qpos0).max())
    require(
        distance <= MAX_DISTANCE, f"a robot that starts over {MAX_DISTANCE:g} m from the origin"
    )
    simple = np.isin(mj.jnt_type, [int(mjtJoint.mjJNT_SLIDE), int(mjtJoint.mjJNT_HINGE)])
    require(not mj.jnt_stiffness[~simple].any(), "a spring on a ball or free joint")
    require(not mj.jnt_limited[~simple].any(), "a limit on a ball joint")
    require(simple[mj.actuator_trnid[:, 0]].all(), "a motor on a ball or free joint")
    hooks = [name for name in dir(mujoco) if name.startswith("get_mjcb_") and "time" not in name]
    require(not any(getattr(mujoco, hook)() for hook in hooks), "MuJoCo's callbacks")


def softness_of(
    solref: np.ndarray, solimp: np.ndarray, inverse_mass: float, timestep: float
) -> Softness:
    """By the section "Solver parameters" of MuJoCo's documentation."""
    least, greatest, midpoint = np.clip(solimp[[0, 1, 3]], mujoco.mjMINIMP, mujoco.mjMAXIMP)
    width, power = solimp[2], solimp[4]
    require(power in (1, 2), f"solimp with a power other than 1 or 2 ({power:g})")
    require(width > 1e-12, "solimp with no width")
    require(inverse_mass > 1e-12, "a constraint on a body whose centre of mass cannot move")
    if (solref > 0).all():
        time, ratio = max(solref[0], 2 * timestep), solref[1]
        stiffness, damping = (time * ratio) ** -2, 2 / time
    else:
        require((solref <= 0).all(), "solref with numbers of both signs")
        stiffness, damping = -solref
    response = stiffness / greatest**2, damping / greatest
    shape = least, greatest, width, midpoint, power - 1
    return Softness(*map(float, (*response, *shape, inverse_mass)))


def _check_options(options: Any) -> None:
    integrator = mjtIntegrator(options.integrator).name.removeprefix("mjINT_")
    require(integrator in ("EULER", "RK4"), f"the integrator {integrator.lower()}")
    careful = options.iterations >= MIN_ITERATIONS and options.tolerance <= MAX_TOLERANCE
    require(careful, f"under {MIN_ITERATIONS} solver iterations, or a tolerance over 1e-6")
    careful = options.ls_iterations >= MIN_ITERATIONS
    careful &= options.ls_tolerance <= MAX_LINE_SEARCH_TOLERANCE
    require(careful, f"ls_iterations under {MIN_ITERATIONS}, or an ls_tolerance over 0.1")
    for bits, flags in ((mjtDisableBit, options.disableflags), (mjtEnableBit, options.enableflags)):
        for name, bit in bits.__members__.items():
            flag = name.partition("_")[2]
            if flag and flags & int(bit):
                require(flag in _HARMLESS_FLAGS, f"a change to the flag {flag.lower()}")


def _unusual_fields(mj: Any) -> list[str]:
    """The fields that should be as in a plain model, and are not."""
    plain, unusual = _plain(), []
    for name in _fields(mj.opt):
        if not np.array_equal(getattr(mj.opt, name), getattr(plain.opt, name)):
            unusual.append(name)
    for name in _fields(mj):
        values, usual = getattr(mj, name), getattr(plain, name)
        has_rows = isinstance(values, np.ndarray) and values.size
        if has_rows and not (usual.size and (values == usual[-1]).all()):
            unusual.append(name)
    return unusual


def _fields(struct: Any) -> list[str]:
    return [name for name in dir(struct) if name[0] != "_" and not _FREE_TO_DIFFER.fullmatch(name)]


@cache
def _plain() -> Any:
    return mujoco.MjModel.from_xml_string(_PLAIN)
