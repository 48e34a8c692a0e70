"""Every parameter, declared once. ROS descriptors, checks and the reference derive from here.

Each class is a section: what one job reads. A function names the smallest section that serves it,
and mypy keeps it to that. `Config` is all of them at once. An empty list or text means "not set".
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from koopman_reach_safe.parameters.declaring import Group

# A ground robot aims to park within this share of its tolerances, which leaves room for noise.
PARKING_SHARE = 0.4
# The parameters that describe obstacles.
SHAPES = 'unsafe_balls', 'unsafe_boxes'
# Those that bound what a robot may do on terrain.
LIMITS = 'max_roll', 'max_pitch', 'max_step'
# Nav2's limits on x, y and θ. A value of this size sets none.
VELOCITY_LIMITS, NO_LIMIT = ('min_velocity', 'max_velocity', 'max_accel'), 100.0
# The values of `sim_dynamics` that are planar.
GROUND_ROBOTS = 'unicycle', 'holonomic', 'husky_like', 'jackal_like', 'car_like'
# The type, the base and the multiplier of the speed filter in Nav2's sample: black is 0%.
SPEED_SCALE = 1.0, 100.0, -1.0
NAV2_ACTIONS = 'navigate_to_pose', 'navigate_through_poses', 'follow_path', 'compute_path_to_pose'
# In rad: 15° and 20°. Wheels on soil still hold there.
_LEAN_LIMITS = 0.26, 0.35

_GROUPS = [
    Group(name) for name in ('Files', 'Messages', 'Model', 'Problem', 'Control', 'Simulator')
]
_files, _messages, _model, _problem, _control, _simulator = _GROUPS


def is_topic(source: str) -> bool:
    """Tell a topic's name from that of a file, which has a suffix."""
    return bool(re.fullmatch(r'[\w/]+', source))


@dataclass(frozen=True)
class SystemConfig:
    """The kind of system."""

    system: str = _model(
        'planar',
        '`planar`: a ground robot (x, y, yaw) that behaves alike everywhere. '
        '`field`: any control-affine system of up to four states.',
        choices=('planar', 'field'),
    )


@dataclass(frozen=True)
class TerrainConfig:
    """The heights of the ground."""

    elevation: str = _files(
        '',
        'Planar: heights of the ground, as a YAML file, a raster such as a GeoTIFF, or a GridMap '
        'topic. It needs no `map`.',
        is_path=True,
        may_be_topic=True,
        serves='planar',
    )


@dataclass(frozen=True)
class MapConfig(TerrainConfig):
    """The map files."""

    map: str = _files('', 'Map YAML file. A map on the topic replaces it.', is_path=True)
    keepout_mask: str = _files(
        '', 'Map YAML file whose occupied cells the whole robot stays out of.', is_path=True
    )
    speed_mask: str = _files(
        '',
        "Planar: map YAML file of slow zones, read as Nav2's speed filter reads it. A mask on its "
        'topics replaces it.',
        is_path=True,
        serves='planar',
    )
    speed_mask_scale: tuple[float, ...] = _files(
        SPEED_SCALE,
        "That file's `type`, `base` and `multiplier`, as Nav2's filter info server has them.",
        float,
        serves='planar',
    )
    map_frame: str = _messages('map', 'Frame of a map or a mask that is read from a file.')


