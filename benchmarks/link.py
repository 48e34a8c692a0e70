"""The learner in another network namespace, at 20 Mbit/s with 2% of the packets lost."""

import re
import tempfile
import time
from pathlib import Path

import numpy as np
from support import yards
from support.network import apart
from support.problems import with_box

from benchmarks.common import MAPS, header, public_map, row, turtlebot, turtlebot_planner
from koopman_reach_safe.errors.stops import UNREACHABLE, is_stop
from koopman_reach_safe.parameters.loading import layered
from koopman_reach_safe.simulation.fleet import sample_starts

START, TRIALS = [3.0, 7.0, 0.0], 30
SHAPES = {'A disc': {}, 'A footprint': {'footprint': yards.SMALL_CAR}}


def _walled_in(occupancy):
    x, y, _ = START
    for left, low, right, high in (
        (-2, -2, 2, -1.9),
        (-2, 1.9, 2, 2),
        (-2, -2, -1.9, 2),
        (1.9, -2, 2, 2),
    ):
        occupancy = with_box(occupancy, x + left, y + low, x + right, y + high)
    return occupancy


def _goals(near, commands):
    """Yield the seconds from each goal to the first command. The first must fetch the map too."""
    from support.ros import inputs

    policy = turtlebot_planner('depot').solve(public_map('depot'))
    goals = sample_starts(policy, TRIALS - 1, np.random.default_rng(0), 0.7).tolist()
    for goal in (*goals, MAPS['depot'][1]):
        if commands and any(inputs(commands[-1])):
            near.halt_by_a_goal(commands)
        sent = time.perf_counter()
        near.send('goal_pose', near.goal(goal), listeners=0)
        near.until(lambda: commands and any(inputs(commands[-1])))
        yield time.perf_counter() - sent
        near.spin(0.5)


def _end_of_the_solve(far, since):
    """Return the earliest time at which the first solve since some time can have ended."""
    from koopman_reach_safe.nodes.plumbing.messages import seconds

    def first(word, after):
        said = ((seconds(x.header.stamp), x.status[0].message) for x in far.heard)
        return next(((at, text) for at, text in said if at > after and text.startswith(word)), None)

    began, _ = far.until(lambda: first('Solving', since))
    _, report = far.until(lambda: first('Solved', began))
    return began + float(re.search(r'in (\S+) s', report)[1])


def _replans(near, far):
    """Yield the seconds from the end of each solve that frees the robot to its setting off."""
    from support.remote import send_far_map

    depot, modes = public_map('depot'), near.statuses['controller_node']
    for _ in range(TRIALS):
        far(send_far_map, _walled_in(depot))
        near.until(lambda: modes[-1] == UNREACHABLE)
        sent = time.time()
        far(send_far_map, depot)
        near.until(lambda: not is_stop(modes[-1]))
        yield near.said_at['controller_node'] - far(_end_of_the_solve, sent)


def measured(folder, shape):
    from support.checks import ROBOT
    from support.remote import remote_learner, send_far_map

    learning = {'model': Path(folder, 'model.npz'), **layered(ROBOT, SHAPES[shape])}
    with remote_learner(folder, learning, {'progress_timeout': 1e3}) as (link, near, far):
        commands, figures = near.listen(), []
        near.stand_at(START)
        near.send_map(public_map('depot'))
        far(send_far_map, public_map('depot'))
        near.until_status('Waiting for a goal', 'learner_node')
        near.spin(5)
        for trials, policies in ((_goals(near, commands), 1), (_replans(near, far), 2)):
            before = link.carried.value
            figures.append((list(trials), (link.carried.value - before) / TRIALS / policies))
    return figures


def delays():
    """On the depot, 30 random goals, and 30 replans that free the robot once it is walled in."""
    header('Robot', 'From', 'Median', 'Longest', 'Traffic for a policy')
    for shape in SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            turtlebot().save(Path(folder, 'model.npz'))
            labels = 'a goal to the first command', 'a replan to its first command'
            for label, (waits, size) in zip(labels, apart(measured, folder, shape), strict=True):
                row(
                    shape,
                    label,
                    f'{np.median(waits):.2f} s',
                    f'{max(waits):.2f} s',
                    f'{size / 1e6:.2f} MB',
                )


PARTS = (delays,)
