"""A quadruped with servos trots at the velocity that a joystick asks for.

    python -m esgrad.train env=envs/joystick.py:Joystick algo=ppo

Joystick.preset.yaml has the keys for that. `env_kwargs.xml_file=./go1/scene.xml` gives it another
robot.

The robot needs a free joint on its trunk, whose x axis points forward, position actuators, a floor
at z = 0, and a keyframe in which it stands. Lengths, times and torques below are scaled by its
height and weight, so that one set of weights suits robots of any size.
"""

from typing import Any

import mujoco
import numpy as np

import esgrad

TRUNK = 1
GRAVITY = 9.81


class Joystick(esgrad.MujocoTask):
    """An action is an offset from the keyframe's pose. A command is a velocity in the trunk's
    frame: forward and to the left in m/s, and of turning in rad/s."""

    xml_file = "servo_quadruped.xml"
    keyframe = "home"
    feet = ()
    """The names of four geoms. By default they are the lowest of those that collide."""
    control_period = 0.02
    action_scale = 0.5
    commands = (1.0, 0.5, 1.0)
    """The greatest of each entry."""
    command_seconds = 5.0
    """How long a command lasts, on average."""
    noise = 1.0
    """A factor on the noise of the observations."""
    push_speed = 0.8
    push_seconds = 5.0
    randomized = True
    weights = {  # noqa: RUF012
        "velocity": 1.0,
        "turning": 0.5,
        "gait": 1.0,
        "bounce": -0.5,
        "wobble": -0.05,
        "tilt": -5.0,
        "pose": -0.05,
        "torque": -0.3,
        "action_rate": -0.01,
        "slip": -0.1,
    }
    tunable = (
        *("weights", "action_scale", "commands", "command_seconds"),
        *("noise", "push_speed", "push_seconds"),
    )

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        model, standing = self.model, mujoco.MjData(self.model)
        if "frame_skip" not in settings:
            self.frame_skip = max(1, round(self.control_period / model.opt.timestep))
        is_free = model.njnt and model.jnt_type[0] == int(mujoco.mjtJoint.mjJNT_FREE)
        if not (is_free and model.nu and (model.actuator_biasprm[:, 1] < 0).all()):
            raise esgrad.InputError(
                "Joystick needs a trunk with a free joint, and <position> servos"
            )
        mujoco.mj_resetDataKeyframe(model, standing, model.key(self.keyframe).id)
        mujoco.mj_forward(model, standing)
        self.home, self.height = standing.qpos.copy(), standing.qpos[2]
        self.home_targets = standing.actuator_length.copy()
        self.foot_geoms = [model.geom(name).id for name in self.feet] or _lowest(model, standing)
        if len(self.foot_geoms) != 4:
            raise esgrad.InputError(f"Joystick needs four feet, found {len(self.foot_geoms)}")
        places = standing.geom_xpos[self.foot_geoms]
        x, y, _ = (places - places.mean(axis=0)).T
        self.foot_phases = np.where(x * y > 0, 0.0, np.pi)  # Diagonal pairs move together.
        self.stride_rate = 0.37 * np.sqrt(GRAVITY / self.height)
        self.lift = 0.25 * self.height
        self.mass = model.body_mass.sum()

    def randomize(self, rng: np.random.Generator) -> dict[str, Any]:
        if not self.randomized:
            return {}
        model, friction = self.model, rng.uniform(0.4, 1.0)
        masses = model.body_mass * rng.uniform(0.9, 1.1, model.nbody)
        masses[TRUNK] += self.mass * rng.uniform(-0.08, 0.08)
        geoms, pairs = model.geom_friction.copy(), model.pair_friction.copy()
        geoms[[*self.foot_geoms, *np.flatnonzero(model.geom_bodyid == 0)], 0] = friction
        pairs[:, :2] = friction
        strength = rng.uniform(0.9, 1.1, (model.nu, 1))
        return {
            "body_mass": masses,
            "geom_friction": geoms,
            "pair_friction": pairs,
            "actuator_gainprm": model.actuator_gainprm * strength,
            "actuator_biasprm": model.actuator_biasprm * strength,
            "dof_damping": model.dof_damping * rng.uniform(0.8, 1.2, model.nv),
            "dof_armature": model.dof_armature * rng.uniform(1.0, 1.1, model.nv),
            "dof_frictionloss": model.dof_frictionloss * rng.uniform(0.5, 1.2, model.nv),
        }

    def reset(self, data: Any, rng: np.random.Generator) -> None:
        data.qpos, data.ctrl = self.home, self.home_targets
        data.qvel[:6] = rng.uniform(-0.3, 0.3, 6)
        memory = self.memory
        memory.command = self._new_command()
        memory.phase = rng.uniform(0, 2 * np.pi)
        memory.action = np.zeros(self.model.nu)
        memory.feet, memory.contacts = np.zeros((4, 3)), np.zeros(4, bool)

    def control(self, data: Any, action: Any) -> Any:
        is_pushed = self.rng.random() < self.dt / self.push_seconds
        data.qvel[:2] += is_pushed * self.push_speed * self.rng.uniform(-1, 1, 2)
        return self.home_targets + self.action_scale * action

    def terminated(self, data: Any) -> Any:
        return {"fell": (self._up(data)[2] < 0.5) | (data.qpos[2] < 0.4 * self.height)}

    def reward(self, data: Any, action: Any) -> Any:
        memory, velocity, spin = self.memory, self._velocity(data), data.qvel[3:6]
        velocity_error = np.linalg.norm(velocity[:2] - memory.command[:2])
        turning_error = np.abs(spin[2] - memory.command[2])
        self.info.update(velocity_error=velocity_error, turning_error=turning_error)

        feet = data.geom_xpos[self.foot_geoms]
        heights = feet[:, 2] - self.model.geom_size[self.foot_geoms, 0]
        is_moving = np.any(memory.command != 0)
        wanted = is_moving * np.maximum(np.sin(memory.phase + self.foot_phases), 0)
        sliding = np.sum(np.square((feet - memory.feet)[:, :2] / self.dt), axis=1)
        measures = {
            "velocity": np.exp(-(velocity_error**2) / 0.15),
            "turning": np.exp(-(turning_error**2) / 0.15),
            "gait": np.exp(-np.sum(np.square(heights / self.lift - wanted))),
            "bounce": data.qvel[2] ** 2,
            "wobble": np.sum(spin[:2] ** 2),
            "tilt": np.sum(self._up(data)[:2] ** 2),
            "pose": np.sum(np.square(data.qpos[7:] - self.home[7:])),
            "torque": np.sum(np.square(data.actuator_force / (self.mass * GRAVITY * self.height))),
            "action_rate": np.sum(np.square(action - memory.action)),
            "slip": np.sum(sliding * (memory.contacts & self._contacts_of_feet(data))),
        }
        terms = {name: self.weights[name] * measure for name, measure in measures.items()}
        # No step costs anything in all, or falling over early would pay.
        return terms | {"refund": np.maximum(-sum(terms.values()), 0)}

    def update(self, data: Any, action: Any) -> None:
        memory = self.memory
        is_due = self.rng.random() < self.dt / self.command_seconds
        memory.command = np.where(is_due, self._new_command(), memory.command)
        memory.phase = (memory.phase + 2 * np.pi * self.stride_rate * self.dt) % (2 * np.pi)
        memory.action = action
        memory.feet, memory.contacts = data.geom_xpos[self.foot_geoms], self._contacts_of_feet(data)

    def observe(self, data: Any) -> Any:
        memory = self.memory
        sensed = [
            (self._velocity(data), 0.1),
            (data.qvel[3:6], 0.2),
            (self._up(data), 0.05),
            (data.qpos[7:] - self.home[7:], 0.03),
            (data.qvel[6:], 1.5),
        ]
        noisy = [x + self.noise * self.rng.uniform(-most, most, len(x)) for x, most in sensed]
        clock = np.sin(memory.phase), np.cos(memory.phase)
        return np.hstack([*noisy, memory.action, memory.command, *clock])

    def _new_command(self) -> Any:
        """Each entry is 0 a fifth of the time."""
        return self.rng.uniform(-1, 1, 3) * self.commands * (self.rng.random(3) > 0.2)

    def _velocity(self, data: Any) -> Any:
        return data.qvel[:3] @ data.body(TRUNK).xmat.reshape(3, 3)

    def _up(self, data: Any) -> Any:
        """The world's z axis in the trunk's frame."""
        return data.body(TRUNK).xmat[6:]

    def _contacts_of_feet(self, data: Any) -> Any:
        return np.stack([self.touching(data, foot) for foot in self.foot_geoms])


def _lowest(model: Any, data: Any) -> list[int]:
    """The lowest geom that collides, in each of the four bodies that reach down farthest."""
    collides = (model.geom_contype | model.geom_conaffinity) > 0
    collides[[*model.pair_geom1, *model.pair_geom2]] = True
    lowest: dict[int, int] = {}
    for geom in np.argsort(data.geom_xpos[:, 2]).tolist():
        if collides[geom] and model.geom_bodyid[geom]:
            lowest.setdefault(model.body_weldid[model.geom_bodyid[geom]], geom)
    return sorted([*lowest.values()][:4])
