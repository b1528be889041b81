"""One step of a task on a model, traced into a function on lanes."""

import math
from typing import NamedTuple

import numpy as np

from esgrad.sims.mujoco.arguments import parameters, with_parameters
from esgrad.sims.mujoco.dynamics import Dynamics
from esgrad.sims.mujoco.integrators import INTEGRATORS, State
from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.readings import Readings
from esgrad.sims.mujoco.tasks import TaskRules
from esgrad.sims.tracing import Memory, Program, repeat, where

ARGUMENTS = ("state", "scratch", "actions", "observations")

LIVE, REWARD, TERMINATED = range(3)
"""The first rows of `scratch`: what the function is told, and what it answers. True is 1."""

DIVERGED = 1e10
"""At a position, velocity or acceleration this large, MuJoCo gives up and starts again."""


class Step(NamedTuple):
    """`state` holds the mean start (qpos, qvel), the task's parameters, and then the episode.

    To start an episode, write its qpos and qvel from row `episode` on, and zero the rest. The next
    step then takes no time, and gives the first observation.
    """

    program: Program
    episode: int
    state_rows: int
    scratch_rows: int


def trace_step(model: Model, task: TaskRules, width: int) -> Step:
    program = Program("mujoco_step", width, ARGUMENTS)
    memory, scratch, actions, observations = (Memory(program, name) for name in ARGUMENTS)
    memory.rows(model.nq + model.nv)
    settings, episode = memory.rows(len(parameters(task))), memory.used
    state = State(memory.rows(model.nq), memory.rows(model.nv))
    started, progress = memory.rows(1), memory.rows(1)
    exchange, controls = scratch.rows(3), actions.rows(len(model.actuators))
    live, fresh = exchange[LIVE] > 0, started[0] == 0
    started[0] = 1.0

    ctrl, first_qpos = controls.read(), state.qpos.read()

    def evaluate(qpos: np.ndarray, qvel: np.ndarray) -> Dynamics:
        return Dynamics(model, qpos, qvel, ctrl, live, memory, scratch)

    time = where(fresh, 0.0, model.timestep)
    with repeat(program, task.frame_skip):
        dynamics = INTEGRATORS[model.integrator](model, state, time, evaluate, scratch)
    # Even in no time a quaternion is normalised, but Gymnasium first shows it as it was drawn.
    qpos = where(fresh, first_qpos, state.qpos.read())
    now = Readings(qpos, state.qvel.read(), dynamics.qfrc_actuator, dynamics, fresh)

    task = with_parameters(task, iter(settings.read()))
    seen = task.observe(now)
    observations.rows(len(seen)).write(seen)
    speed = (task.progress(now) - progress[0]) / (task.frame_skip * model.timestep)
    progress[0] = task.progress(now)
    healthy = live & task.is_healthy(now)
    reward = task.reward(now, speed, controls.read()) + where(healthy, task.survival_bonus, 0.0)
    sound = sum(abs(np.concatenate([now.qpos, now.qvel, dynamics.qacc]))) < DIVERGED
    exchange[REWARD] = where(sound, reward, math.nan)
    exchange[TERMINATED] = where(~healthy & task.ends_if_unhealthy, 1.0, 0.0)
    return Step(program, episode, memory.used, scratch.used)
