"""The velocity iterations of a step."""

import math

from esgrad.sims.lanes import Mask, Rows, any_of, full, inline, minimum, routine, where
from esgrad.sims.walker import contacts, convergence, joints
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import Twist, set_velocity, velocity_of
from esgrad.sims.walker.joints import Twists
from esgrad.sims.walker.mechanism import (
    LEFT_HIP,
    LEFT_KNEE,
    RIGHT_HIP,
    RIGHT_KNEE,
    Joint,
    Points,
    points_of,
)
from esgrad.sims.walker.plane import along, load, minus, store

ITERATIONS = 180
ROUND = 6
"""The iterations from one check for convergence to the next."""
FIRST_EXTRAPOLATION = 4
"""It follows this many rounds, by when the quick changes have died away."""
EXTRAPOLATED = 12
"""The iterations that one extrapolation stands for: whole rounds."""
EXACT_STEPS = 3
"""Every episode starts alike, on straight legs, so an error there would be the same in all."""
CAREFUL_STEPS = 100
"""Until the seeds have drifted apart, errors do not average out over a policy's episodes. So these
steps are extrapolated to second order, which is only stable for one round at a time."""


@routine
def solve(state: Rows, live: Mask) -> None:
    """Each lane goes on until it has converged, or has made or skipped all its iterations."""
    extrapolating, careful = state[at.AGE] >= EXACT_STEPS, state[at.AGE] < CAREFUL_STEPS
    reach, skipped = where(careful, float(ROUND), float(EXTRAPOLATED)), full(state, 0.0)
    least = full(state, math.inf)
    active, nobody, remaining = live, full(state, False), full(state, float(ITERATIONS))
    points = all_points = points_of(state, live)
    _iterate(state, (0, 0, points[2], points[3]), 1, live, nobody)
    for done in range(1, ITERATIONS // ROUND + 1):
        _iterate(state, points, ROUND - 1 - (done == 1), active, active)
        # The round before the first extrapolation gives it an earlier slope.
        needs_slopes = done >= FIRST_EXTRAPOLATION - 1 and any_of(active & extrapolating)
        convergence.snapshot(state, points, needs_slopes)
        _iterate(state, points, 1, active, active)
        change, remaining = convergence.last_change(state), remaining - ROUND
        going_on = active & (change > convergence.negligible_change(state)) & (remaining > 0)
        if not any_of(going_on):
            break
        if any_of(going_on != active):
            active, points = going_on, points_of(state, going_on)
        if needs_slopes:
            apart = ROUND + skipped
            if done >= FIRST_EXTRAPOLATION:
                least = minimum(least, change)
                extrapolating &= change <= convergence.GROWTH * least
                skipped = where(active & extrapolating, minimum(remaining - ROUND, reach), 0)
            convergence.extrapolate(state, points, skipped, apart, careful)
            remaining -= skipped
    _iterate(state, (all_points[0], all_points[1], 0, 0), 1, nobody, live)
    _keep_anchor_impulses(state, all_points)


@inline
def _keep_anchor_impulses(state: Rows, points: Points) -> None:
    """For the next warm start. They have no bounds, so the iterations need not add them up.

    Whatever momentum a limb did not get from its contacts, it got from its joints.
    """
    for leg in (0, 2):
        impulse = full(state, 0.0), full(state, 0.0)
        for number in (leg + 1, leg):
            limb = state + (at.LIMBS + number * at.BODY_ROWS)
            gain = minus(load(limb + at.VELOCITY), load(limb + at.FREE_VELOCITY))
            gain = minus(gain, contacts.total_impulse(limb, points[number]))
            impulse = along(impulse, 1 / limb[at.INVERSE_MASS], gain)
            store(state + (at.JOINTS + number * at.JOINT_ROWS + at.ANCHOR_IMPULSE), impulse)


@routine
def _iterate(state: Rows, points: Points, count: int, right: Mask, left: Mask) -> None:
    """Makes `count` iterations of the right leg in the lanes `right`, and likewise of the left.

    Each constraint has to wait for the last one on its bodies. So the left leg runs one iteration
    behind, which lets the processor work on both legs at once and leaves the order on every body as
    it was. The right leg must start alone, and the left finish alone.
    """
    hull = velocity_of(state + at.HULL)
    left_thigh, left_shin = velocity_of(state + at.LEFT_THIGH), velocity_of(state + at.LEFT_SHIN)
    right_thigh = velocity_of(state + at.RIGHT_THIGH)
    right_shin = velocity_of(state + at.RIGHT_SHIN)
    for _ in range(count):
        right_thigh, right_shin = _joint(state, RIGHT_KNEE, right_thigh, right_shin, right)
        hull, left_thigh = _joint(state, LEFT_HIP, hull, left_thigh, left)
        hull, right_thigh = _joint(state, RIGHT_HIP, hull, right_thigh, right)
        left_thigh, left_shin = _joint(state, LEFT_KNEE, left_thigh, left_shin, left)
        right_shin = contacts.solve_velocity(state + at.RIGHT_SHIN, points[3], right_shin, right)
        left_shin = contacts.solve_velocity(state + at.LEFT_SHIN, points[1], left_shin, left)
        right_thigh = contacts.solve_velocity(state + at.RIGHT_THIGH, points[2], right_thigh, right)
        left_thigh = contacts.solve_velocity(state + at.LEFT_THIGH, points[0], left_thigh, left)
    set_velocity(state + at.HULL, hull)
    set_velocity(state + at.LEFT_THIGH, left_thigh)
    set_velocity(state + at.LEFT_SHIN, left_shin)
    set_velocity(state + at.RIGHT_THIGH, right_thigh)
    set_velocity(state + at.RIGHT_SHIN, right_shin)


@inline
def _joint(state: Rows, joint: Joint, parent: Twist, child: Twist, active: Mask) -> Twists:
    rows = state + joint[0], state + joint[1], state + joint[2]
    return joints.solve_velocity(rows[0], rows[1], rows[2], (parent, child), active)
