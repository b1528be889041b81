"""The hull and the four limbs: their shapes and masses, and how impulses move them."""

import math
from typing import NamedTuple

import numpy as np

from esgrad.sims.lanes import Floats, Rows, clip, fma, inline, maximum, sqrt
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.plane import Vec, along, dot, from_angle, load, rotate, store
from esgrad.sims.walker.terrain import PIXEL

DT = 1 / 50
GRAVITY = 10.0
MAX_TRANSLATION = 2.0
MAX_ROTATION = math.pi / 2
"""A body is slowed so that it moves and turns no further than these in a step."""

HALF_LENGTH = 17 * PIXEL
THIGH_HALF_WIDTH = 4 * PIXEL
SHIN_HALF_WIDTH = 0.8 * THIGH_HALF_WIDTH
LIMB_DENSITY = 1.0
HULL_DENSITY = 5.0
_HULL_OUTLINE = PIXEL * np.array([(-30, -8), (34, -8), (34, 1), (6, 9), (-30, 9)])


def _lamina(outline: np.ndarray, density: float) -> tuple[float, np.ndarray, float]:
    """The mass, centroid and central inertia of an anticlockwise polygon, `(corners, 2)`."""
    a, b = outline, np.roll(outline, -1, axis=0)
    masses = density * (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2
    mass = masses.sum()
    centre = masses @ (a + b) / (3 * mass)
    return mass, centre, masses @ (a * a + a * b + b * b).sum(axis=1) / 6 - mass * centre @ centre


HULL_MASS, _HULL_CENTRE, HULL_INERTIA = _lamina(_HULL_OUTLINE, HULL_DENSITY)
HULL_CENTRE = tuple(_HULL_CENTRE)
"""From the hull's origin, which is what the task observes."""
HULL_CORNERS = (_HULL_OUTLINE - _HULL_CENTRE).astype(np.float32)
HULL_HALF_SIZE = tuple(abs(HULL_CORNERS).max(axis=0))


class Twist(NamedTuple):
    """A body's velocity and spin, or its displacement and the angle that it has turned.

    The solver's inner loops pass these along, which keeps them in registers.
    """

    linear: Vec
    angular: Floats


@inline
def place(body: Rows, lane: int, x: float, y: float, angle: float) -> None:
    body[at.POSITION, lane], body[at.POSITION + 1, lane], body[at.ANGLE, lane] = x, y, angle
    body[at.ROTATION, lane], body[at.ROTATION + 1, lane] = math.cos(angle), math.sin(angle)


@inline
def shape_limb(limb: Rows, lane: int, half_width: float) -> None:
    mass = LIMB_DENSITY * 4 * half_width * HALF_LENGTH
    limb[at.HALF_SIZE, lane], limb[at.HALF_SIZE + 1, lane] = half_width, HALF_LENGTH
    limb[at.INVERSE_MASS, lane] = 1 / mass
    inverse_gyration = 3 / (half_width * half_width + HALF_LENGTH**2)
    limb[at.INVERSE_GYRATION, lane] = inverse_gyration
    limb[at.INVERSE_INERTIA, lane] = inverse_gyration / mass


@inline
def hull_origin(hull: Rows) -> Vec:
    offset = rotate(load(hull + at.ROTATION), HULL_CENTRE)
    return hull[at.POSITION] - offset[0], hull[at.POSITION + 1] - offset[1]


@inline
def velocity_of(body: Rows) -> Twist:
    return Twist(load(body + at.VELOCITY), body[at.SPIN])


@inline
def set_velocity(body: Rows, velocity: Twist) -> None:
    store(body + at.VELOCITY, velocity.linear)
    body[at.SPIN] = velocity.angular


@inline
def after_impulse(body: Rows, motion: Twist, impulse: Vec, moment: Floats) -> Twist:
    return Twist(
        along(motion.linear, body[at.INVERSE_MASS], impulse),
        fma(body[at.INVERSE_INERTIA], moment, motion.angular),
    )


@inline
def apply_correction(body: Rows, impulse: Vec, moment: Floats) -> None:
    """An impulse on the position and angle, which corrects an error without adding energy."""
    store(body + at.POSITION, along(load(body + at.POSITION), body[at.INVERSE_MASS], impulse))
    rotate_by(body, body[at.INVERSE_INERTIA] * moment)


@inline
def rotate_by(body: Rows, angle: Floats) -> None:
    """Turns the body by a small angle. Beyond 2 radians the Taylor series would run away."""
    angle = clip(angle, -2.0, 2.0)
    square = angle * angle
    cosine = fma(fma(square, 1 / 24, -1 / 2), square, 1.0)
    sine = fma(fma(square, 1 / 120, -1 / 6), square * angle, angle)
    body[at.ANGLE] += angle
    store(body + at.ROTATION, rotate(load(body + at.ROTATION), (cosine, sine)))


@inline
def integrate(body: Rows, seconds: Floats) -> None:
    """Starts a new sweep: the body moves on at its velocity."""
    position, velocity = load(body + at.POSITION), load(body + at.VELOCITY)
    store(body + at.START_POSITION, position)
    store(body + at.START_ROTATION, load(body + at.ROTATION))
    body[at.START_ANGLE], body[at.TIME_LEFT] = body[at.ANGLE], seconds

    brake = MAX_TRANSLATION / maximum(seconds * sqrt(dot(velocity, velocity)), MAX_TRANSLATION)
    velocity = brake * velocity[0], brake * velocity[1]
    spin = clip(body[at.SPIN], -MAX_ROTATION / seconds, MAX_ROTATION / seconds)
    store(body + at.VELOCITY, velocity)
    store(body + at.POSITION, along(position, seconds, velocity))
    body[at.SPIN], body[at.ANGLE] = spin, fma(seconds, spin, body[at.ANGLE])
    store(body + at.ROTATION, from_angle(body[at.ANGLE]))
