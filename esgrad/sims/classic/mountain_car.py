"""A car that is too weak to drive straight up its hill (Moore, 1990)."""

from esgrad.sims.lanes import Floats, Mask, Rows, clip, cos, full, inline, where
from esgrad.sims.seeding import generator, uniform

LEFT_END, RIGHT_END = -1.2, 0.6
TOP_SPEED = 0.07
GRAVITY = 0.0025
FORCE, FLAG = 0.001, 0.5
CONTINUOUS_FORCE, CONTINUOUS_FLAG = 0.0015, 0.45
PRIZE, FUEL_COST = 100.0, 0.1

ROWS = 3
GOAL_SPEED, X, SPEED = range(ROWS)


@inline
def reset(state: Rows, scratch: Rows, lane: int, seed: int, observations: Rows) -> None:
    state[X, lane] = observations[0, lane] = uniform(generator(seed), -0.6, -0.4)
    state[SPEED, lane] = observations[1, lane] = 0.0


@inline
def discrete_step(
    state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
) -> tuple[Floats, Mask]:
    return full(state, -1.0), _drive(state, FORCE * (actions[0] - 1.0), FLAG, observations)


@inline
def continuous_step(
    state: Rows, scratch: Rows, actions: Rows, observations: Rows, live: Mask
) -> tuple[Floats, Mask]:
    """The fuel is that of the action as it was given, even beyond its bounds."""
    push = CONTINUOUS_FORCE * clip(actions[0], -1.0, 1.0)
    arrived = _drive(state, push, CONTINUOUS_FLAG, observations)
    return where(arrived, PRIZE, 0.0) - FUEL_COST * actions[0] * actions[0], arrived


@inline
def _drive(state: Rows, push: Floats, flag: float, observations: Rows) -> Mask:
    """Moves the car, and says whether it has arrived. The wall at the left end stops it dead."""
    speed = clip(state[SPEED] + (push - GRAVITY * cos(3 * state[X])), -TOP_SPEED, TOP_SPEED)
    x = clip(state[X] + speed, LEFT_END, RIGHT_END)
    speed = where((x <= LEFT_END) & (speed < 0), 0.0, speed)
    state[X] = observations[0] = x
    state[SPEED] = observations[1] = speed
    return (x >= flag) & (speed >= state[GOAL_SPEED])
