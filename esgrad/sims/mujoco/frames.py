"""Where a model's bodies, geoms and sites are and how they move, from the physics' readings."""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from mujoco import mjtJoint

from esgrad.sims.mujoco.geoms import rotation, snap_zeros
from esgrad.sims.mujoco.spatial import cross, length, vector
from esgrad.sims.tracing import sincos

Read = Callable[[Any, tuple[int, ...]], np.ndarray]
"""Gives an attribute of `Readings` by its name and its shape."""

_LOCAL = {"body": "body_i", "geom": "geom_", "site": "site_"}
"""As in MuJoCo's sensors, `body` is a body's inertial frame, and `xbody` its own."""
KINDS = ("xbody", *_LOCAL)


def compose(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of two quaternions."""
    return vector(a[0] * b[0] - a[1:] @ b[1:], *(b[1:] * a[0] + a[1:] * b[0] + cross(a[1:], b[1:])))


class Frames:
    def __init__(self, model: Any, read: Read) -> None:
        self.model, self._read = model, read

    def of(self, kind: str, number: int) -> "FixedFrame":
        if kind == "xbody":
            return FixedFrame(self, number, np.zeros(3), np.eye(4)[0])
        body = number if kind == "body" else getattr(self.model, f"{kind}_bodyid")[number]
        pos, quat = (getattr(self.model, _LOCAL[kind] + part)[number] for part in ("pos", "quat"))
        return FixedFrame(self, body, snap_zeros(pos), snap_zeros(quat))

    def reading(self, name: str, body: int, size: int) -> np.ndarray:
        return self._read(name, (self.model.nbody, size))[body]

    @cached_property
    def xquat(self) -> list[np.ndarray]:
        """By the same products as MuJoCo's, since a rotation leaves a quaternion's sign open."""
        model, qpos, found = self.model, self._read("qpos", (self.model.nq,)), [np.eye(4)[0]]
        for body in range(1, model.nbody):
            turns = [found[model.body_parentid[body]], snap_zeros(model.body_quat[body])]
            for joint in np.flatnonzero(model.jnt_bodyid == body):
                kind, start = mjtJoint(model.jnt_type[joint]), model.jnt_qposadr[joint]
                if kind == mjtJoint.mjJNT_FREE:
                    turns = [qpos[start + 3 : start + 7]]
                elif kind == mjtJoint.mjJNT_BALL:
                    turns.append(qpos[start : start + 4])
                elif kind == mjtJoint.mjJNT_HINGE:
                    sine, cosine = sincos((qpos[start] - model.qpos0[start]) / 2)
                    turns.append(vector(cosine, *(snap_zeros(model.jnt_axis[joint]) * sine)))
            product = reduce(compose, turns)
            found.append(product / length(product))
        return found


class FixedFrame:
    """A frame that is fixed in a body. All that it gives has the world's axes."""

    def __init__(self, frames: Frames, body: int, offset: np.ndarray, turn: np.ndarray) -> None:
        self._frames, self._body, self._offset, self._turn = frames, body, offset, turn

    @property
    def position(self) -> np.ndarray:
        return self._frames.reading("xpos", self._body, 3) + self._arm

    @property
    def rotation(self) -> np.ndarray:
        return self._body_rotation @ rotation(self._turn)

    @property
    def quaternion(self) -> np.ndarray:
        return compose(self._frames.xquat[self._body], self._turn)

    @property
    def angvel(self) -> np.ndarray:
        return self._frames.reading("velocities", self._body, 6)[:3]

    @property
    def linvel(self) -> np.ndarray:
        return self._frames.reading("velocities", self._body, 6)[3:] + cross(self.angvel, self._arm)

    @property
    def angacc(self) -> np.ndarray:
        return self._frames.reading("accelerations", self._body, 6)[:3]

    @property
    def linacc(self) -> np.ndarray:
        turning = cross(self.angacc, self._arm) + cross(self.angvel, cross(self.angvel, self._arm))
        return self._frames.reading("accelerations", self._body, 6)[3:] + turning

    @property
    def _body_rotation(self) -> np.ndarray:
        return self._frames.reading("xmat", self._body, 9).reshape(3, 3)

    @property
    def _arm(self) -> np.ndarray:
        return self._body_rotation @ self._offset
