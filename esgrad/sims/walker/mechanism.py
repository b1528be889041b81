"""How the joints link the bodies, and which contact points the solver has to visit."""

from esgrad.sims.lanes import Mask, Rows, inline
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.touch import points_in

Joint = tuple[int, int, int]
"""Where a joint, its parent and its child are."""
RIGHT_KNEE = at.RIGHT_KNEE, at.RIGHT_THIGH, at.RIGHT_SHIN
RIGHT_HIP = at.RIGHT_HIP, at.HULL, at.RIGHT_THIGH
LEFT_HIP = at.LEFT_HIP, at.HULL, at.LEFT_THIGH
LEFT_KNEE = at.LEFT_KNEE, at.LEFT_THIGH, at.LEFT_SHIN
JOINTS = RIGHT_KNEE, RIGHT_HIP, LEFT_HIP, LEFT_KNEE

Points = tuple[int, int, int, int]
"""The `points_in` the left thigh and shin, and the right thigh and shin."""


@inline
def points_of(state: Rows, lanes: Mask) -> Points:
    return (
        points_in(state + at.LEFT_THIGH, lanes),
        points_in(state + at.LEFT_SHIN, lanes),
        points_in(state + at.RIGHT_THIGH, lanes),
        points_in(state + at.RIGHT_SHIN, lanes),
    )
