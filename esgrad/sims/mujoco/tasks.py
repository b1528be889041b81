"""Gymnasium's v5 tasks, each written as a `MujocoTask`.

A task's annotated attributes are the arguments of Gymnasium's environment, from which it is made.
Its `info` has that environment's entries.
"""

from typing import Any, ClassVar, NamedTuple, get_type_hints

import numpy as np

from esgrad.sims.errors import UnsupportedError
from esgrad.sims.mujoco.definition import MujocoTask

Range = tuple[float, float]
_SHAPES = {float: (), Range: (2,)}
"""The types of the arguments that are tunable. The others shape the kernel."""


class Bound(NamedTuple):
    """An open range that a healthy body keeps within."""

    quantity: str
    value: Any
    limits: Any
    argument: str = ""


class StockTask(MujocoTask):
    """The base of Gymnasium's tasks. It copies its model and arguments from an unwrapped `env`."""

    normal_start: ClassVar[bool] = False
    """Whether the noise on the first velocities is normal, and not uniform."""

    reset_noise_scale: float

    def __init__(self, env: Any) -> None:
        self.model, self.frame_skip = env.model, _argument(env, "frame_skip", int)
        self.init_qpos, self.init_qvel = env.init_qpos.copy(), env.init_qvel.copy()
        self.tunable = ["init_qpos", "init_qvel"]
        for name, kind in get_type_hints(type(self)).items():
            if not (name in MujocoTask.__annotations__ or hasattr(self, name)):
                setattr(self, name, _argument(env, name, kind))
                if kind in _SHAPES:
                    self.tunable.append(name)

    @property
    def survival_bonus(self) -> float | None:
        """The reward of each step unless it terminates the episode, if the task has such a term."""
        return None

    def reset(self, data: Any, rng: np.random.Generator) -> None:
        scale, nv = self.reset_noise_scale, self.model.nv
        data.qpos = self.init_qpos + rng.uniform(-scale, scale, self.model.nq)
        noise = rng.normal(0, scale, nv) if self.normal_start else rng.uniform(-scale, scale, nv)
        data.qvel = self.init_qvel + noise

    def terminated(self, data: Any) -> Any:
        return ~self._is_healthy(data)

    def _bounds(self, data: Any) -> list[Bound]:
        return []

    def _is_healthy(self, data: Any) -> Any:
        healthy = np.True_
        for bound in self._bounds(data):
            healthy = healthy & self._keeps(bound)
        return healthy

    def _keeps(self, bound: Bound) -> Any:
        return np.all((bound.value > bound.limits[0]) & (bound.value < bound.limits[1]))

    def _entry(self, meaning: str, index: int) -> str:
        joint = self.model.joint(np.searchsorted(self.model.jnt_qposadr, index, "right") - 1)
        return f"qpos[{index}] (of the joint {joint.name or joint.id!r}) for the {meaning}"

    def why_ended(self, data: Any) -> str:
        return "; ".join(
            f"it takes {bound.quantity}, and {np.round(bound.value, 3)} is not within "
            f"{bound.argument and f'env_kwargs.{bound.argument}='}{list(bound.limits)}"
            for bound in self._bounds(data)
            if not self._keeps(bound)
        )


class InvertedPendulum(StockTask):
    survival_bonus = 1.0

    def observe(self, data: Any) -> Any:
        return np.concatenate([data.qpos, data.qvel])

    def reward(self, data: Any, action: Any) -> Any:
        return {"reward_survive": self._is_healthy(data)}

    def _bounds(self, data: Any) -> list[Bound]:
        return [Bound(self._entry("pole's angle", 1), self.observe(data)[1], (-0.2, 0.2))]


class InvertedDoublePendulum(StockTask):
    normal_start = True

    healthy_reward: float

    @property
    def survival_bonus(self) -> float | None:
        return self.healthy_reward

    def observe(self, data: Any) -> Any:
        angles, speeds = data.qpos[1:], np.hstack([data.qvel, data.qfrc_constraint[0]])
        return np.hstack([data.qpos[0], np.sin(angles), np.cos(angles), np.clip(speeds, -10, 10)])

    def reward(self, data: Any, action: Any) -> Any:
        x, _, height = data.site_xpos[0]
        return {
            "reward_survive": self.healthy_reward * self._is_healthy(data),
            "distance_penalty": -(0.01 * x**2 + (height - 2) ** 2),
            "velocity_penalty": -(1e-3 * data.qvel[1] ** 2 + 5e-3 * data.qvel[2] ** 2),
        }

    def _bounds(self, data: Any) -> list[Bound]:
        return [Bound("the first site for the pole's tip", data.site_xpos[0, 2], (1, np.inf))]


class Locomotion(StockTask):
    """Rewarded for speed along x, less the cost of the controls."""

    horizontal: ClassVar[int] = 1
    """How many entries of `qpos` say where the body is on the ground."""

    forward_reward_weight: float
    ctrl_cost_weight: float
    exclude_current_positions_from_observation: bool

    def control(self, data: Any, action: Any) -> Any:
        self.memory.place = self._place(data)
        return action

    def observe(self, data: Any) -> Any:
        return np.concatenate([self._posture(data), data.qvel])

    def reward(self, data: Any, action: Any) -> Any:
        velocity = (self._place(data) - self.memory.place) * (1 / self.dt)
        for axis, name in enumerate("xy"[: self.horizontal]):
            self.info |= {f"{name}_position": data.qpos[axis], f"{name}_velocity": velocity[axis]}
        if self.horizontal == 2:
            self.info["distance_from_origin"] = np.linalg.norm(data.qpos[:2])
        return {
            "reward_forward": self.forward_reward_weight * velocity[0],
            "reward_ctrl": -self.ctrl_cost_weight * (action @ action),
        }

    def _place(self, data: Any) -> Any:
        """The point whose velocity is rewarded."""
        return data.qpos[: self.horizontal]

    def _posture(self, data: Any) -> Any:
        return data.qpos[self.horizontal * self.exclude_current_positions_from_observation :]


