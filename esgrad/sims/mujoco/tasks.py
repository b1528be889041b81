"""Gymnasium's v5 tasks: what each observes, pays, and ends on.

A task is a dataclass whose fields are named for the environment's arguments. A field of type
`Number` or `Range` is read as the kernel runs, so changing it compiles nothing. The others shape
the kernel.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from esgrad.sims.mujoco.model import Model
from esgrad.sims.mujoco.readings import Readings
from esgrad.sims.mujoco.spatial import vector
from esgrad.sims.tracing import Mask, Number, clip, sincos

Range = tuple[Number, Number]


@dataclass(frozen=True)
class TaskRules:
    normal_start: ClassVar[bool] = False
    """Whether the noise on the first velocities is normal, and not uniform."""

    frame_skip: int
    reset_noise_scale: Number

    def fits(self, model: Model) -> bool:
        """Whether the model has all that the task looks at."""
        return True

    def observe(self, now: Readings) -> np.ndarray:
        raise NotImplementedError

    def progress(self, now: Readings) -> Number:
        """How far the body has come."""
        return 0.0

    def reward(self, now: Readings, speed: Number, action: np.ndarray) -> Number:
        """The step's reward without the survival bonus. `speed` is the rate of `progress`."""
        return 0.0

    def is_healthy(self, now: Readings) -> Mask | bool:
        return True

    @property
    def survival_bonus(self) -> Number:
        """What a step pays if it ends healthy."""
        return 0.0

    @property
    def ends_if_unhealthy(self) -> Mask | bool:
        return True


@dataclass(frozen=True)
class InvertedPendulum(TaskRules):
    def observe(self, now: Readings) -> np.ndarray:
        return vector(*now.qpos, *now.qvel)

    def is_healthy(self, now: Readings) -> Mask:
        return abs(self.observe(now)[1]) <= 0.2

    @property
    def survival_bonus(self) -> Number:
        return 1.0


@dataclass(frozen=True)
class InvertedDoublePendulum(TaskRules):
    normal_start = True

    healthy_reward: Number
    observed_range: Range = field(default=(-10.0, 10.0), kw_only=True)

    def fits(self, model: Model) -> bool:
        return bool(model.sites)

    def observe(self, now: Readings) -> np.ndarray:
        sines, cosines = zip(*map(sincos, now.qpos[1:]), strict=True)
        clipped = clip(vector(*now.qvel, now.qfrc_constraint[0]), *self.observed_range)
        return vector(now.qpos[0], *sines, *cosines, *clipped)

    def reward(self, now: Readings, speed: Number, action: np.ndarray) -> Number:
        x, _, height = now.site_xpos[0]
        errors = vector(x, height - 2, *now.qvel[1:3])
        return -(np.array([0.01, 1, 1e-3, 5e-3]) @ (errors * errors))

    def is_healthy(self, now: Readings) -> Mask | bool:
        return now.site_xpos[0, 2] > 1

    @property
    def survival_bonus(self) -> Number:
        return self.healthy_reward


@dataclass(frozen=True)
class Locomotion(TaskRules):
    """Paid for speed along x, less the cost of the controls."""

    horizontal: ClassVar[int] = 1
    """How many entries of `qpos` say where the body is on the ground."""

    forward_reward_weight: Number
    ctrl_cost_weight: Number
    exclude_current_positions_from_observation: bool

    def observe(self, now: Readings) -> np.ndarray:
        return vector(*self._posture(now), *now.qvel)

    def progress(self, now: Readings) -> Number:
        return now.qpos[0]

    def reward(self, now: Readings, speed: Number, action: np.ndarray) -> Number:
        return self.forward_reward_weight * speed - self.ctrl_cost_weight * (action @ action)

    def _posture(self, now: Readings) -> np.ndarray:
        return now.qpos[self.horizontal * self.exclude_current_positions_from_observation :]


@dataclass(frozen=True)
class Swimmer(Locomotion):
    horizontal = 2


@dataclass(frozen=True)
class HalfCheetah(Locomotion):
    normal_start = True


