"""What a model's sensors show, by the section "sensor" of MuJoCo's XML reference."""

from typing import Any

import numpy as np
from mujoco import mjtDataType, mjtDisableBit, mjtObj, mjtSensor

from esgrad.sims.mujoco.frames import KINDS, FixedFrame, Frames, Read, compose
from esgrad.sims.mujoco.spatial import cross
from esgrad.sims.tracing import clip
from esgrad.sims.tracing.arrays import TraceError

_INERTIAL = {"gyro": "angvel", "velocimeter": "linvel", "accelerometer": "linacc"}
_OF_FRAMES = ["pos", "quat", "xaxis", "yaxis", "zaxis", "linvel", "angvel", "linacc", "angacc"]
_FOUND = 1
"""What a contact sensor reports, as bits."""


def sensor_data(model: Any, number: int, read: Read) -> np.ndarray:
    kind = mjtSensor(model.sensor_type[number]).name.removeprefix("mjSENS_").lower()
    is_late = model.sensor_delay[number] or model.sensor_interval[number].any()
    is_off = model.opt.disableflags & int(mjtDisableBit.mjDSBL_SENSOR)
    values = None if is_late or is_off else _values(model, number, kind, read)
    if values is None:
        raise TraceError(
            f"the {kind} sensor {model.sensor(number).name or number!r} cannot be traced. These "
            f"can, if they are enabled and have no delay or interval: {', '.join(_INERTIAL)}, "
            "jointpos, jointvel, actuatorfrc, jointactuatorfrc, subtreecom, the frame sensors, "
            'and contact with two geoms and data="found". For touch, use self.contact_force'
        )
    is_real = model.sensor_datatype[number] == int(mjtDataType.mjDATATYPE_REAL)
    cutoff = model.sensor_cutoff[number]
    return clip(values, -cutoff, cutoff) if cutoff > 0 and is_real and kind != "contact" else values


def _values(model: Any, number: int, kind: str, read: Read) -> np.ndarray | None:
    item, reference = int(model.sensor_objid[number]), int(model.sensor_refid[number])
    item_kind, reference_kind = (
        mjtObj(kinds[number]).name.removeprefix("mjOBJ_").lower()
        for kinds in (model.sensor_objtype, model.sensor_reftype)
    )
    frames = Frames(model, read)
    if kind in _INERTIAL:
        site = frames.of("site", item)
        return getattr(site, _INERTIAL[kind]) @ site.rotation
    if kind.removeprefix("frame") in _OF_FRAMES and item_kind in KINDS:
        if reference >= 0 and reference_kind not in KINDS:
            return None
        base = frames.of(reference_kind, reference) if reference >= 0 else None
        return _of_frame(kind.removeprefix("frame"), frames.of(item_kind, item), base)
    if kind == "jointpos":
        return read("qpos", (model.nq,))[[model.jnt_qposadr[item]]]
    if name := {"jointvel": "qvel", "jointactfrc": "qfrc_actuator"}.get(kind):
        return read(name, (model.nv,))[[model.jnt_dofadr[item]]]
    if kind == "actuatorfrc":
        return read("actuator_force", (model.nu,))[[item]]
    if kind == "subtreecom":
        return frames.reading("subtree_com", item, 3)
    is_count = model.sensor_intprm[number, 0] == _FOUND and model.sensor_dim[number] == 1
    if kind == "contact" and is_count and item_kind == reference_kind == "geom":
        return read(("contacts", *sorted((item, reference))), (2,))[:1]
    return None


def _of_frame(quantity: str, frame: FixedFrame, base: FixedFrame | None) -> np.ndarray:
    """As seen from `base`, or from the world."""
    if quantity == "quat":
        inverse = np.eye(4)[0] if base is None else base.quaternion * [1, -1, -1, -1]
        return compose(inverse, frame.quaternion)
    if quantity.endswith("axis"):
        values = frame.rotation[:, "xyz".index(quantity[0])]
    else:
        name = "position" if quantity == "pos" else quantity
        values = getattr(frame, name) - (0.0 if base is None else getattr(base, name))
    if base is None:
        return values
    if quantity == "linvel":
        values = values - cross(base.angvel, frame.position - base.position)
    return values @ base.rotation
