"""The swing-up's equations, which both engines run. θ = 0 is upright."""

import math
from typing import Any

GRAVITY = 9.82
POLE_MASS, TOTAL_MASS = 0.5, 1.0
LENGTH = 0.6
FRICTION = 0.1
FORCE = 10.0
DT = 0.01
X_LIMIT = 2.4
START_SPREAD = 0.2


def start_offsets(first: float, second: float) -> tuple[float, float]:
    """Two normal deviations from rest, out of two uniform numbers in [0, 1) (Box and Muller)."""
    radius, turn = START_SPREAD * math.sqrt(-2 * math.log(1 - first)), 2 * math.pi * second
    return radius * math.cos(turn), radius * math.sin(turn)


def accelerations(speed: Any, spin: Any, s: Any, c: Any, action: Any) -> tuple[Any, Any]:
    """Of the cart and of the pole, given sin θ, cos θ and an action in [−1, 1]."""
    drive = FORCE * action - FRICTION * speed
    whirl = POLE_MASS * LENGTH * spin * spin * s
    inverse = 1 / (4 * TOTAL_MASS - 3 * POLE_MASS * c * c)
    cart = 3 * POLE_MASS * GRAVITY * s * c - 2 * whirl + 4 * drive
    pole = 6 * TOTAL_MASS * GRAVITY * s - 3 * whirl * c + 6 * c * drive
    return cart * inverse, pole * (1 / LENGTH * inverse)