@dataclass(frozen=True)
class Upright(Locomotion):
    """Locomotion of a body that can fall."""

    healthy_reward: Number
    terminate_when_unhealthy: Number
    healthy_z_range: Range

    def fits(self, model: Model) -> bool:
        return model.nq >= 3

    @property
    def survival_bonus(self) -> Number:
        return self.healthy_reward

    @property
    def ends_if_unhealthy(self) -> Mask | bool:
        return abs(self.terminate_when_unhealthy) > 0


@dataclass(frozen=True)
class Walker2d(Upright):
    healthy_angle_range: Range
    observed_range: Range = field(default=(-10.0, 10.0), kw_only=True)

    def observe(self, now: Readings) -> np.ndarray:
        return vector(*self._posture(now), *clip(now.qvel, *self.observed_range))

    def is_healthy(self, now: Readings) -> Mask:
        upright = _inside(now.qpos[2], self.healthy_angle_range)
        return upright & _inside(now.qpos[1], self.healthy_z_range)


@dataclass(frozen=True)
class Hopper(Walker2d):
    healthy_state_range: Range

    def is_healthy(self, now: Readings) -> Mask:
        healthy = super().is_healthy(now)
        for entry in (*now.qpos[2:], *now.qvel):
            healthy &= _inside(entry, self.healthy_state_range)
        return healthy


@dataclass(frozen=True)
class Ant(Upright):
    normal_start, horizontal = True, 2

    contact_cost_weight: Number
    contact_force_range: Range
    main_body: int
    include_cfrc_ext_in_observation: bool

    def observe(self, now: Readings) -> np.ndarray:
        forces = self._contact_forces(now)[6:] if self.include_cfrc_ext_in_observation else ()
        return vector(*super().observe(now), *forces)

    def progress(self, now: Readings) -> Number:
        return now.xpos[self.main_body, 0]

    def reward(self, now: Readings, speed: Number, action: np.ndarray) -> Number:
        forces = self._contact_forces(now)
        return super().reward(now, speed, action) - self.contact_cost_weight * (forces @ forces)

    def is_healthy(self, now: Readings) -> Mask:
        low, high = self.healthy_z_range
        return (now.qpos[2] >= low) & (now.qpos[2] <= high)

    def _contact_forces(self, now: Readings) -> np.ndarray:
        return clip(now.cfrc_ext.ravel(), *self.contact_force_range)


@dataclass(frozen=True)
class Humanoid(Upright):
    horizontal = 2

    contact_cost_weight: Number
    contact_cost_range: Range
    include_cinert_in_observation: bool
    include_cvel_in_observation: bool
    include_qfrc_actuator_in_observation: bool
    include_cfrc_ext_in_observation: bool

    def observe(self, now: Readings) -> np.ndarray:
        extras = [
            (self.include_cinert_in_observation, now.cinert[1:]),
            (self.include_cvel_in_observation, now.cvel[1:]),
            (self.include_qfrc_actuator_in_observation, now.qfrc_actuator[6:]),
            (self.include_cfrc_ext_in_observation, now.cfrc_ext[1:]),
        ]
        included = [values.ravel() for wanted, values in extras if wanted]
        return np.concatenate([super().observe(now), *included])

    def progress(self, now: Readings) -> Number:
        return now.centre_of_mass[0]

    def reward(self, now: Readings, speed: Number, action: np.ndarray) -> Number:
        forces = now.cfrc_ext.ravel()
        cost = clip(self.contact_cost_weight * (forces @ forces), *self.contact_cost_range)
        return super().reward(now, speed, action) - cost

    def is_healthy(self, now: Readings) -> Mask:
        return _inside(now.qpos[2], self.healthy_z_range)


def _inside(x: Number, bounds: Range) -> Mask:
    return (x > bounds[0]) & (x < bounds[1])


TASKS: dict[str, type[TaskRules]] = {
    f"{task.__name__}-v5": task
    for task in (
        InvertedPendulum,
        InvertedDoublePendulum,
        Swimmer,
        HalfCheetah,
        Walker2d,
        Hopper,
        Ant,
        Humanoid,
    )
}
