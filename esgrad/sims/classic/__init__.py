"""Gymnasium's Pendulum, Acrobot and two mountain cars.

A task's rows begin with its `parameters`, and the reference environment's `state` follows.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from esgrad.policies.actions import ActionHead
from esgrad.sims.simulator import Physics, Simulator

_THREE_CHOICES = ActionHead("discrete", (), (0,), (2,), "int64")


def _pendulum() -> Physics:
    from esgrad.sims.classic.pendulum import ROWS, reset, step

    return Physics(ROWS, reset, step)


def _acrobot() -> Physics:
    from esgrad.sims.classic.acrobot import ROWS, reset, step

    return Physics(ROWS, reset, step)


def _mountain_car() -> Physics:
    from esgrad.sims.classic.mountain_car import ROWS, discrete_step, reset

    return Physics(ROWS, reset, discrete_step)


def _continuous_mountain_car() -> Physics:
    from esgrad.sims.classic.mountain_car import ROWS, continuous_step, reset

    return Physics(ROWS, reset, continuous_step)


def _pose(parameters: int, env: Any, cells: Any) -> None:
    env.state = cells[parameters:].astype(float)


PENDULUM = Simulator(
    gym_id="Pendulum-v1",
    observations=3,
    head=ActionHead("box", (1,), (-2.0,), (2.0,)),
    horizon=200,
    physics=_pendulum,
    parameters=(10.0,),
    pose=partial(_pose, 1),
)

ACROBOT = Simulator(
    gym_id="Acrobot-v1",
    observations=6,
    head=_THREE_CHOICES,
    horizon=500,
    physics=_acrobot,
    pose=partial(_pose, 0),
)

MOUNTAIN_CAR = Simulator(
    gym_id="MountainCar-v0",
    observations=2,
    head=_THREE_CHOICES,
    horizon=200,
    physics=_mountain_car,
    parameters=(0.0,),
    pose=partial(_pose, 1),
)

CONTINUOUS_MOUNTAIN_CAR = replace(
    MOUNTAIN_CAR,
    gym_id="MountainCarContinuous-v0",
    head=ActionHead("box", (1,), (-1.0,), (1.0,)),
    horizon=999,
    physics=_continuous_mountain_car,
    clips_actions=False,
)
