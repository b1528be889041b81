"""One step of the whole mechanism, by sequential impulses (Catto, 2005).

Velocities are made to obey the joints and contacts, the bodies move, and what error that leaves in
their positions is pushed out. Neither stage always converges, so the number of solver iterations
and the order within one are part of the physics. They are Box2D's: from the right foot to the hull
and down to the left foot, with a body's contacts after its joints for velocities, and before for
positions.
"""

from esgrad.sims.lanes import Mask, Rows, full, inline, routine
from esgrad.sims.walker import contacts, joints, positions, touch, velocities
from esgrad.sims.walker import layout as at
from esgrad.sims.walker.bodies import DT, GRAVITY, integrate
from esgrad.sims.walker.mechanism import JOINTS
from esgrad.sims.walker.plane import from_angle, load, store


@inline
def advance(state: Rows, live: Mask, hardcore: bool) -> None:
    _prepare(state, live, hardcore)
    velocities.solve(state, live)
    for body in at.BODIES:
        integrate(state + body, full(state, DT))
    positions.solve(state, live)
    for body in at.BODIES:
        store(state + body + at.ROTATION, from_angle(state[body + at.ANGLE]))
    state[at.AGE] += 1.0


@routine
def _prepare(state: Rows, live: Mask, hardcore: bool) -> None:
    for body in at.BODIES:
        state[body + at.VELOCITY + 1] -= GRAVITY * DT
        store(state + body + at.FREE_VELOCITY, load(state + body + at.VELOCITY))
    for number in range(4):
        limb, warm_start = state + (at.LIMBS + number * at.BODY_ROWS), state + at.WARM_START
        saved = touch.save_impulses(limb, warm_start, live)
        touch.detect(limb, full(state, 0), live, hardcore)
        contacts.prepare(limb, touch.points_in(limb, live), warm_start, saved)
    for joint, parent, child in JOINTS:
        joints.prepare(state + joint, state + parent, state + child)
