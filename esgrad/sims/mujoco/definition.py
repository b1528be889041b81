"""The public interface for a task on a MuJoCo model. Importing this does not load MuJoCo."""

import copy
import inspect
import sys
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from esgrad import checks
from esgrad.errors import InputError, brief, unknown

if TYPE_CHECKING:
    import gymnasium


class MujocoTask:
    """The base class for a task on your own MuJoCo model. Give the subclass as `env=`.

    Write `observe` and `reward` in NumPy. The other methods are optional. An episode starts with
    `randomize`, `reset` and `observe`. Each step calls `control`, takes `frame_skip` steps of
    physics, and calls `terminated`, `reward`, `update` and `observe`.

    The same class runs on both engines. With `engine=gymnasium`, `data` is a real `MjData`. The
    compiled engine traces the methods once, as JAX would, so they cannot branch on what they read
    from `data` or draw from `rng`: write `np.where` in place of `if`.

    Example:
        ```python
        class Walk(esgrad.MujocoTask):
            xml_file = "robot.xml"
            frame_skip = 5

            def observe(self, data):
                return np.concatenate([data.qpos[2:], data.qvel])

            def reward(self, data, action):
                return {"speed": data.qvel[0], "effort": -0.1 * np.sum(action**2)}

            def terminated(self, data):
                return data.qpos[2] < 0.25
        ```

    Args:
        **settings: New values for the attributes of the class, which is where `env_kwargs` go. A
            dict is updated, and not replaced.
    """

    xml_file: str | Path | None = None
    """The MJCF file: relative to the class's own file, or as a setting to the working folder."""
    frame_skip: int = 1
    """How many steps of physics make one step of the task."""
    horizon: int = 1000
    """Episodes are truncated after this many steps."""
    tunable: Sequence[str] = ()
    """The names of numeric attributes that may change between runs without a new compilation."""

    memory: Any
    """A namespace for what lasts from step to step. `reset` gives each entry its first value."""
    info: dict[str, Any]
    """Numbers for this step's `info`, to which the named terms of the reward are added."""
    rng: np.random.Generator
    """The episode's generator, from which any method may draw."""

    def __init_subclass__(cls) -> None:
        source = getattr(sys.modules.get(cls.__module__), "__file__", None)
        if source and isinstance(path := vars(cls).get("xml_file"), str | Path):
            cls.xml_file = Path(source).absolute().parent / Path(path).expanduser()

    def __init__(self, **settings: Any) -> None:
        members = inspect.getmembers(type(self), lambda value: not hasattr(value, "__get__"))
        known = {name: value for name, value in members if not name.startswith("_")}
        for name, value in settings.items():
            if name not in known:
                raise unknown(f"setting of {type(self).__name__},", name, known)
            if isinstance(default := known[name], Mapping):
                if not isinstance(value, Mapping):
                    raise InputError(f"{name} must be a dict like {brief(default)}, got {value!r}")
                for key in value.keys() - default.keys():
                    raise unknown(f"entry of {name},", key, default)
                value = {**default, **value}
            setattr(self, name, value)

    @cached_property
    def model(self) -> Any:
        """The `MjModel`, after `configure`. What `randomize` draws does not show in it."""
        import mujoco

        if not isinstance(self.xml_file, str | Path):
            raise InputError(f"{type(self).__name__} needs an xml_file, got {self.xml_file!r}")
        if not (path := Path(self.xml_file).expanduser().absolute()).is_file():
            raise InputError(f"xml_file: there is no file at {path}")
        spec = mujoco.MjSpec.from_file(str(path))
        self.configure(spec)
        return spec.compile()

    @property
    def dt(self) -> float:
        """The simulated seconds in one step of the task."""
        return self.frame_skip * self.model.opt.timestep

    def configure(self, spec: Any) -> None:
        """Edit the `MjSpec`, once, before it becomes `self.model`."""

    def action_bounds(self) -> Any:
        """A `(low, high)` for each entry of an action, which is clipped to them.

        By default they are the actuators' `ctrlrange`, or ±1 if `control` is the task's own.
        """
        if type(self).control is not MujocoTask.control:
            return [(-1, 1)] * self.model.nu
        limited = self.model.actuator_ctrllimited.astype(bool)
        return np.where(limited[:, None], self.model.actuator_ctrlrange, [-np.inf, np.inf])

    def randomize(self, rng: np.random.Generator) -> Mapping[str, Any]:
        """Domain randomisation: this episode's values for whole fields of the model, by name.

        The fields are `body_mass`, `geom_friction`, `pair_friction`, `actuator_gainprm`,
        `actuator_biasprm`, `dof_damping`, `dof_armature` and `dof_frictionloss`.
        """
        return {}

    def reset(self, data: Any, rng: np.random.Generator) -> None:
        """Set the first `data.qpos`, `qvel`, `ctrl` and `self.memory`, after `mj_resetData`."""

    def control(self, data: Any, action: Any) -> Any:
        """The actuators' `ctrl` for an action, `(nu,)`. By default it is the action itself.

        To push the robot, this may also change `data.qvel` or set `data.xfrc_applied`.
        """
        return action

    def terminated(self, data: Any) -> Any:
        """Whether the episode is over, or a dict of named conditions of which any ends it."""
        return False

    def reward(self, data: Any, action: Any) -> Any:
        """A number, or a dict of named terms whose sum is the reward."""
        raise NotImplementedError(f"{type(self).__name__} needs a method reward(data, action)")

    def update(self, data: Any, action: Any) -> None:
        """Bring `self.memory` up to date, after the reward and before the observation."""

    def observe(self, data: Any) -> Any:
        """The observation, as a vector."""
        raise NotImplementedError(f"{type(self).__name__} needs a method observe(data)")

    def touching(self, data: Any, geom: str | int, other: str | int | None = None) -> Any:
        """Whether `geom` is in contact with `other`, or by default with anything."""
        return self._contacts(data, geom, other)[0] > 0

    def contact_force(self, data: Any, geom: str | int, other: str | int | None = None) -> Any:
        """The normal force in newtons between `geom` and `other`, or by default anything."""
        return self._contacts(data, geom, other)[1]

    def make(self, render_mode: str | None = None) -> "gymnasium.Env":
        """A Gymnasium environment that runs a copy of this task on MuJoCo itself."""
        from gymnasium.wrappers import TimeLimit

        from esgrad.sims.mujoco.env import TaskEnv

        task = copy.copy(self)
        task.model = self.model
        task.frame_skip = checks.whole("frame_skip", self.frame_skip, least=1, most=2**31 - 1)
        horizon = checks.whole("horizon", self.horizon, least=1)
        return TimeLimit(TaskEnv(task, render_mode), horizon)

    def _contacts(self, data: Any, geom: str | int, other: str | int | None) -> Any:
        """`(2,)`: the number of contacts, and the sum of their normal forces."""
        import mujoco

        geoms = {self.model.geom(each).id for each in (geom, other) if each is not None}
        if not isinstance(data, mujoco.MjData):
            return data.contacts_of(*sorted(geoms))
        total, wrench = np.zeros(2), np.zeros(6)
        for number, pair in enumerate(data.contact.geom.tolist()):
            if geoms.issubset(pair):
                mujoco.mj_contactForce(self.model, data, number, wrench)
                total += 1, wrench[0]
        return total

    def why_ended(self, data: Any) -> str:
        """Why `terminated` is true. A warning quotes it if every episode ends at its first step."""
        code, answer = inspect.unwrap(self.terminated).__code__, self.terminated(data)
        met = [name for name in answer if answer[name]] if isinstance(answer, Mapping) else []
        return (
            f"terminated ({code.co_filename}, line {code.co_firstlineno}) gives "
            f"{' and '.join(met) or True} at qpos = {brief(data.qpos.round(3).tolist())}"
        )
