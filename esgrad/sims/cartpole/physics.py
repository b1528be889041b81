"""The cart-pole on lanes, by the equations of Florian (2007) without friction."""

import math

from esgrad.sims.lanes import Floats, Mask, Rows, full, inline, sincos, where
from esgrad.sims.seeding import generator, uniform

GRAVITY = 9.8
POLE_MASS, TOTAL_MASS = 0.1, 1.1
HALF_LENGTH = 0.5
FORCE = 10.0
DT = 0.02
X_LIMIT, ANGLE_LIMIT = 2.4, math.radians(12)

ROWS = 4
X, SPEED, ANGLE, SPIN = range(ROWS)


@inline
def reset(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
    rng = generator(seed)
    for row in range(ROWS):
        state[row, lane] = observations[row, lane] = uniform(rng, -0.05, 0.05)


@inline
def step(
    state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
) -> tuple[Floats, Mask]:
    speed, spin = state[SPEED], state[SPIN]
    s, c = sincos(state[ANGLE])
    lever = POLE_MASS * HALF_LENGTH / TOTAL_MASS
    push = where(actions[0] == 1, FORCE / TOTAL_MASS, -FORCE / TOTAL_MASS) + lever * spin * spin * s
    angular = (GRAVITY * s - push * c) / (4 / 3 * HALF_LENGTH - lever * c * c)
    state[X] += DT * speed
    state[SPEED] += DT * (push - lever * angular * c)
    state[ANGLE] += DT * spin
    state[SPIN] += DT * angular
    for row in range(ROWS):
        observations[row] = state[row]
    return full(state, 1.0), (abs(state[X]) > X_LIMIT) | (abs(state[ANGLE]) > ANGLE_LIMIT)
