"""The real nodes with sensors: BARN in real time, the time to brake, large clouds, and memory."""

import math
import os
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import shapely
from support import barn
from support.problems import planner, simulated_model
from support.robots import box
from support.sensors import Sensor, cloud_of, floor, panel, scan_of
from support.sighted import LIDAR

from benchmarks.common import MAPS, header, memory, public_map, row, turtlebot
from benchmarks.sensors import barn_model, barn_run
from koopman_reach_safe.parameters.footprint import outline_of
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.clutter import Clutter
from koopman_reach_safe.world.shapes import Ball

START = [2.0, 2.0, 0.0]
BOUNDS = {'u_min': [0.0, -1.0], 'u_max': [0.5, 1.0]}
SHAPES = {'A disc': {'robot_radius': 0.15}, 'A footprint': {'footprint': box(0.15, 0.15, 0.3)}}


@contextmanager
def probe_with(model):
    from support.ros import Probe

    with tempfile.TemporaryDirectory() as folder, Probe(Path(folder)) as probe:
        model.save(Path(folder, 'model.npz'))
        yield probe, Path(folder, 'model.npz')


def _barn_by_nodes(world):
    from nav_msgs.msg import Odometry

    from koopman_reach_safe.nodes.plumbing.messages import planar_pose, seconds

    balls, outline = barn.cylinders(world).balls, outline_of(barn.SETTINGS['footprint'])
    plant = {'sim_dynamics': 'jackal_like', 'sim_delay': barn.jackal().plant.delay}
    scene = {'sim_start': list(barn.START), 'sim_balls': balls.ravel().tolist()}
    with probe_with(barn_model()) as (probe, model):
        truth = probe.listen('ground_truth', Odometry)
        probe.start('simulator_node', **plant, **scene, sim_lidar=LIDAR.span, **barn.SETTINGS)
        probe.start('learner_node', model=model, **barn.SETTINGS)
        probe.start('controller_node', use_sim_time=True, **barn.SETTINGS)
        probe.until(lambda: 'Waiting for a goal' in ''.join(probe.statuses['learner_node']))
        goal = probe.goal(barn.GOAL, 'odom')
        goal.pose.orientation.w = 0.0  # any heading
        probe.send('goal_pose', goal, listeners=2)
        probe.until(lambda: math.dist(planar_pose(truth[-1].pose.pose)[:2], barn.GOAL) < 0.9)
    centres, rows = shapely.multipoints(balls[:, :2]), []
    for message in truth:
        pose = planar_pose(message.pose.pose)
        gap = shapely.Polygon(outline.placed(pose)).distance(centres) - barn.CYLINDER
        rows.append((seconds(message.header.stamp), *pose[:2], gap))
    return barn.judged(world, rows)


def barn_nodes():
    """Every fifth official world, through the three nodes in real time, and without them."""
    header('World', 'Nodes', 'Time', 'Least clearance (m)', 'In one process', 'Time')
    scores = []
    for world in barn.official_worlds()[4::5]:
        real, plain = _barn_by_nodes(world), barn_run(world)[0]
        scores.append((real.score, plain.score))
        figures = f'{real.score:.3f}', f'{real.seconds:.1f} s', f'{real.clearance:.3f}'
        row(world, *figures, f'{plain.score:.3f}', f'{plain.seconds:.1f} s')
    row('Mean', *(f'{score:.3f} | |' for score in np.mean(scores, axis=0)))


@contextmanager
def _standing_on_the_depot(shape, **controller):
    """The robot is told to drive, and another learner solves without a pause."""
    from geometry_msgs.msg import Twist

    with probe_with(turtlebot()) as (probe, model):
        probe.start('learner_node', model=model, goal=MAPS['depot'][1], **BOUNDS, **shape)
        probe.start('learner_node', '-r', '__ns:=/other', model=model, **BOUNDS, **shape)
        probe.start('controller_node', progress_timeout=1e4, **controller)
        probe.send_map(public_map('depot'), listeners=4)
        probe.send_map(public_map('depot'), '/other/map', listeners=2)
        probe.stand_at(START)
        commands, numbers = [], count()
        probe.node.create_subscription(
            Twist, 'cmd_vel', lambda u: commands.append((time.perf_counter(), u.linear.x)), 100
        )
        probe.node.create_timer(
            0.2 if 'robot_radius' in shape else 2.0,
            lambda: probe.send('/other/goal_pose', probe.goal((25, 7 + next(numbers) % 2)), 10, 0),
        )
        yield probe, commands


def _times_to_brake(probe, commands, sensor, clear, blocked, trials):
    random, delays = np.random.default_rng(0), []
    for _ in range(trials):
        probe.until(lambda: len(commands) > 1 and commands[-1][1] >= max(commands[-2][1], 0.15))
        probe.spin(random.uniform(0, 0.05))
        sensor.show(blocked)
        before, sent = len(commands), time.perf_counter()
        sensor.send()
        sensor.timer.reset()
        probe.until(lambda: commands[-1][1] == 0)
        pairs = zip(commands[before - 1 :], commands[before:], strict=False)
        delays.append(next(at for (_, last), (at, new) in pairs if new < last - 0.02) - sent)
        sensor.show(clear)
    return 1e3 * np.percentile(delays, [50, 99, 100])


def time_to_brake():
    """From sending a scan with a new obstacle to hearing a lower speed, at 20 Hz."""
    header('Robot', 'Trials', 'Median', '99th percentile', 'Longest')
    walls = [(-2, -2, 8, -1.9), (-2, -2, -1.9, 8)]
    clear, blocked = (
        scan_of(boxes=walls + more, lidar=LIDAR) for more in ([], [(0.2, -1.0, 0.3, 1.0)])
    )
    for name, shape in SHAPES.items():
        with _standing_on_the_depot(shape) as (probe, commands):
            delays = _times_to_brake(probe, commands, Sensor(probe, clear), clear, blocked, 150)
        row(name, 150, *(f'{delay:.1f} ms' for delay in delays))


