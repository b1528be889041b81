"""Vectors, rotations, and the spatial algebra of Featherstone (2008).

A motion `(6,)` is an angular velocity, and then the velocity of the point at the origin. A wrench
`(6,)` is a torque about the origin, and then a force. Both have the world's axes. Arrays hold
traced numbers and plain ones alike.
"""

import numpy as np

from esgrad.sims.tracing import Number, is_zero, maximum, sincos, sqrt

TINY = 1e-30
"""Keeps a division by a squared length finite."""


def vector(*entries: Number) -> np.ndarray:
    return np.array(entries, object)


def zeros(*shape: int) -> np.ndarray:
    return np.full(shape, 0.0, object)


def all_zero(values: np.ndarray) -> bool:
    """Whether every entry is known to be zero while tracing."""
    return all(map(is_zero, values.flat))


def skew(v: np.ndarray) -> np.ndarray:
    """The matrix that takes x to v × x."""
    x, y, z = v
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]], object)


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return skew(a) @ b


def length(v: np.ndarray) -> Number:
    """Never quite zero."""
    return sqrt(maximum(v @ v, TINY))


def symmetric(matrix: np.ndarray) -> np.ndarray:
    """The upper triangle, mirrored. The lower one is then never computed."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix.T, matrix)


def rotation_about(axis: np.ndarray, angle: Number) -> np.ndarray:
    """Rodrigues's formula, arranged so that a coordinate axis leaves exact zeros and a one."""
    sine, cosine = sincos(angle)
    along = np.outer(axis, axis)
    return along + (np.eye(3) - along) * cosine + skew(axis) * sine


def rotation_of(quaternion: np.ndarray) -> np.ndarray:
    """The quaternion (w, x, y, z) need not have length 1."""
    w, turn = quaternion[0], skew(quaternion[1:])
    return np.eye(3) + (turn * w + turn @ turn) * (2 / (quaternion @ quaternion))


def turned(quaternion: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The unit quaternion after a further turn by the rotation vector `by`, in its own frame."""
    angle = length(by)
    sine, cosine = sincos(angle / 2)
    w, v, u = quaternion[0], quaternion[1:], by * (sine / angle)
    product = vector(w * cosine - v @ u, *(u * w + v * cosine + cross(v, u)))
    return product / length(quaternion)


def turning_rate(turn: np.ndarray, spin: np.ndarray) -> np.ndarray:
    """How fast the rotation vector `turn` grows at the angular velocity `spin`.

    The series is exact in float32 for turns of up to a radian.
    """
    square, twist = turn @ turn, cross(turn, spin)
    return spin + twist / 2 + cross(turn, twist) * (1 / 12 + square * (1 / 720 + square / 30240))


def wrench_at(point: np.ndarray, force: np.ndarray) -> np.ndarray:
    return vector(*cross(point, force), *force)


def motion_at(point: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """The linear part of `motion` at `point`, `(3,)`."""
    return motion[3:] + cross(motion[:3], point)


def cross_motion(velocity: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """How fast `motion` changes if it is fixed in a body that moves at `velocity`."""
    spin, drift = velocity[:3], velocity[3:]
    return vector(*cross(spin, motion[:3]), *(cross(spin, motion[3:]) + cross(drift, motion[:3])))


def cross_wrench(velocity: np.ndarray, wrench: np.ndarray) -> np.ndarray:
    """The same for a wrench."""
    spin, drift = velocity[:3], velocity[3:]
    return vector(*(cross(spin, wrench[:3]) + cross(drift, wrench[3:])), *cross(spin, wrench[3:]))


def inertia_at(point: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The `(6, 6)` inertia of a particle whose mass `(3, 3)` may differ with direction."""
    arm = skew(point)
    moment = arm @ mass
    return symmetric(np.block([[moment @ arm.T, moment], [moment.T, mass]]))
