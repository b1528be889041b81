"""Puts Gymnasium's walker where a compiled one is, to draw it."""

import math
from typing import Any

from esgrad.sims.walker import layout as at

_VIEW_BEHIND = 4.0
"""How much of the ground behind the hull is in the picture."""
_LIDAR_HIDDEN = 50
"""The rays are drawn at counts below 20, and would be those of the reset."""


def pose(env: Any, cells: Any) -> None:
    for body, row in zip((env.hull, *env.legs), at.BODIES, strict=True):
        x, y = cells[row + at.POSITION : row + at.POSITION + 2].tolist()
        angle, (across, up) = float(cells[row + at.ANGLE]), body.localCenter
        cosine, sine = math.cos(angle), math.sin(angle)
        body.transform = (x - cosine * across + sine * up, y - sine * across - cosine * up), angle
    env.scroll, env.lidar_render = env.hull.position.x - _VIEW_BEHIND, _LIDAR_HIDDEN
