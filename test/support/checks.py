"""What running nodes must do. Plain processes and launch_testing are held to the same checks."""

import math

import numpy as np
from geometry_msgs.msg import PoseArray
from nav_msgs.msg import Odometry
from std_msgs.msg import UInt8MultiArray
from support.driving import until_stopped
from support.problems import BLIND, IN_CLOSET, ROOM_GOAL, ROOM_START, room, with_box, write_map
from support.ros import inputs

from koopman_reach_safe import Policy
from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, planar_pose, seconds
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.crowd import PERSON_RADIUS
from koopman_reach_safe.simulation.recording import record
from koopman_reach_safe.world.world import World

ROBOT = {'robot_radius': 0.15, 'u_min': [0.0, -1.0], 'u_max': [0.5, 1.0]}
SIMULATOR = {
    'sim_dynamics': 'unicycle',
    'sim_start': list(ROOM_START),
    'sim_gains': [0.9, 0.9],
    'sim_delay': 0.05,
    'sim_lag': 0.05,
    'sim_speed': 10.0,
}


def nodes_that_learn_and_drive(folder):
    """Record a bag, and return each node's parameters. Only the simulator is given the map."""
    record(load_config(**SIMULATOR, **ROBOT, record_duration=60), folder / 'bag')
    files = {name: str(folder / f'{name}.npz') for name in ('model', 'policy')}
    return {
        'controller_node': {'use_sim_time': True, **BLIND},
        'learner_node': {'bags': [str(folder / 'bag')], 'solver': 'sweep', **files, **ROBOT},
        'simulator_node': {
            'map': str(write_map(folder / 'room.yaml', room())),
            **SIMULATOR,
            **ROBOT,
            'sim_speed': 4.0,  # the checks must act while the robot is on its way
        },
    }


def nodes_without_a_map(model):
    """Return each node's parameters, for the scenario `no_map` with no goal yet."""
    scene = load_config('no_map')
    told = {'unknown_cells': 'free', 'map_frame': 'odom', 'robot_radius': 0.15}
    lidar = {'sim_lidar': scene.sim_lidar, 'sim_boxes': list(scene.sim_boxes)}
    return {
        'controller_node': {'use_sim_time': True, **told},
        'learner_node': {'model': str(model), 'solver': 'sweep', 'map_wait': 0.0, **told},
        'simulator_node': SIMULATOR | told | lidar | {'sim_start': list(scene.sim_start)},
    }


class Journey:
    """The true path of the simulated robot."""

    def __init__(self, probe):
        self.probe, self._messages = probe, probe.listen('ground_truth', Odometry)

    @property
    def poses(self):
        return np.array([planar_pose(message.pose.pose) for message in self._messages])

    def until_past(self, x, direction=1):
        def is_past():
            return self._messages and direction * (self._messages[-1].pose.pose.position.x - x) > 0

        self.probe.until(is_past, f'the robot to pass x = {x}')

    def ends_untouched_at(self, goal, occupancy, since=0):
        self.probe.until_arrived(self._messages)
        poses = self.poses[since:]
        assert math.dist(poses[-1, :2], goal[:2]) < 0.06
        assert not goal[2:] or abs(wrap_angle(poses[-1, 2] - goal[2])) < 0.06
        self.is_untouched(occupancy, since)

    def is_untouched(self, occupancy, since=0, **robot):
        poses = self.poses[since:]
        clearance = World(load_config(**ROBOT | robot), 3, occupancy).clearance(poses)
        assert clearance.min() > 0, f'it touched at {poses[clearance.argmin()]}'


def check_bag_to_goal(probe, folder):
    journey, commands = Journey(probe), probe.listen()
    policies = probe.listen('policy', UInt8MultiArray, LATCHED)
    probe.until_status('Waiting for a goal', 'learner_node')
    probe.send('goal_pose', probe.goal(ROOM_GOAL), listeners=2)
    journey.ends_untouched_at(ROOM_GOAL, room())

    modes = probe.statuses['controller_node']
    assert modes.index('density') < modes.index('lqr') < modes.index('arrived')
    assert Policy.load(bytes(policies[-1].data)).world.map.same_as(room())
    assert not (folder / 'policy.npz').exists()  # a restarted controller would set off by it
    probe.until_silent(commands)
    assert inputs(commands[-1]) == (0, 0)


def check_new_goal(probe):
    """From the room's goal: set off, and be sent elsewhere on the way."""
    journey = Journey(probe)
    probe.send('goal_pose', probe.goal((1.0, 3.0, 0.0)), listeners=2)
    journey.until_past(4.3, -1)
    probe.send('goal_pose', probe.goal((5.0, 0.8, -2.0)), listeners=0)
    journey.ends_untouched_at((5.0, 0.8, -2.0), room())


