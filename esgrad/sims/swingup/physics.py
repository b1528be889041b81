"""The swing-up on lanes."""

import math

from esgrad.sims.lanes import Floats, Mask, Rows, cos, inline, sincos
from esgrad.sims.seeding import generator, random
from esgrad.sims.swingup import model
from esgrad.sims.swingup.model import DT, X_LIMIT

ROWS = 6
X, SPEED, COSINE, SINE, SPIN, ANGLE = range(ROWS)
OBSERVED = 5

_start_offsets, _accelerations = inline(model.start_offsets), inline(model.accelerations)


@inline
def reset(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
    rng = generator(seed)
    state[X, lane], state[SPEED, lane] = _start_offsets(random(rng), random(rng))
    tilt, state[SPIN, lane] = _start_offsets(random(rng), random(rng))
    angle = math.pi + tilt
    state[ANGLE, lane] = angle
    state[COSINE, lane], state[SINE, lane] = math.cos(angle), math.sin(angle)
    for row in range(OBSERVED):
        observations[row, lane] = state[row, lane]


@inline
def step(
    state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
) -> tuple[Floats, Mask]:
    speed, spin = state[SPEED], state[SPIN]
    cart, pole = _accelerations(speed, spin, state[SINE], state[COSINE], actions[0])
    x, angle = state[X] + DT * speed, state[ANGLE] + DT * spin
    s, c = sincos(angle)
    state[X], state[SPEED] = x, speed + DT * cart
    state[ANGLE], state[SPIN] = angle, spin + DT * pole
    state[SINE], state[COSINE] = s, c
    for row in range(OBSERVED):
        observations[row] = state[row]
    return 0.5 * (c + 1) * cos(math.pi / (2 * X_LIMIT) * x), abs(x) > X_LIMIT
