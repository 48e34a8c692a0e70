"""The nodes on the depot, at 100 Hz, on the same cores as a learner that solves."""

import multiprocessing
import signal
import tempfile
import time
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path

import numpy as np
from support.problems import unicycle, with_box

from benchmarks.common import (
    MAPS,
    header,
    memory,
    public_map,
    row,
    timed,
    turtlebot,
    turtlebot_planner,
)
from koopman_reach_safe import Controller
from koopman_reach_safe.simulation.fleet import sample_starts
from koopman_reach_safe.simulation.plant import Plant

START = [2.0, 2.0, 0.0]


def _solve_for_ever():
    while True:
        turtlebot_planner('depot').solve(public_map('depot'))


def step_time():
    """`Controller.step` every 10 ms for 30 s of a drive, beside one cold solve after another."""
    controller = Controller(turtlebot_planner('depot').solve(public_map('depot')))
    plant, times = Plant(unicycle((0.92, 0.88), noise=0.005), START), []
    solver = multiprocessing.get_context('fork').Process(target=_solve_for_ever, daemon=True)
    solver.start()
    for _ in range(3000):
        state = plant.measure()
        seconds, command = timed(lambda: controller.step(plant.time, state))  # noqa: B023
        times.append(1e6 * seconds)
        plant.send(command.u.tolist())
        plant.run(0.01)
        time.sleep(0.01)
    solver.kill()
    header('Median', '99th percentile')
    row(*(f'{value:.0f} µs' for value in np.percentile(times, [50, 99])))


@contextmanager
def _running(**learning):
    from support.checks import ROBOT
    from support.ros import Probe

    with tempfile.TemporaryDirectory() as folder, Probe(Path(folder)) as probe:
        turtlebot().save(Path(folder, 'model.npz'))
        learner = probe.start('learner_node', model=Path(folder, 'model.npz'), **ROBOT | learning)
        controller = probe.start(
            'controller_node', control_rate=100.0, enable_stamped_cmd_vel=True, progress_timeout=1e3
        )
        probe.send_map(public_map('depot'), listeners=4)
        yield probe, learner, controller


def command_gaps():
    """30 s of a simulated drive, while costmaps that change everywhere keep the learner busy."""
    from geometry_msgs.msg import TwistStamped
    from support.checks import SIMULATOR

    from koopman_reach_safe.nodes.messages import seconds

    with _running(goal=MAPS['depot'][1]) as (probe, learner, _):
        # Its /clock is not used, so the stamps of the commands are real time.
        real_time = {
            'sim_start': START,
            'sim_speed': 1.0,
            'control_rate': 50.0,
            'enable_stamped_cmd_vel': True,
        }
        probe.start('simulator_node', **SIMULATOR | real_time, state_topic='simulated')
        _restamp(probe)
        probe.until_status('density')
        commands, depot = probe.listen('cmd_vel', TwistStamped), public_map('depot')
        for value, _ in zip(cycle((20, 40)), range(60)):
            probe.send_map(with_box(depot, 22, 6, 23, 9, value))
            probe.spin(0.5)
        gaps = 1e3 * np.diff([seconds(command.header.stamp) for command in commands])
        header('Commands', 'Policies', 'Median gap', '99th percentile', 'Longest')
        row(
            len(commands),
            learner.output.count('Solved'),
            *(f'{gap:.1f} ms' for gap in np.percentile(gaps, [50, 99, 100])),
        )


def _restamp(probe):
    """Pass the simulator's odometry on, stamped with real time."""
    from nav_msgs.msg import Odometry

    def forward(message):
        message.header.stamp = probe.node.get_clock().now().to_msg()
        probe.publisher('odom', Odometry).publish(message)

    probe.node.create_subscription(Odometry, 'simulated', forward, 1)


def goals():
    """100 random goals: from `goal_pose` to the first command towards it, and resident memory."""
    from geometry_msgs.msg import TwistStamped
    from support.ros import inputs

    policy = turtlebot_planner('depot').solve(public_map('depot'))
    with _running() as (probe, learner, controller):
        commands, waits, sizes = probe.listen('cmd_vel', TwistStamped), [], []
        probe.stand_at(START)
        probe.until_status('Waiting for a goal', 'learner_node')
        probe.send('goal_pose', probe.goal(MAPS['depot'][1]), listeners=2)
        probe.until_status('density')
        for goal in sample_starts(policy, 100, np.random.default_rng(0), 0.3).tolist():
            sent = time.perf_counter()
            probe.send('goal_pose', probe.goal(goal), listeners=0)
            probe.until_status('waiting for the policy')
            probe.until_more(commands)
            probe.until(lambda: any(inputs(commands[-1])))
            waits.append(time.perf_counter() - sent)
            sizes.append([memory(node.process.pid, 'VmRSS') for node in (controller, learner)])
        early, late = (np.mean(part, axis=0) for part in (sizes[10:30], sizes[80:]))
        header('Median wait', 'Longest', 'Controller, goals 11–30 and 81–100', 'Learner')
        row(
            f'{np.median(waits):.2f} s',
            f'{max(waits):.2f} s',
            *(f'{a:.0f} and {b:.0f} MB' for a, b in zip(early, late, strict=True)),
        )


def ctrl_c():
    """From SIGINT to the learner's exit, in the middle of a solve."""
    header('Solver', 'Time', 'Exit status')
    for solver, resolution, wait in (
        ('sweep', 0.03, 1.0),
        ('highs', 0.25, 0.5),
        ('highs', 0.25, 8.0),
    ):
        with _running(goal=MAPS['depot'][1], solver=solver, resolution=resolution) as (
            probe,
            learner,
            _,
        ):
            probe.until_status('Solving', 'learner_node')
            probe.spin(wait)
            seconds, status = timed(lambda: learner.stop(signal.SIGINT))
            row(f'`{solver}`, {wait:g} s in', f'{seconds:.2f} s', status)


PARTS = step_time, command_gaps, goals, ctrl_c