def large_clouds():
    """100,000 points at 10 Hz, half of them on walls, and the time between commands at 20 Hz."""
    random = np.random.default_rng(0)
    around = 5 * np.exp(1j * random.uniform(0, math.tau, 50_000))
    walls = np.column_stack([around.real, around.imag, random.uniform(0, 2.5, len(around))])
    points = np.vstack([floor(50_000), walls])
    clear, blocked = cloud_of(points), cloud_of(np.vstack([points, panel(0.2, 0, 0.1, 0.5, 1.5)]))
    with _standing_on_the_depot(SHAPES['A disc'], sensor_topics=['points']) as (probe, commands):
        sensor = Sensor(probe, clear, 'points')
        probe.until(lambda: commands and commands[-1][1] > 0)
        commands.clear()
        said = len(probe.statuses['controller_node'])
        probe.spin(30)
        gaps = 1e3 * np.diff([at for at, _ in commands])
        stops = sum('sensor' in mode for mode in probe.statuses['controller_node'][said:])
        header('Commands', 'Median gap', '99th percentile', 'Longest', 'Stops for the sensor')
        row(len(gaps), *(f'{gap:.1f} ms' for gap in np.percentile(gaps, [50, 99, 100])), stops)
        sensor.show(blocked)
        probe.until(lambda: commands[-1][1] == 0)


def _cpu_seconds(process):
    fields = Path(f'/proc/{process.pid}/stat').read_text().rpartition(')')[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf('SC_CLK_TCK')


def processor_load():
    """The controller's share of a core over 30 s of a drive on the depot, past unmapped crates."""
    from support.remote import Driven

    depot, crates = public_map('depot'), [Ball((x, 5.0 + x / 8), 0.3) for x in (6.0, 9.0, 12.0)]
    learning = {'goal': MAPS['depot'][1], **BOUNDS, **SHAPES['A footprint']}
    random = np.random.default_rng(0)
    header('Odometry', 'Share of one core', 'Driven', 'Replans')
    for rate in (20, 50):
        with probe_with(turtlebot()) as (probe, model):
            probe.start('learner_node', model=model, **learning)
            controller = probe.start('controller_node').process
            probe.send_map(depot, listeners=4)
            robot, sensor = Driven(probe, START, probe.listen(), 1 / rate), Sensor(probe, scan_of())

            def scan(robot=robot, sensor=sensor):
                sensor.show(LIDAR.scan(robot.path[-1], depot, Clutter(crates, []), random))
                sensor.send()

            sensor.timer.callback = scan
            probe.until(lambda robot=robot: math.dist(robot.path[-1][:2], START[:2]) > 0.3)
            before, said = _cpu_seconds(controller), len(probe.statuses['learner_node'])
            probe.spin(30)
            share = (_cpu_seconds(controller) - before) / 30
            solves = len(set(probe.statuses['learner_node'][said:])) - 1
            row(
                f'{rate} Hz',
                f'{share:.1%}',
                f'{math.dist(robot.path[-1][:2], START[:2]):.1f} m',
                solves,
            )


def start_up():
    """From starting the controller with a policy file to its first move. The first run compiles."""
    from support.driving import speed

    header('Robot', 'Median', 'Longest')
    for name, shape in SHAPES.items():
        solver, seconds = planner(turtlebot(), goal=MAPS['depot'][1], **BOUNDS, **shape), []
        policy = solver.solve(public_map('depot'))
        for _ in range(6):
            with probe_with(turtlebot()) as (probe, model):
                policy.save(path := model.with_name('policy.npz'))
                probe.stand_at(START)
                Sensor(probe, scan_of(boxes=[(-2, -2, 8, -1.9)], lidar=LIDAR))
                commands, began = probe.listen(), time.perf_counter()
                probe.start('controller_node', policy=path, map_wait=0.0)
                probe.until(lambda commands=commands: commands and speed(commands[-1]))
                seconds.append(time.perf_counter() - began)
        row(name, f'{np.median(seconds[1:]):.1f} s', f'{max(seconds[1:]):.1f} s')


def an_hour():
    """An hour of simulated time in the scenario `lidar`, from goal to goal: resident memory."""
    from rosgraph_msgs.msg import Clock

    config, sizes, arrivals = load_config('lidar'), [], 0
    with probe_with(simulated_model('lidar')) as (probe, model):
        ticks = probe.listen('/clock', Clock, 1)
        probe.start('simulator_node', config='lidar', sim_speed=50.0)
        learner = probe.start('learner_node', config='lidar', model=model)
        controller = probe.start('controller_node', config='lidar', use_sim_time=True)
        while not ticks or ticks[-1].clock.sec < 3600:
            probe.until_status('arrived')
            resident = (memory(node.process.pid, 'VmRSS') for node in (controller, learner))
            sizes.append((ticks[-1].clock.sec, *resident))
            arrivals, ticks[:] = arrivals + 1, ticks[-1:]
            goal = config.sim_start if arrivals % 2 else config.goal
            probe.send('goal_pose', probe.goal(goal), listeners=0)
            probe.until_status('density')
    header('Minutes', 'Controller', 'Learner')
    for first in (10, 30, 50):
        part = [size[1:] for size in sizes if first <= size[0] / 60 < first + 10]
        row(f'{first} to {first + 10}', *(f'{size:.0f} MB' for size in np.mean(part, axis=0)))
    print(f'\n{arrivals} goals were reached.')


PARTS = barn_nodes, time_to_brake, large_clouds, processor_load, start_up, an_hour