@dataclass(frozen=True)
class MessageConfig(SystemConfig):
    """Where the state and the command are, in a bag or on the wire."""

    state_topic: str = _messages('', 'Topic of the state. Not set: by type in a bag, else `odom`.')
    command_topic: str = _messages(
        '', 'Topic of the command. Not set: by type in a bag, else `cmd_vel`.'
    )
    state_type: str = _messages('nav_msgs/msg/Odometry', 'Message type of the state topic.')
    command_type: str = _messages('geometry_msgs/msg/Twist', 'Message type of the command topic.')
    state_fields: tuple[str, ...] = _messages(
        (),
        'Message field of each state, such as `position[0]`. Planar: x, y and yaw, if no pose.',
        str,
    )
    command_fields: tuple[str, ...] = _messages(
        (),
        'Message field of each input, such as `linear.x`. Planar: v and ω, if no Twist.',
        str,
    )
    enable_stamped_cmd_vel: bool = _messages(False, 'Send TwistStamped instead of Twist.')
    pose_source: str = _messages(
        'auto',
        'Planar: where the pose comes from. `auto`: the controller takes TF if that has the '
        "robot's frame, and `fit` the truest pose.",
        choices=('auto', 'tf', 'topic'),
        serves='planar',
    )
    robot_base_frame: str = _messages(
        '',
        "The robot's frame in TF. Not set: the odometry's `child_frame_id`, `base_link` or "
        '`base_footprint`.',
    )
    sensor_topics: tuple[str, ...] = _messages(
        ('scan',),
        'Planar: LaserScan or PointCloud2 topics. The robot stands unless all are usable. '
        "`['']` makes it drive by the map alone.",
        str,
        serves='planar',
    )


@dataclass(frozen=True)
class BoxConfig:
    """The extent of the state space."""

    state_min: tuple[float, ...] = _model(
        (), 'Lower corner of the state space. Not set: that of the log, or of the map.', float
    )
    state_max: tuple[float, ...] = _model((), 'Upper corner of the state space.', float)


@dataclass(frozen=True)
class FitConfig(SystemConfig, BoxConfig):
    """What a fit reads."""

    estimator: str = _model(
        'coordinates',
        "Field: how the vector fields are fitted. `banded` is the paper's K.",
        choices=('coordinates', 'banded'),
        serves='field',
    )
    delay: float = _model(-1.0, 'Seconds from a command to its effect. Negative: fit it.', most=5)
    periodic_axes: tuple[int, ...] = _model(
        (),
        'Field: states, counted from 0, that wrap from `state_max` to `state_min`.',
        int,
        least=0,
        serves='field',
    )
    basis_nodes: tuple[int, ...] = _model(
        (),
        'Field: RBFs along each axis. Not set: as many as the log fills.',
        int,
        least=3,
        serves='field',
    )
    state_labels: tuple[str, ...] = _model(
        (), 'Field: name and unit of each state, for plots.', str, serves='field'
    )

    @property
    def known_delay(self) -> float | None:
        """The delay, or None if it is to be fitted."""
        return self.delay if self.delay >= 0 else None


@dataclass(frozen=True)
class GoalConfig:
    """The goal, and how near to it is near enough."""

    goal: tuple[float, ...] = _problem(
        (), 'Planar: `[x, y]` or `[x, y, yaw]`. Field: a whole state.', float
    )
    waypoints: tuple[float, ...] = _problem(
        (),
        'Planar: the x and y of each place to pass, in order, on the way to `goal`.',
        float,
        columns=('x', 'y'),
        serves='planar',
    )
    goal_radius: float = _problem(0.25, 'Radius of the target, where LQR takes over.', above=0)
    goal_tolerance: float = _control(
        0.05,
        'Distance from the goal that counts as there. The default is 0.08 for a car, and widens '
        'for a poor pose.',
        above=0,
    )
    heading_tolerance: float = _control(
        0.05, 'Planar: the same for yaw, in rad. For a car, 0.12.', above=0, serves='planar'
    )


