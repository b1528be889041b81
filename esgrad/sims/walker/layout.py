"""Where everything lies in the state. A record is a run of rows, and a field an offset into it."""


class _Record:
    """Hands out consecutive rows."""

    def __init__(self) -> None:
        self.rows = 0

    def field(self, rows: int = 1) -> int:
        self.rows += rows
        return self.rows - rows


# One direction in which a point of contact can push: see contacts.py for the units.
_direction = _Record()
IMPULSE = _direction.field()  # So far.
MASS = _direction.field()  # The impulse that changes the point's speed by one.
LEVER = _direction.field()  # The point's speed for a unit spin.
MASS_LEVER = _direction.field()  # Their product.
SPIN_GAIN = _direction.field()  # The spin that a unit impulse gives.
DIRECTION_ROWS = _direction.rows

# A point of contact.
_point = _Record()
ALONG_NORMAL = _point.field(DIRECTION_ROWS)
ALONG_TANGENT = _point.field(DIRECTION_ROWS)
FEATURE = _point.field()  # Names the point from one step to the next.
ON_LIMB = _point.field(2)  # In the limb's frame.
ON_GROUND = _point.field(2)
OVERLAP = _point.field()  # Where the position constraints were linearised.
POINT_ROWS = _point.rows
NORMAL_IMPULSE, TANGENT_IMPULSE = ALONG_NORMAL + IMPULSE, ALONG_TANGENT + IMPULSE

# A contact between one limb and one fixture of the ground.
_contact = _Record()
FIRST = _contact.field(POINT_ROWS)
SECOND = _contact.field(POINT_ROWS)
GROUND_IS_REFERENCE = _contact.field()  # Whether the normal is the fixture's, or else the limb's.
AXIS = _contact.field(2)  # The normal, in the frame of its owner.
NORMAL = _contact.field(2)  # The normal in the world, from ground to limb.
COUPLING = _contact.field(2)  # The impulse that each point gives up for a unit one at the other.
BLOCK_MASS = _contact.field(2)  # The second point's MASS and MASS_LEVER, with the first one held.
CONTACT_ROWS = _contact.rows
MAX_CONTACTS = 6  # A limb lying flat spans no more than four edges and two boxes.

# A fixture that is near a body.
_pair = _Record()
FIXTURE = _pair.field(6)  # Its centre, rotation and half size.
NAME = _pair.field()
RANK = _pair.field()  # Higher for a newer pair. The low four bits are its slot.
PAIR_ROWS = _pair.rows
MAX_PAIRS = 12

# A body. The hull has only the fields before CONTACTS.
_body = _Record()
POSITION = _body.field(2)  # Of the centre of mass.
ANGLE = _body.field()
ROTATION = _body.field(2)  # The angle's cosine and sine.
VELOCITY = _body.field(2)  # convergence.py takes this and the next field as one run.
SPIN = _body.field()
FREE_VELOCITY = _body.field(2)  # What it would have without its joints and contacts.
INVERSE_MASS = _body.field()
INVERSE_INERTIA = _body.field()
INVERSE_GYRATION = _body.field()  # A limb's mass over its inertia.
HALF_SIZE = _body.field(2)  # Of a limb, or of a rectangle round the hull.
START_POSITION = _body.field(2)  # The body sweeps from here to POSITION
START_ANGLE = _body.field()
START_ROTATION = _body.field(2)
TIME_LEFT = _body.field()  # in this many seconds.
IMPACT_TIME = _body.field()  # The share of the sweep before it hits the ground, or 1.
IMPACTS = _body.field()  # How many it has had in this step.
GROUNDED = _body.field()  # What a foot reports.
BOUNDS = _body.field(4)  # The low and the high corner of its fattened bounding box.
PAIRS_MADE = _body.field()
PAIRED = _body.field()  # Sets of pairs, with a bit for each slot: those in use,
TOUCHING = _body.field()  # those that touch,
IMPACT_PAIR = _body.field()  # the one that it hits first,
GRAZED = _body.field()  # and those that it has only grazed since its last real impact.
PAIRS = _body.field(MAX_PAIRS * PAIR_ROWS)
POINTS = _body.field()  # Bits 2i and 2i + 1 tell whether contact i has its FIRST and SECOND point.
CONTACTS = _body.field(MAX_CONTACTS * CONTACT_ROWS)
BODY_ROWS = _body.rows

