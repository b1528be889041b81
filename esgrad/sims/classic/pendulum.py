"""A rod of 1 kg and 1 m, to be swung up by a weak motor at its end. The angle is 0 upright."""

import math

from esgrad.sims.lanes import Floats, Mask, Rows, clip, full, inline, sin, sincos, wrapped
from esgrad.sims.seeding import generator, uniform

DT = 0.05
TOP_SPEED = 8.0
INERTIA, HALF_LENGTH = 1 / 3, 0.5
SPEED_COST, TORQUE_COST = 0.1, 0.001

ROWS = 3
GRAVITY, ANGLE, SPIN = range(ROWS)


@inline
def reset(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
    rng = generator(seed)
    angle = state[ANGLE, lane] = uniform(rng, -math.pi, math.pi)
    state[SPIN, lane] = observations[2, lane] = uniform(rng, -1.0, 1.0)
    observations[0, lane], observations[1, lane] = math.cos(angle), math.sin(angle)


@inline
def step(
    state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
) -> tuple[Floats, Mask]:
    """The cost is that of the state before the step."""
    angle, spin, torque = state[ANGLE], state[SPIN], actions[0]
    cost = angle * angle + SPEED_COST * spin * spin + TORQUE_COST * torque * torque
    moment = torque + HALF_LENGTH * state[GRAVITY] * sin(angle)
    spin = clip(spin + (DT / INERTIA) * moment, -TOP_SPEED, TOP_SPEED)
    state[ANGLE], state[SPIN] = wrapped(angle + DT * spin), spin
    observations[1], observations[0] = sincos(state[ANGLE])
    observations[2] = spin
    return -cost, full(state, False)