@dataclass(frozen=True)
class CommandConfig:
    """The commands that may be sent."""

    u_min: tuple[float, ...] = _problem(
        (),
        'Least inputs. Planar: `[v, ω]`, `[v, steering angle]` or `[vx, vy, ω]`. Not set: as in '
        'the log.',
        float,
        replaces='min_velocity',
    )
    u_max: tuple[float, ...] = _problem(
        (), 'Greatest inputs. Not set: as in the log.', float, replaces='max_velocity'
    )
    control_rate: float = _control(20.0, 'Commands per second.', above=0, most=1000)
    acceleration_limit: tuple[float, ...] = _control(
        (),
        'Greatest change of each input per second. Not set, if planar: what the log has shown, up '
        "to a stop in 0.4 s or in the robot's delay, 3 rad/s², and a car's steering from end to "
        'end in 0.2 s.',
        float,
        above=0,
        replaces='max_accel',
    )
    min_velocity: tuple[float, ...] = _control(
        (),
        "Planar: least `[x, y, θ]`, as in Nav2's velocity smoother. It only narrows `u_min`.",
        float,
        most=0,
        serves='planar',
    )
    max_velocity: tuple[float, ...] = _control(
        (), 'The same for `u_max`. 100 or more is no limit.', float, least=0, serves='planar'
    )
    max_accel: tuple[float, ...] = _control(
        (),
        'The same for `acceleration_limit`, whose default it replaces.',
        float,
        least=0,
        serves='planar',
    )

    @property
    def top_speed(self) -> float:
        """A ground robot's greatest linear command, which a percentage of speed refers to."""
        return max(map(abs, self.u_min[:-1] + self.u_max[:-1]), default=0.0)

    def clip(self, command: Sequence[float]) -> list[float]:
        """Saturate a command at the input bounds."""
        bounds = zip(command, self.u_min, self.u_max, strict=True)
        return [min(max(value, low), high) for value, low, high in bounds]


@dataclass(frozen=True)
class MarginConfig:
    """The distances from an obstacle that make a difference."""

    resolution: float = _problem(0.1, 'Spacing of the planning grid, in m or state units.', above=0)
    wall_distance: float = _problem(0.4, 'Clearance at which `wall_cost` has faded to 0.', above=0)
    safety_margin: float = _control(
        0.035,
        'Clearance that the safety filter keeps at rest, and more at speed. The default may widen.',
        least=0,
    )

    def planning_margin(self, spacing: Sequence[float] = ()) -> float:
        """Return the clearance of the LP's nodes: half a cell's diagonal, and twice the margin."""
        return max(math.hypot(*spacing) / 2, 2 * self.safety_margin)


@dataclass(frozen=True)
class CostConfig(MarginConfig):
    """What a drive costs."""

    state_cost: float = _problem(1.0, 'Cost per second outside the target (q).', above=0)
    input_cost: tuple[float, ...] = _problem(
        (),
        "Cost per second of each input's magnitude. Not set: 0.2 planar, 1 field.",
        float,
        least=0,
    )
    map_cost: float = _problem(
        5.0, 'Cost per second on a map value of 100, pro rata below.', least=0
    )
    wall_cost: float = _problem(4.0, 'Cost per second when touching an obstacle.', least=0)
    penalty: float = _problem(
        1e6, 'Cost of never arriving. It must far exceed the cost of any drive.', above=0, most=1e9
    )


