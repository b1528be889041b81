"""`MjData` for a task that is being traced."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import mujoco
import numpy as np

from esgrad.sims.mujoco.frames import Frames, Read
from esgrad.sims.mujoco.sensors import sensor_data
from esgrad.sims.tracing.arrays import Traced, TraceError

_READINGS = (
    *("qacc", "qfrc_actuator", "qfrc_constraint", "actuator_force"),
    *("xpos", "xmat", "subtree_com", "cinert", "cvel", "cfrc_ext"),
)
_PLACES = {
    "xquat": ("xbody", "quaternion"),
    "xipos": ("body", "position"),
    "ximat": ("body", "rotation"),
    "site_xpos": ("site", "position"),
    "site_xmat": ("site", "rotation"),
    "geom_xpos": ("geom", "position"),
    "geom_xmat": ("geom", "rotation"),
}
_PREFIXES = {"site": "site_", "geom": "geom_", "actuator": "actuator_"}


class TracedData:
    """Stands in for `MjData`. `given` has the fields that are not derived, and `writable` names
    those of them that the task may set."""

    _model: Any
    _read: Read
    _sense: Read

    def __init__(
        self, model: Any, given: dict[str, Any], writable: str, read: Read, sense: Read
    ) -> None:
        """`read` gives the physics' readings, and `sense` those that the sensors saw."""
        vars(self).update(_model=model, _read=read, _sense=sense)
        for name, values in given.items():
            vars(self)[name] = array = Traced(values).copy()
            array.items.flags.writeable = name in writable.split()

    def __getattr__(self, name: str) -> Any:
        if name in ("body", "joint", "site", "geom", "actuator", "sensor"):
            return lambda key: _Element(self._part, name, getattr(self._model, name)(key))
        if name in _READINGS:
            values = self._read(name, getattr(self._real, name).shape)
        elif name in _PLACES:
            kind, part = _PLACES[name]
            count = len(getattr(self._real, name))
            frames = (self._frames.of(kind, number) for number in range(count))
            values = np.array([getattr(frame, part).ravel() for frame in frames], object)
        elif name == "sensordata":
            values = np.hstack([self._sensor(number) for number in range(self._model.nsensor)])
        else:
            known = [key for key in (*vars(self), *_READINGS, *_PLACES) if key[0] != "_"]
            raise TraceError(
                f"data.{name} cannot be traced. There are {', '.join(dict.fromkeys(known))}, "
                "sensordata, self.touching(data, geom) and self.contact_force(data, geom)"
            )
        vars(self)[name] = array = Traced(values)
        array.items.flags.writeable = False
        return array

    def __setattr__(self, name: str, values: Any) -> None:
        getattr(self, name)[...] = values

    def contacts_of(self, *geoms: int) -> Traced:
        return Traced(self._read(("contacts", *geoms), (2,)))

    @cached_property
    def _real(self) -> Any:
        return mujoco.MjData(self._model)

    @cached_property
    def _frames(self) -> Frames:
        return Frames(self._model, self._read)

    def _sensor(self, number: int) -> np.ndarray:
        return sensor_data(self._model, number, self._sense)

    def _part(self, kind: str, number: int, name: str) -> Traced:
        """The part of a field that belongs to one element."""
        if (kind, name) == ("sensor", "data"):
            return Traced(self._sensor(number))
        shape = getattr(getattr(self._real, kind)(number), name).shape
        field = getattr(self, name if name == "ctrl" else _PREFIXES.get(kind, "") + name)
        if kind == "joint":
            number = (self._model.jnt_qposadr if name == "qpos" else self._model.jnt_dofadr)[number]
        return field[number] if field.ndim > 1 else field[number : number + shape[0]]


class _Element:
    """What `data.body(name)` and its like give."""

    def __init__(self, part: Callable[[str, int, str], Traced], kind: str, element: Any) -> None:
        vars(self).update(_part=part, _kind=kind, id=element.id, name=element.name)

    def __getattr__(self, name: str) -> Any:
        return self._part(self._kind, self.id, name)

    def __setattr__(self, name: str, values: Any) -> None:
        getattr(self, name)[...] = values
