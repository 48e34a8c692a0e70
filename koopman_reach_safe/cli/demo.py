"""The command `demo`."""

import logging
from argparse import Namespace
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import numpy as np

from koopman_reach_safe.cli.common import Result, settings_of
from koopman_reach_safe.control.command import ARRIVED
from koopman_reach_safe.files.writing import write_atomically
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.nodes.harness.processes import (
    NodeProcess,
    isolate_dds,
    node_command,
    simulated_sensors,
)
from koopman_reach_safe.nodes.main import require_ros
from koopman_reach_safe.numerics.arrays import Floats, as_places
from koopman_reach_safe.parameters.config import Config
from koopman_reach_safe.parameters.loading import Settings, config_of
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.report.animation import Moment, drive_animation
from koopman_reach_safe.report.figures import drive_picture
from koopman_reach_safe.simulation.clutter import (
    COLLISION,
    Clutter,
    crowd_of,
    distances,
    true_world,
)
from koopman_reach_safe.simulation.crowd import PERSON_RADIUS
from koopman_reach_safe.simulation.drive import describe_lean, has_leaned
from koopman_reach_safe.simulation.recording import record
from koopman_reach_safe.simulation.rules import SKIPPED, broken_rule, passes

_log = logging.getLogger(__name__)

_NODES = ('simulator_node', 'learner_node', 'controller_node')
_WRITTEN: tuple[str, ...] = ('bag', 'model.npz', 'policy.npz', 'drive.png', 'drive.gif')
_WRITTEN += tuple(f'{name}.log' for name in _NODES)


def _unused_folder(asked: Path) -> Path:
    """Return the folder, or a new one inside it if it holds an earlier run."""
    folders = (asked / f'run_{number}' if number > 1 else asked for number in count(1))
    return next(path for path in folders if not any((path / name).exists() for name in _WRITTEN))


def _drive(settings: Settings, folder: Path) -> tuple[Floats, Floats, str, list[Moment]]:
    from koopman_reach_safe.nodes.harness.observer import watch_drive  # it needs rclpy

    isolate_dds()
    own: dict[str, Settings] = {
        'simulator_node': {},
        'learner_node': {
            'bags': [str(folder / 'bag')],
            'model': folder / 'model.npz',
            'policy': folder / 'policy.npz',
        },
        'controller_node': {'policy': '', 'use_sim_time': True} | simulated_sensors(settings),
    }
    with ExitStack() as running:
        nodes = {}

        def start(name: str) -> None:
            command = node_command(name, settings | own[name] | {'autostart': True})
            nodes[name] = NodeProcess(command, folder / f'{name}.log')
            running.callback(nodes[name].stop)

        start('simulator_node')
        start('learner_node')
        return watch_drive(Config(**settings), nodes, lambda: start('controller_node'))


def run(options: Namespace) -> Result:
    """Go from a recording to the goal, with each node in a process of its own."""
    settings: Settings = {'sim_speed': 10.0} | settings_of(options)
    config, folder = config_of(settings), _unused_folder(Path(options.output).expanduser())
    KINDS[config.system].check_size(settings)
    require_ros()
    world = true_world(config, config, len(config.sim_start), config)
    crowd_of(config, world, config.sim_start)  # so that a fault in its file is named at once
    runs = ', in short runs with gaps between them' if KINDS[config.system].run_steps else ''
    _log.info('Recording %g s of random driving%s.', config.record_duration, runs)
    record(config, folder / 'bag')
    _log.info('Starting the simulator, the learner and the controller.')
    states, attitudes, mode, moments = _drive(settings, folder)

    policy = Policy.load(folder / 'policy.npz')
    clearance = float(world.level.clearance(states).min())
    distance = float(policy.distance_to_goal(states[-1:])[0])
    # Only the simulator knows where the walkers were.
    is_reported = COLLISION in (folder / 'simulator_node.log').read_text(errors='replace')
    arrived, collided = mode.endswith(ARRIVED), clearance <= 0 or is_reported
    for moment in moments:
        gaps = distances(world, moment.pose, as_places(moment.people)) - PERSON_RADIUS
        clearance = float(gaps.min(initial=clearance))
    outcome = 'Collided' if collided else 'Arrived untouched' if arrived else f'Not there ({mode})'
    lean = np.abs(attitudes).max(axis=0).tolist()
    leaned = has_leaned(world, lean)
    outcome = 'Leaned past a limit' if leaned and not collided else outcome
    skipped = arrived and len(passes(policy, states[:, :2])) < policy.route.left
    times = np.arange(len(states)) / config.control_rate
    broken = SKIPPED if skipped else broken_rule(policy, policy.world, times, states)
    outcome = f'It {broken}' if broken and not (collided or leaned) else outcome
    write_atomically(
        folder / 'drive.png', drive_picture(policy, states, outcome, Clutter.of(config))
    )
    lines = [
        *policy.model.evidence.summary,
        f'{outcome}: {distance:.3f} from the goal, with a least clearance of {clearance:.3f}.',
        *describe_lean(world, lean),
        f'The picture is {folder / "drive.png"}, beside the bag, model, policy and logs.',
    ]
    figures = {
        'arrived': arrived,
        'collided': collided,
        'distance_to_goal': distance,
        'least_clearance': clearance if np.isfinite(clearance) else None,
        'picture': str(folder / 'drive.png'),
    }
    if moments:
        write_atomically(folder / 'drive.gif', drive_animation(policy, moments, Clutter.of(config)))
        lines.append(f'{folder / "drive.gif"} shows the crowd, and what the robot predicted.')
        figures['animation'] = str(folder / 'drive.gif')
    if world.ground:
        figures |= {'worst_roll': lean[0], 'worst_pitch': lean[1]}
    return Result(lines, figures, arrived and not (collided or leaned or broken))