@dataclass(frozen=True)
class WorldConfig(SystemConfig, BoxConfig, MarginConfig, TerrainConfig):
    """The unsafe set, apart from the maps."""

    robot_radius: float = _problem(
        0.22,
        'Radius in m by which obstacles are grown. The default is for a field: a ground robot '
        'needs this or `footprint`.',
        least=0,
        replaces='footprint',
    )
    footprint: str = _problem(
        '',
        'Planar: the outline as in Nav2, `"[[x, y], [x, y], ...]"`, in place of `robot_radius`.',
        is_polygon=True,
        serves='planar',
        replaces='robot_radius',
    )
    unknown_cells: str = _problem(
        'unsafe',
        'What unknown cells of a map or of `elevation` are. With `free`, a robot that has a sensor '
        'needs no map.',
        choices=('unsafe', 'free'),
    )
    max_roll: float = _problem(
        0.0,
        'Planar: roll in rad beyond which a pose is unsafe. 0: 0.26 with `elevation`, or no limit.',
        least=0,
        most=1.2,
        serves='planar',
    )
    max_pitch: float = _problem(
        0.0,
        'The same for pitch. 0: 0.35 with `elevation`, or no limit.',
        least=0,
        most=1.2,
        serves='planar',
    )
    max_step: float = _problem(
        0.0,
        "The same for a step in the ground, in m. 0: 15% of the robot's width.",
        least=0,
        serves='planar',
        needs='elevation',
    )
    position_axes: int = _problem(
        0,
        'Field: how many leading states the unsafe sets span. 0: all.',
        least=0,
        most=4,
        serves='field',
    )
    unsafe_balls: tuple[float, ...] = _problem(
        (), 'For each ball, its centre then its radius.', float
    )
    unsafe_boxes: tuple[float, ...] = _problem(
        (), 'For each box, its lower corner then its upper corner.', float
    )
    one_way_lanes: tuple[float, ...] = _problem(
        (),
        'Planar: for each lane x₁, y₁, x₂, y₂ and its width. It may be driven only from the first '
        'point towards the second, and may be crossed.',
        float,
        columns=('x1', 'y1', 'x2', 'y2', 'width'),
        serves='planar',
    )

    @property
    def lean_limits(self) -> tuple[float, float]:
        """The roll and the pitch that are in force."""
        roll, pitch = _LEAN_LIMITS if self.elevation else (math.inf, math.inf)
        return self.max_roll or roll, self.max_pitch or pitch


@dataclass(frozen=True)
class SolveConfig(GoalConfig, CommandConfig, WorldConfig, CostConfig):
    """What the LP reads."""

    headings: int = _problem(
        24,
        'Planar: headings in the planning grid. A footprint, a car or fine terrain makes it 36.',
        least=4,
        most=360,
        serves='planar',
    )
    grid_nodes: tuple[int, ...] = _problem(
        (),
        'Field: planning nodes along each axis, in place of `resolution`.',
        int,
        least=3,
        serves='field',
        replaces='resolution',
    )
    start_boxes: tuple[float, ...] = _problem(
        (), 'Boxes of positions (X₀) on which results are reported. Not set: everywhere.', float
    )
    solver: str = _problem(
        'auto',
        '`sweep`: Gauss-Seidel on the dual. `highs`: HiGHS, cold. '
        '`auto`: sweeps, which HiGHS certifies up to 50,000 states.',
        choices=('auto', 'sweep', 'highs'),
    )


@dataclass(frozen=True)
class ControlConfig(GoalConfig, CommandConfig, CostConfig):
    """What a control step reads."""

    pose_filter: float = _control(
        0.15,
        'Planar: seconds over which pose noise is averaged. 0: not at all.',
        least=0,
        most=1,
        serves='planar',
    )
    state_timeout: float = _control(
        0.5, 'Age in s at which odometry is stale, on its topic or in TF.', above=0
    )
    progress_timeout: float = _control(
        10.0,
        'Seconds without progress before a stop, and then to a retry. The default may widen.',
        above=0,
    )


@dataclass(frozen=True)
class PlantConfig(MessageConfig):
    """A simulated system."""

    sim_dynamics: str = _simulator(
        '',
        'True dynamics of a simulated scenario. Those that end in `_like` need MuJoCo.',
        choices=('', *GROUND_ROBOTS, 'integrator', 'double_integrator', 'van_der_pol'),
    )
    sim_gains: tuple[float, ...] = _simulator((), 'Factor on each input. Not set: 1.', float)
    sim_delay: float = _simulator(0.0, 'Seconds before a command starts to act.', least=0)
    sim_lag: float = _simulator(0.0, 'Time constant of the actuators, in s.', least=0)
    sim_noise: float = _simulator(0.0, 'Standard deviation of each measured state.', least=0)
    sim_start: tuple[float, ...] = _simulator((), 'State at the start.', float)
    sim_seed: int = _simulator(0, 'Seed of the noise, and of all that is drawn at random.', least=0)


