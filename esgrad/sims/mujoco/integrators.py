"""Three of MuJoCo's integrators. Each takes one step, and returns its last evaluation.

`time` is the step's length in each lane. Where it is 0, every evaluation is of the state as it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco.dynamics import Dynamics
from esgrad.sims.mujoco.kinematics import displaced, displacement_rate
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.spatial import zeros
from esgrad.sims.tracing import Memory, Number, Rows, repeat

Evaluate = Callable[[np.ndarray, np.ndarray], Dynamics]

_RK4_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_RK4_NEXT_TIMES = (1 / 2, 1 / 2, 1, 0)


class State(NamedTuple):
    qpos: Rows
    qvel: Rows


def euler(
    model: Model, state: State, time: Number, evaluate: Evaluate, scratch: Memory
) -> Dynamics:
    """Semi-implicit, as positions move at the new velocities.

    `eulerdamp` makes it implicit in the joints' damping, and implicitfast in the actuators' too.
    """
    dynamics = evaluate(state.qpos.read(), state.qvel.read())
    if model.integrator == "implicitfast":
        damping = model.damping + dynamics.actuator_damping
    else:
        damping = model.damping if model.eulerdamp else zeros(model.nv)
    qacc = dynamics.damped(model.timestep * damping)
    qvel = state.qvel.read() + qacc * time
    state.qvel.write(qvel)
    state.qpos.write(displaced(model, state.qpos.read(), qvel * time))
    return dynamics


def runge_kutta(
    model: Model, state: State, time: Number, evaluate: Evaluate, scratch: Memory
) -> Dynamics:
    """The classical method of order 4, on rotations as Munthe-Kaas (1999) has it.

    The constraints are solved at every stage.
    """
    # Each has a displacement and then a change of velocity, both from the start of the step.
    stage, whole = scratch.rows(2 * model.nv), scratch.rows(2 * model.nv)

    def moved(change: Rows) -> tuple[np.ndarray, np.ndarray]:
        displacement, boost = np.split(change.read(), 2)
        return displaced(model, state.qpos.read(), displacement), state.qvel.read() + boost

    stage.write(zeros(stage.count))
    whole.write(zeros(whole.count))
    with repeat(scratch.program, len(_RK4_WEIGHTS)) as loop:
        qpos, qvel = moved(stage)
        dynamics = evaluate(qpos, qvel)
        rate = displacement_rate(model, stage.read()[: model.nv], qvel)
        slope = np.concatenate([rate, dynamics.qacc])
        share, ahead = (time * loop.index.pick(each) for each in (_RK4_WEIGHTS, _RK4_NEXT_TIMES))
        for row, each in enumerate(slope):
            whole[row] += each * share
            stage[row] = each * ahead
    qpos, qvel = moved(whole)
    state.qpos.write(qpos)
    state.qvel.write(qvel)
    return dynamics


INTEGRATORS = {"Euler": euler, "implicitfast": euler, "RK4": runge_kutta}
