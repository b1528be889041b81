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

ITERATIONS = 180
ROUND = 6
"""The iterations from one check for convergence to the next."""
FIRST_EXTRAPOLATION = 5
"""It follows this many rounds, by when the quick changes have died away."""
EXTRAPOLATED = 12
"""The iterations that one extrapolation stands for: whole rounds."""
EXACT_STEPS = 3
"""Every episode starts alike, on straight legs, so an error there would be the same in all."""


@routine
def solve(state: Rows, live: Mask) -> None:
    """Each lane goes on until it has converged, or has made or skipped all its iterations."""
    extrapolating, least = state[at.AGE] >= EXACT_STEPS, full(state, math.inf)
    active, nobody, remaining = live, full(state, False), full(state, float(ITERATIONS))
    points = all_points = points_of(state, live)
    _iterate(state, points, 1, live, nobody)
    for done in range(1, ITERATIONS // ROUND + 1):
        _iterate(state, points, ROUND - 1 - (done == 1), active, active)
        convergence.snapshot(state, points, done >= FIRST_EXTRAPOLATION)
        _iterate(state, points, 1, active, active)
        change, remaining = convergence.last_change(state), remaining - ROUND
        going_on = active & (change > convergence.TOLERANCE) & (remaining > 0)
        if not any_of(going_on):
            break
        if any_of(going_on != active):
            active, points = going_on, points_of(state, going_on)
        if done >= FIRST_EXTRAPOLATION:
            least = minimum(least, change)
            extrapolating &= change <= convergence.GROWTH * least
            if any_of(active & extrapolating):
                skipped = where(active & extrapolating, minimum(remaining - ROUND, EXTRAPOLATED), 0)
                convergence.extrapolate(state, points, skipped)
                remaining -= skipped
    _iterate(state, all_points, 1, nobody, live)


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
        right_shin = contacts.solve_velocity(state + at.RIGHT_SHIN, points[3], right_shin, right)
        hull, right_thigh = _joint(state, RIGHT_HIP, hull, right_thigh, right)
        left_thigh, left_shin = _joint(state, LEFT_KNEE, left_thigh, left_shin, left)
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