@dataclass(frozen=True)
class RecordConfig(PlantConfig, MapConfig, CommandConfig, WorldConfig):
    """What a simulated recording reads."""

    record_duration: float = _simulator(120.0, 'Seconds of driving that `record` writes.', above=0)


@dataclass(frozen=True)
class ClutterConfig:
    """What surrounds a simulated ground robot, and its lidar."""

    sim_lidar: float = _simulator(
        0.0,
        'Field of view in rad of a lidar on `scan`. 0: no lidar.',
        least=0,
        most=6.284,
        serves='planar',
    )
    sim_balls: tuple[float, ...] = _simulator(
        (), 'Obstacles that the map lacks: for each, x, y and the radius.', float, serves='planar'
    )
    sim_boxes: tuple[float, ...] = _simulator(
        (), 'The same for boxes: the lower corner, then the upper corner.', float, serves='planar'
    )
    sim_walkers: tuple[float, ...] = _simulator(
        (),
        'For each walker, the x and y of two places to walk between, then the speed.',
        float,
        serves='planar',
    )
    sim_crowd: str = _simulator(
        '',
        'CSV file of pedestrians to replay, with the columns t, id, x and y.',
        is_path=True,
        serves='planar',
    )
    sim_crowd_reacts: bool = _simulator(
        False,
        "Whether they make way for each other and the robot, by ORCA. It needs the extra 'orca'.",
        serves='planar',
    )

    @property
    def has_people(self) -> bool:
        """Whether anyone walks about."""
        return bool(self.sim_walkers or self.sim_crowd)

    @property
    def has_surroundings(self) -> bool:
        """Whether any of these is set."""
        return bool(self.sim_lidar or self.sim_balls or self.sim_boxes or self.has_people)


@dataclass(frozen=True)
class Config(ClutterConfig, RecordConfig, FitConfig, SolveConfig, ControlConfig):
    """Every parameter, with those that only the nodes and the commands read."""

    bags: tuple[str, ...] = _files(
        (), 'Rosbags that the learner fits a model to.', str, is_path=True
    )
    model: str = _files(
        '', 'Model file: the learner writes it if `bags` is set, and else reads it.', is_path=True
    )
    policy: str = _files(
        '',
        'Policy file: the controller sets off by it, and the learner writes it for `goal`. With '
        'no controller running, a goal from the topic creates it, but never replaces it.',
        is_path=True,
    )
    robot_height: float = _control(
        1.8,
        'Points of a cloud that are more m above the ground are overhead.',
        above=0,
        serves='planar',
    )
    transform_timeout: float = _control(
        2.0, 'Age in s at which any other `/tf` transform is stale.', above=0
    )
    action_timeout: float = _control(
        30.0, 'Seconds of unbroken stop after which a goal that was sent lapses.', above=0
    )
    map_wait: float = _control(
        5.0, "Real seconds from the node's start in which it waits for a map on the topic.", least=0
    )
    map_timeout: float = _control(
        -1.0,
        'Seconds without news on the map topic before a stop. Negative: three intervals, once '
        'they have been regular. 0: no limit.',
    )
    nav2_actions: tuple[str, ...] = _messages(
        NAV2_ACTIONS,
        "Those of Nav2's actions that are served. Without `navigate_to_pose`, `goal_pose` is left "
        'to its other server too.',
        str,
        choices=NAV2_ACTIONS,
    )
    autostart: bool = _control(True, 'Configure and activate without a lifecycle manager.')
    sim_speed: float = _simulator(1.0, 'Simulated seconds per real second, at most.', above=0)
    runs: int = _simulator(200, 'Drives that `evaluate` makes.', least=1, most=1_000_000)


PARAMETERS = {name: declared for group in _GROUPS for name, declared in group.by_name().items()}
