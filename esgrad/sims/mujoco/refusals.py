"""Gathers every reason why a model cannot be simulated, so that the user hears them at once."""

from typing import Any

import mujoco
from mujoco import mjtObj

from esgrad.sims.errors import UnsupportedError

MAX_NAMES = 8
"""Of the elements that share a reason."""

KINDS = {
    "body": mjtObj.mjOBJ_BODY,
    "joint": mjtObj.mjOBJ_JOINT,
    "geom": mjtObj.mjOBJ_GEOM,
    "pair": mjtObj.mjOBJ_PAIR,
    "actuator": mjtObj.mjOBJ_ACTUATOR,
    "tendon": mjtObj.mjOBJ_TENDON,
    "equality": mjtObj.mjOBJ_EQUALITY,
    "flex": mjtObj.mjOBJ_FLEX,
}

Element = tuple[str, int]
"""One of `KINDS`, and MuJoCo's number for it."""


class Refusals:
    def __init__(self, mj: Any) -> None:
        self._mj = mj
        self._found: dict[tuple[str, str], set[Element]] = {}

    def require(self, condition: Any, feature: str, remedy: str = "", *elements: Element) -> None:
        """Unless `condition` holds, notes that `elements` use `feature`, and the edit to make."""
        if not condition:
            self._found.setdefault((feature, remedy), set()).update(elements)

    def forbid(self, kind: str, uses: Any, feature: str, remedy: str = "") -> None:
        """The same, given a boolean for each element of a kind."""
        elements = [(kind, number) for number, each in enumerate(uses) if each]
        self.require(not elements, feature, remedy, *elements)

    def raise_any(self) -> None:
        lines = [self._line(*reason, sorted(found)) for reason, found in self._found.items()]
        if lines:
            reasons = f" {lines[0]}" if len(lines) == 1 else "\n  - ".join([":", *lines])
            raise UnsupportedError(f"the simulator does not support{reasons}")

    def _line(self, feature: str, remedy: str, elements: list[Element]) -> str:
        names = ", ".join(self._name(*element) for element in elements[:MAX_NAMES])
        if len(elements) > MAX_NAMES:
            names += f" and {len(elements) - MAX_NAMES} more"
        return feature + (f" ({names})" if names else "") + (f": {remedy}" if remedy else "")

    def _name(self, kind: str, number: int) -> str:
        mj = self._mj
        if name := mujoco.mj_id2name(mj, KINDS[kind], number):
            return f"{kind} {name!r}"
        if kind == "pair":
            geoms = (self._name("geom", side[number]) for side in (mj.pair_geom1, mj.pair_geom2))
            return f"the pair of {' and '.join(geoms)}"
        if kind in ("joint", "geom"):
            bodies = mj.jnt_bodyid if kind == "joint" else mj.geom_bodyid
            return f"{kind} {number} in {self._name('body', bodies[number])}"
        return f"{kind} {number}"
