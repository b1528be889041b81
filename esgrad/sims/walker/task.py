"""The task of Gymnasium's BipedalWalker: how an episode starts, is rewarded, and ends."""

import math

from esgrad.sims.lanes import Floats, Mask, Rows, inline, routine, where
from esgrad.sims.seeding import generator, next_uint64, uniform
from esgrad.sims.simulator import Physics
from esgrad.sims.walker import bodies, broad_phase, impact, joints, sensors, solver, terrain, touch
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import HALF_LENGTH, HULL_CENTRE
from esgrad.sims.walker.collision import SKIN
from esgrad.sims.walker.terrain import PIXEL, SPACING
from esgrad.sims.walker.time_of_impact import TARGET, TOLERANCE

START_X = terrain.START_PAD / 2 * SPACING
START_Y = terrain.LEVEL + 4 * HALF_LENGTH
HIP_DROP = 8 * PIXEL
HIP_LIMITS = -0.8, 1.1
KNEE_LIMITS = -1.6, -0.1
SPLAY = 0.05
MAX_PUSH = 5.0
CLOUD_DRAWS = 110
"""Gymnasium draws its clouds between the ground and the push."""

FINISH = (at.VERTICES - 10) * SPACING
PROGRESS_REWARD = 130 * PIXEL
TILT_COST = 5.0
EFFORT_COST = 0.00035 * joints.MAX_TORQUE
FALL_REWARD = -100.0


def physics(hardcore: bool) -> Physics:
    """The code of one of the two tasks. `hardcore` is a constant in it."""

    @inline
    def reset_task(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
        reset(state, lane, seed, hardcore)

    @inline
    def step_task(
        state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
    ) -> tuple[Floats, Mask]:
        return step(state, actions, observations, live, hardcore)

    return Physics(at.HARDCORE_ROWS if hardcore else at.PLAIN_ROWS, reset_task, step_task)


@routine
def reset(state: Rows, lane: int, seed: int, hardcore: bool) -> None:
    _clear_body(state + at.HULL, lane)
    _clear(state + at.JOINTS, lane, 4 * at.JOINT_ROWS)
    rng = generator(seed)
    terrain.generate(state + at.GROUND, lane, rng, hardcore, state[at.DIFFICULTY, lane])
    for _ in range(CLOUD_DRAWS):
        next_uint64(rng)

    hull = state + at.HULL
    bodies.place(hull, lane, START_X + HULL_CENTRE[0], START_Y + HULL_CENTRE[1], 0.0)
    hull[at.HALF_SIZE, lane], hull[at.HALF_SIZE + 1, lane] = bodies.HULL_HALF_SIZE
    hull[at.INVERSE_MASS, lane] = 1 / bodies.HULL_MASS
    hull[at.INVERSE_INERTIA, lane] = 1 / bodies.HULL_INERTIA
    hull[at.VELOCITY, lane] = uniform(rng, -MAX_PUSH, MAX_PUSH) * bodies.DT / bodies.HULL_MASS
    state[at.AGE, lane], state[at.HULL_GAP, lane] = 0.0, 1.0

    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        joint = state + (at.JOINTS + number * at.JOINT_ROWS)
        is_shin, splay = number & 1, SPLAY if number & 2 else -SPLAY
        _clear_body(limb, lane)
        # The legs start above their hips, as in Gymnasium. The first step snaps them into place.
        bodies.place(
            limb, lane, START_X, START_Y + HIP_DROP - (1 + 2 * is_shin) * HALF_LENGTH, splay
        )
        if is_shin:
            bodies.shape_limb(limb, lane, bodies.SHIN_HALF_WIDTH)
            joint[at.PARENT_ANCHOR + 1, lane] = -HALF_LENGTH
            joint[at.LOWER, lane], joint[at.UPPER, lane] = KNEE_LIMITS
        else:
            bodies.shape_limb(limb, lane, bodies.THIGH_HALF_WIDTH)
            joint[at.PARENT_ANCHOR, lane] = -HULL_CENTRE[0]
            joint[at.PARENT_ANCHOR + 1, lane] = -HULL_CENTRE[1] - HIP_DROP
            joint[at.LOWER, lane], joint[at.UPPER, lane] = HIP_LIMITS
            joint[at.REST_ANGLE, lane] = splay


@inline
def _clear_body(body: Rows, lane: int) -> None:
    _clear(body, lane, at.PAIRS)
    body[at.BOUNDS, lane], body.ints[at.POINTS, lane] = math.inf, 0


@inline
def _clear(record: Rows, lane: int, rows: int) -> None:
    for row in range(rows):
        record[row, lane] = 0.0


@routine
def step(
    state: Rows, actions: Rows, observations: Rows, live: Mask, hardcore: bool
) -> tuple[Floats, Mask]:
    hull = state + at.HULL
    x_before, tilt_before = bodies.hull_origin(hull)[0], abs(hull[at.ANGLE])
    effort = 0.0
    for number in range(4):
        speed = sensors.KNEE_SPEED if number & 1 else sensors.HIP_SPEED
        joints.drive(state + (at.JOINTS + number * at.JOINT_ROWS), actions[number], speed)
        effort += abs(actions[number])

    solver.advance(state, live, hardcore)
    impact.resolve(state, live, hardcore)
    sensors.observe(state, observations, live, hardcore)

    # The hull's first touch ends the episode, so it needs no contacts of its own.
    broad_phase.update(state + at.GROUND, hull, live, hardcore)
    gap = touch.hull_gap(hull, live, hardcore)
    fell = (state[at.HULL_GAP] <= SKIN) | (gap < TARGET - TOLERANCE)
    state[at.HULL_GAP] = gap

    x = bodies.hull_origin(hull)[0]
    reward = PROGRESS_REWARD * (x - x_before) - TILT_COST * (abs(hull[at.ANGLE]) - tilt_before)
    failed = fell | (x < 0)
    return where(failed, FALL_REWARD, reward - EFFORT_COST * effort), failed | (x > FINISH)
