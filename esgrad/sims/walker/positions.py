"""The position iterations of a step, which go on until one finds every error within its tolerance.

Most steps need one or two. But a joint that is past its limit only ever approaches the tolerance,
so about one step in ten makes all 60, and keeps the other lanes waiting. By then the bodies hardly
turn, so those iterations run on linearised constraints, which cost far less.
"""

from esgrad.sims.lanes import (
    Floats,
    Ints,
    Mask,
    Rows,
    any_of,
    full,
    inline,
    maximum,
    routine,
    where,
)
from esgrad.sims.walker import contacts, joints
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import Twist, rotate_by
from esgrad.sims.walker.collision import SLOP
from esgrad.sims.walker.joints import Twists
from esgrad.sims.walker.mechanism import (
    JOINTS,
    LEFT_HIP,
    LEFT_KNEE,
    RIGHT_HIP,
    RIGHT_KNEE,
    Joint,
    Points,
    points_of,
)
from esgrad.sims.walker.plane import choose, load, plus, store

ITERATIONS = 60
BAUMGARTE = 0.2
MAX_OVERLAP = 3 * SLOP
SMALL_TURN = 1e-3
"""A lane goes over to linearised constraints once an iteration turns no limb by more radians."""
EXACT_STEPS = 12
"""Not in an episode's first steps. Straight legs magnify the error, and alike for every seed."""
LINEAR_RUNS = 6, 14, 40
"""The iterations from each linearisation to the next. The bodies move less and less."""
AT_REST = 3e-7
"""An iteration that turns no limb by this much is the last: the rest are close to rounding."""

Angles = tuple[Floats, Floats, Floats, Floats]
"""One for each limb."""


@routine
def solve(state: Rows, live: Mask) -> None:
    remaining, exact, points = where(live, ITERATIONS, 0), live, points_of(state, live)
    while any_of(exact):
        angles = _angles(state)
        unsolved = _iterate(state, points, exact)
        remaining = where(exact, where(unsolved, remaining - 1, 0), remaining)
        turning = _largest_turn(angles, _angles(state)) > SMALL_TURN
        going_on = exact & (remaining > 0) & (turning | (state[at.AGE] < EXACT_STEPS))
        if any_of(going_on != exact):  # A branch lets the next iteration start before this ends.
            exact, points = going_on, points_of(state, going_on)
    for count in LINEAR_RUNS:
        if not any_of(remaining > 0):
            break
        remaining = _iterate_linearised(state, count, remaining)


@inline
def _largest_turn(a: Angles, b: Angles) -> Floats:
    left = maximum(abs(b[0] - a[0]), abs(b[1] - a[1]))
    return maximum(left, maximum(abs(b[2] - a[2]), abs(b[3] - a[3])))


@inline
def _angles(state: Rows) -> Angles:
    angle = state + at.ANGLE
    return angle[at.LEFT_THIGH], angle[at.LEFT_SHIN], angle[at.RIGHT_THIGH], angle[at.RIGHT_SHIN]


@inline
def _iterate(state: Rows, points: Points, active: Mask) -> Mask:
    """One iteration. Tells where it met an error beyond its tolerance."""
    overlap = full(state, 0.0)
    for number in range(4):
        limb = state + (at.LIMBS + number * at.BODY_ROWS)
        overlap = maximum(overlap, contacts.solve_position(limb, points[number], BAUMGARTE, active))
    unsolved = overlap > MAX_OVERLAP
    for joint, parent, child in JOINTS:
        unsolved |= joints.solve_position(state + joint, state + parent, state + child, active)
    return unsolved


@routine
def _iterate_linearised(state: Rows, count: int, remaining: Ints) -> Ints:
    """Up to `count` more of each lane's `remaining` iterations. Returns how many then remain."""
    lanes = remaining > 0
    points = points_of(state, lanes)
    for number in range(4):
        contacts.linearise(state + (at.LIMBS + number * at.BODY_ROWS), points[number])
    for joint, parent, child in JOINTS:
        joints.linearise(state + joint, state + parent, state + child)

    zero = full(state, 0.0)
    hull = left_thigh = left_shin = right_thigh = right_shin = Twist((zero, zero), zero)
    for done in range(1, count + 1):
        before = left_thigh.angular, left_shin.angular, right_thigh.angular, right_shin.angular
        # Lanes that have finished go on harmlessly, so that no iteration waits to learn which have.
        right_shin, a = _contacts(state + at.RIGHT_SHIN, points[3], right_shin)
        right_thigh, b = _contacts(state + at.RIGHT_THIGH, points[2], right_thigh)
        (right_thigh, right_shin), c = _joint(state, RIGHT_KNEE, right_thigh, right_shin)
        left_thigh, d = _contacts(state + at.LEFT_THIGH, points[0], left_thigh)
        (hull, right_thigh), e = _joint(state, RIGHT_HIP, hull, right_thigh)
        left_shin, f = _contacts(state + at.LEFT_SHIN, points[1], left_shin)
        (hull, left_thigh), g = _joint(state, LEFT_HIP, hull, left_thigh)
        (left_thigh, left_shin), h = _joint(state, LEFT_KNEE, left_thigh, left_shin)
        after = left_thigh.angular, left_shin.angular, right_thigh.angular, right_shin.angular
        unsolved = (a | b | c | d | e | f | g | h) & (_largest_turn(before, after) > AT_REST)
        remaining = where(lanes & unsolved, remaining - 1, 0)
        leaving = lanes & ((remaining == 0) | (done == count))
        if any_of(leaving):
            _move(state, (hull, left_thigh, left_shin, right_thigh, right_shin), leaving)
            lanes &= ~leaving
            if not any_of(lanes):
                break
    return remaining


@inline
def _move(state: Rows, moved: tuple[Twist, ...], lanes: Mask) -> None:
    for number in range(len(at.BODIES)):
        body, (linear, angle) = state + at.BODIES[number], moved[number]
        position = load(body + at.POSITION)
        store(body + at.POSITION, choose(lanes, plus(position, linear), position))
        rotate_by(body, where(lanes, angle, 0.0))


@inline
def _contacts(limb: Rows, points: int, moved: Twist) -> tuple[Twist, Mask]:
    moved, overlap = contacts.solve_displacement(limb, points, moved, BAUMGARTE)
    return moved, overlap > MAX_OVERLAP


@inline
def _joint(state: Rows, joint: Joint, parent: Twist, child: Twist) -> tuple[Twists, Mask]:
    rows = state + joint[0], state + joint[1], state + joint[2]
    return joints.solve_displacement(rows[0], rows[1], rows[2], (parent, child))