def check_new_obstacle(probe):
    """From the room's right: the way below the pillar closes ahead of the robot."""
    journey, blocked = Journey(probe), with_box(room(), 2.9, 0.0, 3.1, 1.7)
    probe.send_map(room(), listeners=4)  # or the wall would wait for its publisher's discovery
    probe.send('goal_pose', probe.goal(ROOM_START), listeners=2)
    journey.until_past(4.7, -1)
    probe.send_map(blocked)
    journey.ends_untouched_at(ROOM_START, blocked)
    assert journey.poses[:, 1].max() > 2.4


def check_drive_with_no_map(probe):
    journey, scene = Journey(probe), load_config('no_map')
    probe.until(lambda: 'Waiting for a goal' in ''.join(probe.statuses['learner_node']))
    probe.send('goal_pose', probe.goal(scene.goal, 'odom'), listeners=2)
    journey.ends_untouched_at(scene.goal, None)
    walls = World(load_config(**ROBOT, unsafe_boxes=scene.sim_boxes), 3)
    assert walls.clearance(journey.poses).min() > 0
    assert not probe.node.count_publishers('/map')


def check_stops(probe):
    """For a controller that has the room's policy, and nothing else running."""
    commands = probe.listen()
    probe.stand_at(None)
    probe.until_status('nothing has come on /odom')
    faults = [
        ({'pose': None}, 'the odometry is stale'),
        ({'age': 3.0}, 'old stamps'),
        ({'pose': (math.nan, 1.0, 0.0)}, 'not finite'),
        ({'frame': 'nowhere'}, "the frame 'nowhere'"),
        ({'pose': (-9.0, 1.0, 0.0)}, 'off the grid'),
        ({'pose': (3.0, 2.0, 0.0)}, 'inside an obstacle'),
        ({'pose': IN_CLOSET}, 'the goal cannot be reached from here'),
        ({}, 'progress has ceased'),
    ]
    for fault, reason in faults:
        vars(probe).update(pose=ROOM_START, frame='map', age=0.0)
        probe.until(lambda: commands and inputs(commands[-1])[0] > 0, 'the robot to resume')
        vars(probe).update(fault)
        until_stopped(probe, commands, reason)
    probe.until_status('density')
    return [reason for _, reason in faults]


def nodes_among_people(model):
    """Return each node's parameters, for the scenario `crowd` with no goal yet."""
    scene = load_config('crowd')
    told = {'unknown_cells': 'free', 'map_frame': 'odom', 'robot_radius': scene.robot_radius}
    names = 'dynamics', 'start', 'gains', 'delay', 'lag', 'noise', 'speed', 'lidar', 'crowd'
    plant = {f'sim_{name}': getattr(scene, f'sim_{name}') for name in names}
    plant = {name: list(x) if isinstance(x, tuple) else x for name, x in plant.items()}
    return {
        'controller_node': {'use_sim_time': True, **told},
        'learner_node': {'model': str(model), 'solver': 'sweep', 'map_wait': 0.0, **told},
        'simulator_node': plant | told,
    }


def trip_among_people(probe, goal, radius, limit):
    """Send a round robot to a place. Return the seconds to rest there, and its least true gap."""
    truth = probe.listen('ground_truth', Odometry)
    crowd, commands = probe.listen('ground_truth_people', PoseArray), probe.listen()
    probe.until(lambda: 'Waiting for a goal' in ''.join(probe.statuses['learner_node']))
    order = probe.goal(goal, 'odom')
    order.pose.orientation.w = 0.0  # any heading
    probe.send('goal_pose', order, listeners=2)
    probe.until(lambda: truth and commands and any(inputs(commands[-1])))
    began = seconds(truth[-1].header.stamp)
    while (took := seconds(truth[-1].header.stamp) - began) < limit:
        probe.spin(0.05)
        if probe.statuses['controller_node'][-1] == 'arrived':
            break
    probe.spin(0.25)
    robot = {seconds(x.header.stamp): planar_pose(x.pose.pose)[:2] for x in truth}
    gaps = [
        math.dist(robot[seconds(moment.header.stamp)], planar_pose(person)[:2])
        for moment in crowd
        for person in moment.poses * (seconds(moment.header.stamp) in robot)
    ]
    is_there = took < limit and math.dist(robot[max(robot)], goal) <= 0.05
    return took if is_there else math.inf, min(gaps, default=math.inf) - radius - PERSON_RADIUS


def check_drive_among_people(probe):
    from visualization_msgs.msg import Marker, MarkerArray

    shown, scene = probe.listen('moving_obstacles', MarkerArray), load_config('crowd')
    took, gap = trip_among_people(probe, scene.goal, scene.robot_radius, 60)
    assert took < 40
    assert 0 < gap < 2
    first, *tracks, lines = max((each.markers for each in shown), key=len)
    assert first.action == Marker.DELETEALL
    assert len(tracks) >= 4
    assert {(each.type, each.header.frame_id) for each in tracks} == {(Marker.CYLINDER, 'odom')}
    ends = np.reshape([complex(at.x, at.y) for at in lines.points], (len(tracks), 2))
    assert 0.6 < np.median(abs(np.diff(ends))) / 2 < 1.5
