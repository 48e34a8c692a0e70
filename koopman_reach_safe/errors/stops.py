"""Every reason for which the controller stops. Troubleshooting explains each, as a test checks."""

STOP = 'stop: '

# The pose
STALE = STOP + 'the odometry is stale'
NEVER_HEARD = STALE + ': nothing has come on {topic}'
OLD_STAMPS = STALE + ': it arrives with old stamps, so check the clocks and use_sim_time'
AWAITING_TF = STOP + 'listening for TF'
NOT_IN_TF = STOP + "TF has no moving frame '{frame}'"
NO_FILTERED_POSE = STOP + (
    "TF does not lead to '{frame}', and {topic} may be raw wheel odometry: start the EKF, or set "
    "'pose_source' to topic"
)
NO_FRAME = STOP + 'the pose on {topic} has no frame_id'
NO_TRANSFORM = STOP + "no transform leads from the frame '{source}' to '{target}'"
STALE_TRANSFORM = STOP + "the transform from '{source}' to '{target}' is stale"
NO_TF_TYPE = STOP + "the frame '{source}' is not '{target}', and tf2_msgs is not installed"
NO_SUCH_FIELD = STOP + 'the state cannot be read: {error}'
NOT_FINITE = STOP + 'the state is not finite'
POSE_JUMPED = STOP + 'the pose has jumped, and the robot may not be where it says'
CLOCK_STANDS = STOP + 'the clock stands still'
CLOCK_SET_BACK = STOP + 'the clock has been set back'

# The map
AWAITING_MAP = STOP + 'listening for a map'
AWAITING_WORLD = STOP + 'taking in the map'
_SEND_WHOLE = ': set always_send_full_costmap to true'
NO_GRID = STOP + 'costmap updates come on {topic}, but no whole grid' + _SEND_WHOLE
OUTDATED_GRID = STOP + 'the costmap on {topic} may lack updates that were missed' + _SEND_WHOLE
FROZEN_MAP = STOP + 'the costmap on {topic} has stopped updating, or has never begun'
UNUSABLE_GRID = STOP + 'the grid on {topic} cannot be used: {error}'
UNPLACED_MASK = STOP + 'the keep-out mask cannot be placed: {error}'
UNUSABLE_ZONES = STOP + 'the speed mask cannot be used: {error}'
NO_TERRAIN = STOP + 'no usable GridMap has come on {topic}'
UNPLACED_TERRAIN = STOP + 'the terrain cannot be placed: {error}'

# The sensors
AWAITING_SENSOR = STOP + 'listening for a sensor'
ABSENT_SENSOR = STOP + (
    "no sensor publishes on {topic}: start it, correct 'sensor_topics', or set that to [''] to "
    'drive by the map alone'
)
SILENT_SENSOR = STOP + 'the sensor on {topic} has fallen silent'
UNUSABLE_SENSOR = STOP + 'the sensor on {topic} cannot be used: {error}'
NO_SENSOR = STOP + 'there is neither a map nor a sensor'

# The drive
OFF_GRID = STOP + 'the state is off the grid'
IN_CONTACT = STOP + 'the robot is inside an obstacle'
TOO_STEEP = STOP + 'the terrain here is too steep or uneven for the robot'
LEANING = STOP + 'the measured roll or pitch is past its limit'
UNREACHABLE = STOP + 'the goal cannot be reached from here'
BARRED = UNREACHABLE + ', because of the {lanes}'
BLOCKED = STOP + 'an obstacle is in the way'
GIVING_WAY = STOP + 'something moves close by'
NO_PROGRESS = STOP + 'progress has ceased'
FROZEN_POSE = NO_PROGRESS + ': the pose has frozen, although the robot was told to move'
UNSTABILISABLE = STOP + 'no feedback can hold the model at the goal'

# The goal
NO_POLICY = STOP + 'there is no valid policy: {error}'
NO_GOAL = NO_POLICY.format(error="set 'policy', or send a goal to a learner")
NO_LEARNER = NO_POLICY.format(error='no learner is running to solve for a new goal')
AWAITING_POLICY = STOP + 'waiting for the policy of the new goal'
AWAITING_DETOUR = STOP + 'waiting for a way back to the path'
AWAITING_TILES = STOP + 'waiting for the policy of this place'
SILENT_LEARNER = STOP + 'the policy has not come, and the learner has fallen silent'
REFUSED = STOP + 'the route or path was refused: {error}'
CANCELLED = STOP + 'the goal was cancelled'
LAPSED = STOP + 'the goal has lapsed after action_timeout, as {cause}'
DISPLACED = STOP + 'the robot has been moved off its goal'
INACTIVE = STOP + 'the controller is inactive'
ENDING = STOP + 'the controller is ending'


def cause(reason: str) -> str:
    """Return a reason without its prefix, to stand in another sentence."""
    return reason.removeprefix(STOP)


def is_stop(mode: str) -> bool:
    """Tell whether a controller's mode is a reason to stop."""
    return mode.startswith(STOP)


def shuts_in(mode: str) -> bool:
    """Tell whether a mode says that the robot finds no way on."""
    return mode in (UNREACHABLE, BLOCKED, NO_PROGRESS)


def is_barred(mode: str) -> bool:
    """Tell whether a mode blames a rule of the site, which no waiting can change."""
    return mode.startswith(BARRED.partition('{')[0])


def with_cause(words: str) -> str:
    """Undo `cause`, for one of these reasons that has travelled in an error."""
    return STOP + words
