"""What the walker observes: its hull, its joints, its feet, and the ground ahead."""

from esgrad.sims.lanes import Mask, Rows, inline, to_floats
from esgrad.sims.walker import joints, lidar
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import DT, hull_origin
from esgrad.sims.walker.terrain import PIXEL

HIP_SPEED = 4.0
KNEE_SPEED = 6.0


@inline
def observe(state: Rows, observations: Rows, live: Mask, hardcore: bool) -> None:
    hull = state + at.HULL
    observations[0] = hull[at.ANGLE]
    observations[1] = (2 * DT) * hull[at.SPIN]
    observations[2] = (0.3 * 600 * PIXEL * DT) * hull[at.VELOCITY]
    observations[3] = (0.3 * 400 * PIXEL * DT) * hull[at.VELOCITY + 1]
    for leg in range(2):
        hip = state + (at.JOINTS + 2 * leg * at.JOINT_ROWS)
        thigh = state + (at.LIMBS + 2 * leg * at.BODY_ROWS)
        knee, shin = hip + at.JOINT_ROWS, thigh + at.BODY_ROWS
        readings = observations + (4 + 5 * leg)
        readings[0] = joints.angle(hip, hull, thigh)
        readings[1] = (thigh[at.SPIN] - hull[at.SPIN]) * (1 / HIP_SPEED)
        readings[2] = joints.angle(knee, thigh, shin) + 1
        readings[3] = (shin[at.SPIN] - thigh[at.SPIN]) * (1 / KNEE_SPEED)
        readings[4] = to_floats(shin.masks[at.GROUNDED])
    lidar.scan_edges(state + at.GROUND, hull_origin(hull), observations + 14, state + at.SCAN)
    if hardcore:
        lidar.scan_boxes(state + at.GROUND, hull_origin(hull), observations + 14, live)
