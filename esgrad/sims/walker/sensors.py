"""What the walker observes: its hull, its joints, its feet, and the ground ahead."""

import numpy as np

from esgrad.sims.lanes import Rows, any_of, inline, minimum, routine, to_floats, where
from esgrad.sims.walker import joints
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import DT, hull_origin
from esgrad.sims.walker.plane import Vec, cross, minus
from esgrad.sims.walker.terrain import PIXEL, SPACING, edge_under, vertex_at

HIP_SPEED = 4.0
KNEE_SPEED = 6.0
LIDAR_RANGE = 160 * PIXEL
_TILTS = 0.15 * np.arange(10)
_RAYS = (LIDAR_RANGE * np.stack([np.sin(_TILTS), -np.cos(_TILTS)], axis=1)).astype(np.float32)
"""Fanning forwards from straight down."""
_EDGES_IN_RANGE = int(_RAYS[-1, 0] / SPACING) + 2


@inline
def observe(state: Rows, observations: Rows) -> None:
    hull = state + at.HULL
    observations[0] = hull[at.ANGLE]
    observations[1] = (2 * DT) * hull[at.SPIN]
    observations[2] = (0.3 * 600 * PIXEL * DT) * hull[at.VELOCITY]
    observations[3] = (0.3 * 400 * PIXEL * DT) * hull[at.VELOCITY + 1]
    for leg in range(2):
        hip, thigh = (
            state + (at.JOINTS + 2 * leg * at.JOINT_ROWS),
            state + (at.LIMBS + 2 * leg * at.BODY_ROWS),
        )
        knee, shin, readings = (
            hip + at.JOINT_ROWS,
            thigh + at.BODY_ROWS,
            observations + (4 + 5 * leg),
        )
        readings[0] = joints.angle(hip, hull, thigh)
        readings[1] = (thigh[at.SPIN] - hull[at.SPIN]) * (1 / HIP_SPEED)
        readings[2] = joints.angle(knee, thigh, shin) + 1
        readings[3] = (shin[at.SPIN] - thigh[at.SPIN]) * (1 / KNEE_SPEED)
        readings[4] = to_floats(shin.masks[at.GROUNDED])
    _scan(state + at.GROUND, hull_origin(hull), observations + 14)


@routine
def _scan(ground: Rows, eye: Vec, readings: Rows) -> None:
    """The share of each ray's length at which it meets the ground, or 1."""
    for number in range(len(_RAYS)):
        readings[number] = 1.0
    index = edge_under(eye[0])
    left = minus(vertex_at(ground, index), eye)
    for _ in range(_EDGES_IN_RANGE):
        exists = (index >= 0) & (index < at.VERTICES - 1)
        index += 1
        right = minus(vertex_at(ground, index), eye)
        height = cross(left, right)
        for number in range(len(_RAYS)):
            ray = _RAYS[number, 0], _RAYS[number, 1]
            # A ray enters the ground where the left vertex is below it and the right one above.
            below, above = cross(left, ray), cross(right, ray)
            enters = exists & (below >= 0) & (above < 0) & (height > 0)
            if any_of(enters):
                share = where(enters, height / (below - above), 1.0)
                readings[number] = minimum(readings[number], share)
        left = right
