"""Two links that hang from a pivot, with a motor between them (Sutton and Barto, 1998, §11.3).

Each link has a mass, a length and a moment of inertia of 1, and its centre of mass in the middle.
"""

import math

from esgrad.sims.lanes import Floats, Mask, Rows, clip, cos, inline, sin, sincos, where, wrapped
from esgrad.sims.seeding import generator, uniform

DT = 0.2
GRAVITY = 9.8
TOP_SPEEDS = 4 * math.pi, 9 * math.pi
GOAL_HEIGHT = 1.0

ROWS = 4
SHOULDER, ELBOW, SHOULDER_SPIN, ELBOW_SPIN = range(ROWS)

Phase = tuple[Floats, Floats, Floats, Floats]
"""The four rows, or their rates of change."""


@inline
def reset(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
    rng = generator(seed)
    for row in range(ROWS):
        state[row, lane] = uniform(rng, -0.1, 0.1)
    for joint in range(2):
        observations[2 * joint, lane] = math.cos(state[joint, lane])
        observations[2 * joint + 1, lane] = math.sin(state[joint, lane])
        observations[4 + joint, lane] = state[SHOULDER_SPIN + joint, lane]


@inline
def step(
    state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
) -> tuple[Floats, Mask]:
    start = state[SHOULDER], state[ELBOW], state[SHOULDER_SPIN], state[ELBOW_SPIN]
    end = _runge_kutta(start, actions[0] - 1.0)
    for joint in range(2):
        state[joint] = wrapped(end[joint])
        observations[2 * joint + 1], observations[2 * joint] = sincos(state[joint])
        spin = clip(end[2 + joint], -TOP_SPEEDS[joint], TOP_SPEEDS[joint])
        state[SHOULDER_SPIN + joint] = observations[4 + joint] = spin
    is_up = -observations[0] - cos(state[SHOULDER] + state[ELBOW]) > GOAL_HEIGHT
    return where(is_up, 0.0, -1.0), is_up


@inline
def _runge_kutta(start: Phase, torque: Floats) -> Phase:
    """One step of the classical method."""
    end, stage = start, start
    for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        rates = _rates(stage, torque)
        end, stage = _moved(end, weight * DT, rates), _moved(start, reach * DT, rates)
    return end


@inline
def _moved(x: Phase, time: float, v: Phase) -> Phase:
    return x[0] + time * v[0], x[1] + time * v[1], x[2] + time * v[2], x[3] + time * v[3]


@inline
def _rates(phase: Phase, torque: Floats) -> Phase:
    """Solves M(q)·q̈ = f(q, q̇) by Cramer's rule."""
    shoulder, elbow, shoulder_spin, elbow_spin = phase
    bend, straightness = sincos(elbow)
    upper, coupling, lower = 3.5 + straightness, 1.25 + 0.5 * straightness, 1.25
    lower_weight = 0.5 * GRAVITY * sin(shoulder + elbow)
    on_shoulder = 0.5 * bend * elbow_spin * (elbow_spin + 2 * shoulder_spin)
    on_shoulder -= 1.5 * GRAVITY * sin(shoulder) + lower_weight
    on_elbow = torque - 0.5 * bend * shoulder_spin * shoulder_spin - lower_weight
    scale = 1 / (upper * lower - coupling * coupling)
    return (
        shoulder_spin,
        elbow_spin,
        scale * (lower * on_shoulder - coupling * on_elbow),
        scale * (upper * on_elbow - coupling * on_shoulder),
    )