# A joint.
_joint = _Record()
PARENT_ANCHOR = _joint.field(2)  # From the parent's centre of mass and in its frame.
REST_ANGLE = _joint.field()
LOWER = _joint.field()
UPPER = _joint.field()
LIMIT_SIGN = _joint.field()  # Of the torque that a limit may apply: 1 lower, −1 upper, 0 none.
MOTOR_SPEED = _joint.field()
MOTOR_RANGE = _joint.field(2)  # The least and the most impulse that it may spend in this step.
ANCHOR_IMPULSE = _joint.field(2)  # On the child.
MOTOR_IMPULSE = _joint.field()  # convergence.py takes this and the next field as one run.
LIMIT_IMPULSE = _joint.field()
PARENT_ARM = _joint.field(2)
CHILD_ARM = _joint.field(2)
ANCHOR_MASS = _joint.field(3)  # A symmetric matrix: xx, xy, yy.
MOTOR_MASS = _joint.field()
LIMIT_RANGE = _joint.field(2)  # The least and the most impulse at the limit.
LIMIT_MASS = _joint.field()  # With the anchors held together.
LIMIT_COUPLING = _joint.field(2)  # What the anchor gives up for a unit impulse at the limit.
ANCHOR_GAP = _joint.field(2)  # The errors where the position constraints were linearised.
LIMIT_EXCESS = _joint.field()
JOINT_ROWS = _joint.rows

# One of Hardcore's boxes.
BOX_ROWS = 4
LEFT, BOTTOM, RIGHT, TOP = range(BOX_ROWS)

# The ground. The plain walker has only the fields before FIRST_BOX.
VERTICES = 200
MAX_BOXES = 44  # They come at most one to five columns, and an empty one ends the list.
_ground = _Record()
HEIGHTS = _ground.field(VERTICES)
FIRST_BOX = _ground.field(VERTICES)  # For each column, the first box that is not wholly behind it.
BOXES = _ground.field(MAX_BOXES * BOX_ROWS)  # From back to front.

_state = _Record()
DIFFICULTY = _state.field()
HULL = _state.field(CONTACTS)
LIMBS = _state.field(4 * BODY_ROWS)
LEFT_THIGH, LEFT_SHIN, RIGHT_THIGH, RIGHT_SHIN = range(LIMBS, _state.rows, BODY_ROWS)
JOINTS = _state.field(4 * JOINT_ROWS)
LEFT_HIP, LEFT_KNEE, RIGHT_HIP, RIGHT_KNEE = range(JOINTS, _state.rows, JOINT_ROWS)
PREVIOUS = _state.field(_state.rows)  # This far on from a row above is its value an iteration ago.
SLOPE = _state.field(PREVIOUS)  # And this far on, its change in an iteration a round ago.
AGE = _state.field()  # Steps since the reset.
HULL_GAP = _state.field()  # To the ground, as the last step left it.
IMPACT_LIMB = _state.field(BODY_ROWS)  # A copy of the limb whose impact is being resolved.
WARM_START = _state.field(2 * MAX_CONTACTS * 3)  # The last step's features and impulses.
SCAN = _state.field(32)  # The vertices that the lidar can reach.
GROUND = _state.field(_ground.rows)
PLAIN_ROWS, HARDCORE_ROWS = GROUND + FIRST_BOX, _state.rows

BODIES = HULL, LEFT_THIGH, LEFT_SHIN, RIGHT_THIGH, RIGHT_SHIN
