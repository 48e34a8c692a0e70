"""The nodes on the depot, at 100 Hz, on the same cores as a learner that solves."""

import multiprocessing
import signal
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numba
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
from koopman_reach_safe.control.command import Command
from koopman_reach_safe.simulation.fleet import sample_starts
from koopman_reach_safe.simulation.plant import Plant

START = [2.0, 2.0, 0.0]
STEPS, PERIOD = 1500, 0.01


def _solve_for_ever():
    while True:
        turtlebot_planner('depot').solve(public_map('depot'))


def _spin(seconds):
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass


def _with_waits(wait, step):
    for _ in range(STEPS):
        step()
        wait(PERIOD)


def _from_a_timer(step):
    from support.ros import Probe

    with tempfile.TemporaryDirectory() as folder, Probe(Path(folder)) as probe:
        probe.node.create_timer(PERIOD, step)
        probe.spin(STEPS * PERIOD)


class _Idle:
    """The least that a step can be: it takes and returns arrays, and calls one empty kernel."""

    def __init__(self, policy):
        self._kernel = numba.njit(lambda state: (0.0 * state[0], 0.0))
        self.step(0.0, START)

    def step(self, t, state):
        return Command(np.array(self._kernel(np.asarray(state, float))), 'idle')


def _step_times(policy, kind, pace):
    controller, times = kind(policy), []
    plant = Plant(unicycle((0.92, 0.88), noise=0.005), START)

    def step():
        seconds, command = timed(partial(controller.step, plant.time, plant.measure()))
        times.append(seconds)
        plant.send(command.u.tolist())
        plant.run(PERIOD)

    pace(step)
    return times


def step_time():
    """`Controller.step` every 10 ms for 15 s of a drive, beside one cold solve after another."""
    policy = turtlebot_planner('depot').solve(public_map('depot'))
    solver = multiprocessing.get_context('fork').Process(target=_solve_for_ever, daemon=True)
    solver.start()
    paces = {
        'No wait': (Controller, partial(_with_waits, lambda _: None)),
        'Busy wait': (Controller, partial(_with_waits, _spin)),
        'An rclpy timer': (Controller, _from_a_timer),
        'An rclpy timer, and a step that does nothing': (_Idle, _from_a_timer),
    }
    # In turns, as the machine's speed drifts.
    rounds = [[_step_times(policy, *pace) for pace in paces.values()] for _ in range(3)]
    solver.kill()
    header('Between steps', 'Median', '99th percentile', 'Medians of the three rounds')
    for label, times in zip(paces, zip(*rounds, strict=True), strict=True):
        row(
            label,
            *(f'{1e6 * value:.0f} µs' for value in np.percentile(np.concatenate(times), [50, 99])),
            ', '.join(f'{1e6 * np.median(each):.0f}' for each in times),
        )


@contextmanager
def _running(**learning):
    from support.checks import ROBOT
    from support.problems import BLIND
    from support.ros import Probe

    with tempfile.TemporaryDirectory() as folder, Probe(Path(folder)) as probe:
        turtlebot().save(Path(folder, 'model.npz'))
        learner = probe.start('learner_node', model=Path(folder, 'model.npz'), **ROBOT | learning)
        controller = probe.start(
            'controller_node',
            control_rate=100.0,
            enable_stamped_cmd_vel=True,
            progress_timeout=1e3,
            **BLIND,
        )
        probe.send_map(public_map('depot'), listeners=4)
        yield probe, learner, controller


def command_gaps():
    """The time between commands, over 20 s of a simulated drive."""
    from geometry_msgs.msg import TwistStamped
    from support.checks import ROBOT
    from support.remote import Driven

    from koopman_reach_safe.nodes.plumbing.messages import seconds

    with _running(goal=MAPS['depot'][1]) as (probe, *_):
        commands = probe.listen('cmd_vel', TwistStamped)
        plant = Driven(probe, START, commands).plant
        probe.until_status('density')
        depot, model = public_map('depot'), probe.folder / 'model.npz'
        other = probe.start('learner_node', '-r', '__ns:=/other', model=model, **ROBOT)
        probe.send_map(depot, '/other/map', listeners=2)
        probe.until(lambda: 'Waiting for a goal' in other.output)

        def new_goal(count):
            probe.send('/other/goal_pose', probe.goal((25.0, 7.5 - count % 2)), listeners=0)

        def new_costmap(count):
            probe.send_map(with_box(depot, 22, 6, 23, 9, 20 + 20 * (count % 2)))

        header('The learner', 'Commands', 'Median gap', '99th percentile', 'Longest')
        for label, change, period in (
            ('solves without a pause', new_goal, 0.5),
            ('sends a new policy every 2 s', new_costmap, 2.0),
            ('sends a new policy every 0.5 s', new_costmap, 0.5),
        ):
            commands.clear()
            plant.state = START
            for count in range(round(20 / period)):
                change(count)
                probe.spin(period)
            gaps = 1e3 * np.diff([seconds(command.header.stamp) for command in commands])
            row(label, len(gaps), *(f'{gap:.1f} ms' for gap in np.percentile(gaps, [50, 99, 100])))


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
            probe.halt_by_a_goal(commands)
            sent = time.perf_counter()
            probe.send('goal_pose', probe.goal(goal), listeners=0)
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