class Swimmer(Locomotion):
    horizontal = 2


class HalfCheetah(Locomotion):
    normal_start = True


class Upright(Locomotion):
    """Locomotion of a body that can fall."""

    healthy_reward: float
    terminate_when_unhealthy: float
    healthy_z_range: Range

    @property
    def survival_bonus(self) -> float | None:
        return self.healthy_reward if self.terminate_when_unhealthy else None

    def terminated(self, data: Any) -> Any:
        return ~self._is_healthy(data) & (self.terminate_when_unhealthy != 0)

    def reward(self, data: Any, action: Any) -> Any:
        bonus = self.healthy_reward * self._is_healthy(data)
        return super().reward(data, action) | {"reward_survive": bonus}

    def _bounds(self, data: Any) -> list[Bound]:
        height = self._entry("height", self.horizontal), data.qpos[self.horizontal]
        return [Bound(*height, self.healthy_z_range, "healthy_z_range")]


class Walker2d(Upright):
    healthy_angle_range: Range

    def observe(self, data: Any) -> Any:
        return np.concatenate([self._posture(data), np.clip(data.qvel, -10, 10)])

    def reward(self, data: Any, action: Any) -> Any:
        self.info["z_distance_from_origin"] = data.qpos[1] - self.init_qpos[1]
        return super().reward(data, action)

    def _bounds(self, data: Any) -> list[Bound]:
        pitch = self._entry("pitch", 2), data.qpos[2], self.healthy_angle_range
        return [*super()._bounds(data), Bound(*pitch, "healthy_angle_range")]


class Hopper(Walker2d):
    healthy_state_range: Range

    def _bounds(self, data: Any) -> list[Bound]:
        state = np.concatenate([data.qpos[2:], data.qvel]), self.healthy_state_range
        return [*super()._bounds(data), Bound("qpos[2:] and qvel", *state, "healthy_state_range")]


class Ant(Upright):
    normal_start, horizontal = True, 2

    contact_cost_weight: float
    contact_force_range: Range
    main_body: int
    include_cfrc_ext_in_observation: bool

    def observe(self, data: Any) -> Any:
        forces = self._contact_forces(data)[6:] if self.include_cfrc_ext_in_observation else []
        return np.concatenate([super().observe(data), forces])

    def reward(self, data: Any, action: Any) -> Any:
        forces = self._contact_forces(data)
        cost = self.contact_cost_weight * (forces @ forces)
        return super().reward(data, action) | {"reward_contact": -cost}

    def _place(self, data: Any) -> Any:
        return data.body(self.main_body).xpos[:2]

    def _keeps(self, bound: Bound) -> Any:
        return (bound.value >= bound.limits[0]) & (bound.value <= bound.limits[1])

    def _contact_forces(self, data: Any) -> Any:
        return np.clip(data.cfrc_ext.ravel(), *self.contact_force_range)


class Humanoid(Upright):
    horizontal = 2

    contact_cost_weight: float
    contact_cost_range: Range
    include_cinert_in_observation: bool
    include_cvel_in_observation: bool
    include_qfrc_actuator_in_observation: bool
    include_cfrc_ext_in_observation: bool

    def observe(self, data: Any) -> Any:
        extras = [
            (self.include_cinert_in_observation, data.cinert[1:]),
            (self.include_cvel_in_observation, data.cvel[1:]),
            (self.include_qfrc_actuator_in_observation, data.qfrc_actuator[6:]),
            (self.include_cfrc_ext_in_observation, data.cfrc_ext[1:]),
        ]
        included = [values.ravel() for wanted, values in extras if wanted]
        return np.concatenate([super().observe(data), *included])

    def reward(self, data: Any, action: Any) -> Any:
        forces = data.cfrc_ext.ravel()
        cost = np.clip(self.contact_cost_weight * (forces @ forces), *self.contact_cost_range)
        return super().reward(data, action) | {"reward_contact": -cost}

    def _place(self, data: Any) -> Any:
        return data.subtree_com[1, :2]


def _argument(env: Any, name: str, kind: Any) -> Any:
    try:
        value = env.frame_skip if name == "frame_skip" else getattr(env, f"_{name}")
    except AttributeError:
        raise UnsupportedError(f"this version of Gymnasium does not show its {name}") from None
    if name == "main_body":
        try:
            return env.model.body(value).id
        except (KeyError, IndexError, TypeError):
            pass
    elif kind in _SHAPES:
        numbers = np.asarray(value)
        if numbers.shape == _SHAPES[kind] and numbers.dtype.kind in "biuf":
            return tuple(map(float, numbers)) if numbers.shape else float(numbers)
    elif kind is bool:
        if isinstance(value, bool):
            return value
    elif isinstance(value, int | np.integer) and 1 <= value < 2**31:
        return int(value)
    raise UnsupportedError(f"the simulator does not support env_kwargs.{name}={value!r}")


TASKS: dict[str, type[StockTask]] = {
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
