"""Where everything lies in the state. A record is a run of rows, and a field an offset into it."""


class _Record:
    """Hands out consecutive rows."""

    def __init__(self) -> None:
        self.rows = 0

    def field(self, rows: int = 1) -> int:
        self.rows += rows
        return self.rows - rows


# A point of contact.
_point = _Record()
PRESENT = _point.field()
FEATURE = _point.field()  # Names the point from one step to the next.
NORMAL_IMPULSE = _point.field()  # The impulse so far along the normal,
TANGENT_IMPULSE = _point.field()  # and along the tangent.
ON_LIMB = _point.field(2)  # In the limb's frame.
ON_GROUND = _point.field(2)
NORMAL_LEVER = _point.field()  # The torque of a unit impulse.
TANGENT_LEVER = _point.field()
NORMAL_MASS = _point.field()  # The impulse that changes the point's speed by one.
TANGENT_MASS = _point.field()
POINT_ROWS = _point.rows

# A contact between one limb and one edge.
_contact = _Record()
FIRST = _contact.field(POINT_ROWS)
SECOND = _contact.field(POINT_ROWS)
POINT_COUNT = _contact.field()  # One cell for all lanes: how many points some lane needs solved.
GROUND_IS_REFERENCE = (
    _contact.field()
)  # Whether the normal is the edge's, or else a face's of the limb.
AXIS = _contact.field(2)  # The normal, in the frame of its owner.
NORMAL = _contact.field(2)  # The normal in the world, from ground to limb.
COUPLING = _contact.field()  # The speed that a unit impulse at one point gives the other.
PAIR_MASS = _contact.field(2)  # The second row of the inverse of the points' 2 × 2 matrix.
CONTACT_ROWS = _contact.rows
MAX_CONTACTS = 4  # A limb lying flat spans no more edges.

# A body. The hull has only the fields before CONTACTS.
_body = _Record()
POSITION = _body.field(2)  # Of the centre of mass.
ANGLE = _body.field()
ROTATION = _body.field(2)  # The angle's cosine and sine.
VELOCITY = _body.field(2)  # convergence.py takes this and the next field as one run.
SPIN = _body.field()
START_POSITION = _body.field(2)  # The body sweeps from here to POSITION
START_ANGLE = _body.field()
TIME_LEFT = _body.field()  # in this many seconds.
IMPACT_TIME = _body.field()  # The share of the sweep before it hits the ground, or 1.
IMPACT_EDGE = _body.field()
IMPACTS = _body.field()  # How many it has had in this step.
TOUCHING = _body.field()  # Bit i is set if it touches edge TOUCHING_FROM + i.
TOUCHING_FROM = _body.field()
GROUNDED = _body.field()  # What a foot reports.
INVERSE_MASS = _body.field()
INVERSE_INERTIA = _body.field()
HALF_WIDTH = _body.field()
CONTACT_COUNT = _body.field()  # One cell for all lanes, like POINTS_DUE.
CONTACTS = _body.field(MAX_CONTACTS * CONTACT_ROWS)
BODY_ROWS = _body.rows

# A joint.
_joint = _Record()
PARENT_ANCHOR = _joint.field(2)  # From the parent's centre of mass and in its frame.
REST_ANGLE = _joint.field()
LOWER = _joint.field()
UPPER = _joint.field()
LIMIT_SIGN = (
    _joint.field()
)  # The sign of the torque that a limit may apply: 1 lower, −1 upper, 0 none.
MOTOR_SPEED = _joint.field()
MAX_MOTOR_IMPULSE = _joint.field()  # The most impulse that the motor may spend in this step.
ANCHOR_IMPULSE = _joint.field(2)  # convergence.py takes this and the next two as one run.
MOTOR_IMPULSE = _joint.field()
LIMIT_IMPULSE = _joint.field()
PARENT_ARM = _joint.field(2)
CHILD_ARM = _joint.field(2)
ANCHOR_MASS = _joint.field(3)  # A symmetric matrix: xx, xy, yy.
MOTOR_MASS = _joint.field()
LIMIT_RANGE = _joint.field(2)  # The least and the most impulse at the limit.
LIMIT_MASS = _joint.field()  # With the anchors held together.
LIMIT_COUPLING = _joint.field(2)  # What the anchor gives up for a unit impulse at the limit.
JOINT_ROWS = _joint.rows

VERTICES = 200

_state = _Record()
HULL = _state.field(CONTACTS)
LIMBS = _state.field(4 * BODY_ROWS)
LEFT_THIGH, LEFT_SHIN, RIGHT_THIGH, RIGHT_SHIN = range(LIMBS, _state.rows, BODY_ROWS)
JOINTS = _state.field(4 * JOINT_ROWS)
LEFT_HIP, LEFT_KNEE, RIGHT_HIP, RIGHT_KNEE = range(JOINTS, _state.rows, JOINT_ROWS)
PREVIOUS = _state.field(_state.rows)  # This far on from a row above is its value an iteration ago.
AGE = _state.field()  # Steps since the reset.
HULL_GAP = _state.field()  # To the ground, as the last step left it.
IMPACT_LIMB = _state.field(BODY_ROWS)  # A copy of the limb whose impact is being resolved.
WARM_START = _state.field(2 * MAX_CONTACTS * 3)  # The last step's features and impulses.
GROUND = _state.field(VERTICES)  # The height of each vertex.
ROWS = _state.rows

BODIES = HULL, LEFT_THIGH, LEFT_SHIN, RIGHT_THIGH, RIGHT_SHIN
