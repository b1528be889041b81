"""A compiled environment: set a rocket down gently, in gusts, on little fuel.

python -m esgrad.train env=envs/lander.py:Lander
"""

import math

import numpy as np

from esgrad import CompiledEnv

State = tuple[float, float]  # Height in metres, and upward speed.

GRAVITY, THRUST, DT = 1.6, 3.0, 0.1
CEILING = 20.0


def reset(rng: np.random.Generator) -> State:
    return rng.uniform(5.0, 10.0), rng.uniform(-2.0, 0.0)


def step(state: State, action: tuple[float], rng: np.random.Generator) -> tuple[State, float, bool]:
    height, speed = state
    (throttle,) = action
    speed += DT * (THRUST * throttle - GRAVITY + rng.normal(0.0, 0.3))
    height += DT * speed
    reward = -DT * throttle
    if height <= 0:
        reward += 100 * math.exp(-abs(speed) / 2)
    return (height, speed), reward, not 0 < height < CEILING


def observe(state: State) -> tuple[float, float]:
    height, speed = state
    return height / 10, speed / 5


Lander = CompiledEnv(reset=reset, step=step, observe=observe, actions=[(0, 1)], horizon=200)
