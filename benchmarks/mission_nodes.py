"""Missions through the real nodes, in real time: a goal that walks, routes, and huge paths."""

import time
from contextlib import contextmanager

import numpy as np
from support import missions
from support.problems import BLIND, SHARED_DATA, planar_model, planner

from benchmarks.common import MAPS, header, public_map, row
from benchmarks.missions import REACH, ROOM, SEED, learned
from benchmarks.sensor_nodes import probe_with
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.replanning.paths import planned_path
from koopman_reach_safe.world.world import World

# The corners of a walk round the depot, which begins at the last.
WALK = [(12.0, 1.3), (28.5, 1.5), (26.5, 12.0), (12.0, 13.5), (3.0, 11.0), (4.0, 3.0, 0.0)]
# In m/s, Hz and s. The robot sets off this far behind the goal.
PACE, RATE, DURATION, HEAD_START = 1.0, 10, 300, 0.5


@contextmanager
def _on_the_depot(name, start):
    from nav_msgs.msg import Odometry

    (_, model, size), scene = learned(name), load_config(name)
    plant = {f'sim_{key}': getattr(scene, f'sim_{key}') for key in ('dynamics', 'delay', 'noise')}
    with probe_with(model) as (probe, file):
        truth, depot = (
            probe.listen('ground_truth', Odometry),
            SHARED_DATA / 'maps' / MAPS['depot'][0],
        )
        probe.start('simulator_node', **plant, **size, sim_start=list(start), map=depot)
        probe.start('learner_node', model=file, use_sim_time=True, **size)
        probe.start('controller_node', use_sim_time=True, **size, **BLIND)
        probe.until(lambda: 'Waiting for a goal' in ''.join(probe.statuses['learner_node']))
        probe.spin(10.0)  # the controller loads its kernels
        yield probe, truth


def _trace_of(truth):
    from koopman_reach_safe.nodes.plumbing.messages import planar_pose, seconds

    return np.array([(seconds(x.header.stamp), *planar_pose(x.pose.pose)) for x in truth])


def _least_clearance(name, trace):
    world = World(load_config(**learned(name)[2]), 3, public_map('depot'))
    return f'{world.clearance(trace[:, 1:]).min():.2f} m'


def _walk():
    """Return a way round the depot, as a person of 0.4 m in radius would take it."""
    walker = planner(planar_model(high=(1.0, 1.0)), robot_radius=0.4)
    policy = missions.solve_whole(walker, public_map('depot'), missions.route_through(WALK))
    return Course(planned_path(policy, WALK[-1]))


def walking_goal():
    """A goal walks round the depot at 1 m/s for five minutes, and is sent at 10 Hz."""
    from geometry_msgs.msg import PoseStamped

    header('Robot', 'Median distance', 'Greatest', 'Within 2 m', 'Least clearance', 'Stops')
    walk = _walk()
    for name in ('jackal_like', 'car_like'):
        with _on_the_depot(name, WALK[-1]) as (probe, truth):
            goals, gaps = probe.publisher('goal_pose', PoseStamped), []
            probe.until(lambda goals=goals: goals.get_subscription_count() >= 2)
            began, since = time.monotonic(), len(probe.statuses['controller_node'])
            for tick in range(RATE * DURATION):
                along = HEAD_START + PACE * tick / RATE
                here, ahead = walk.at([along % walk.length, (along + 0.3) % walk.length])
                goals.publish(probe.goal((here.real, here.imag, float(np.angle(ahead - here)))))
                gaps.append(abs(complex(*_trace_of(truth[-1:])[0, 1:3]) - here))
                probe.spin(began + (tick + 1) / RATE - time.monotonic())
            modes = probe.statuses['controller_node'][since:]
        stops = sum(x.startswith('stop') for x in modes[modes.index('density') :])
        row(
            f'`{name}`',
            f'{np.median(gaps):.2f} m',
            f'{max(gaps):.2f} m',
            f'{np.mean(np.array(gaps) <= 2):.1%} of the time',
            _least_clearance(name, _trace_of(truth)),
            stops,
        )


def route():
    """One route of ten poses for each robot, by the action."""
    from support.navigator import Navigator

    header('Robot', 'To the first move', 'Time', 'Halts', 'Least clearance')
    for number, name in enumerate(missions.NAMES):
        random = np.random.default_rng([SEED, number, 0])
        start, *poses = missions.open_poses(public_map('depot'), REACH[name] + ROOM, 11, random)
        with _on_the_depot(name, start) as (probe, truth):
            navigator = Navigator(probe)
            handle, first = navigator.through(poses), len(truth)
            navigator.result(handle)
        trace = _trace_of(truth[first:])
        moved = np.argmax(np.abs(trace[:, 1:] - trace[0, 1:]).max(axis=1) > 0.02)
        last = np.flatnonzero(np.linalg.norm(trace[:, 1:3] - poses[-1][:2], axis=1) > 1.0)[-1]
        halts, times = (
            missions.halts(trace[:last], learned(name)[1].pivot),
            trace[:, 0] - trace[0, 0],
        )
        row(
            f'`{name}`',
            f'{times[moved]:.1f} s',
            f'{times[-1]:.0f} s',
            len(halts),
            _least_clearance(name, trace),
        )


def huge_path():
    """A path past the limit comes while the robot drives: the wait, and gaps in the commands."""
    from geometry_msgs.msg import Twist
    from nav_msgs.msg import Path
    from support.navigator import Navigator

    header('Poses', 'To the refusal', 'Longest gap between commands')
    with _on_the_depot('husky_like', WALK[-1]) as (probe, _):
        navigator, commands = Navigator(probe), []
        # By the time of sending, as this process is busy with the path itself.
        probe.node.create_subscription(
            Twist, 'cmd_vel', lambda _, info: commands.append(1e-9 * info['source_timestamp']), 1000
        )
        for size in (60_000, 300_000):
            path = Path(poses=[probe.goal((4.0, 3.0))] * size)
            navigator.follow([(4.0, 3.0, 0.0), (4.0, 9.2, 0.0), (27.0, 9.2, 0.0)])
            probe.until_more(navigator.feedback, 2)
            began, since = time.monotonic(), len(commands)
            navigator.refusal(navigator.follow_message(path))
            took = time.monotonic() - began
            probe.until_silent(commands)
            row(f'{size:,}', f'{took:.1f} s', f'{np.diff(commands[since:]).max():.2f} s')


PARTS = walking_goal, route, huge_path
