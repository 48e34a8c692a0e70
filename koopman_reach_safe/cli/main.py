"""The command line. It imports a command only to run it, so that --help answers at once."""

import argparse
import atexit
import gc
import json
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import TextIO

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.files.installed import manual_page
from koopman_reach_safe.numerics.threads import keep_blas_to_one_thread

_SCENARIOS = (
    'diff_drive, rover, husky_like, jackal_like, long_robot, car_like, lidar, no_map, crowd, '
    'patrol, offroad_2d, van_der_pol, integrator_3d, double_integrator, or a parameter file'
)
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog='koopman-reach-safe',
        description='Learn a robot from a rosbag, and drive it to a goal without contact.',
    )
    commands = parser.add_subparsers(dest='command', required=True, metavar='COMMAND')

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=f'{summary.capitalize()}.',
            epilog=f'{manual_page("parameters")} lists the parameters.',
            formatter_class=argparse.RawDescriptionHelpFormatter,  # which leaves the path whole
        )
        sub.add_argument(
            '-p',
            dest='assignments',
            action='append',
            default=[],
            metavar='NAME:=VALUE',
            help='set a parameter',
        )
        sub.add_argument('--json', action='store_true', help='print the result alone, as JSON')
        return sub

    demo = command('demo', 'record, learn and drive a scenario with the three nodes')
    demo.add_argument(
        'config', nargs='?', default='diff_drive', metavar='SCENARIO', help=_SCENARIOS
    )
    demo.add_argument('-o', '--output', default='demo_output', metavar='DIR', help='where to write')

    record = command('record', 'drive a simulated scenario at random, into a rosbag')
    record.add_argument('config', metavar='SCENARIO', help=_SCENARIOS)
    record.add_argument('-o', '--output', required=True, metavar='BAG', help='a new folder')

    fit = command('fit', 'learn a model from rosbags')
    fit.add_argument('bags', nargs='+', metavar='BAG', help='a folder, or a single file')
    fit.add_argument('--config', metavar='C', help=f'{_SCENARIOS}; without it, a planar robot')
    fit.add_argument('-o', '--output', required=True, metavar='MODEL.npz', help='the file to write')

    solve = command('solve', 'compute the policy for a model, a map and a goal')
    solve.add_argument('model', metavar='MODEL.npz', help="from 'fit'")
    solve.add_argument('--config', metavar='C', help=_SCENARIOS)
    solve.add_argument('--map', metavar='MAP.yaml', help="a map as Nav2's map server reads it")
    solve.add_argument(
        '--goal', nargs='+', metavar='X', help='X Y [YAW] or a whole state, apart by spaces'
    )
    solve.add_argument(
        '--through',
        dest='waypoints',
        action='append',
        nargs='+',
        metavar='X',
        help='X Y of a place to pass before the goal; repeat it for a route',
    )
    solve.add_argument(
        '-o', '--output', required=True, metavar='POLICY.npz', help='the file to write'
    )

    evaluate = command('evaluate', 'drive a policy from many starts in simulation')
    evaluate.add_argument('policy', metavar='POLICY.npz', help="from 'solve'")
    evaluate.add_argument(
        '--config',
        metavar='C',
        help="a scenario's true dynamics, or another map or robot, to judge by",
    )
    evaluate.add_argument('--report', metavar='FILE.html', help='write a page with the evidence')
    return parser


def _say(text: str, stream: TextIO) -> None:
    """Print, to a reader such as `head` that may have gone."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        # Or Python would flush what is left at its exit, and fail there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    options = _parser().parse_args(arguments)
    keep_blas_to_one_thread()
    # Python would look through all that the imports make, again and again, and once more at exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    for level in (logging.INFO, logging.WARNING):
        logging.addLevelName(level, {logging.INFO: 'note', logging.WARNING: 'warning'}[level])
    logging.basicConfig(format='%(levelname)s: %(message)s')
    logging.getLogger('koopman_reach_safe').setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that clean-ups run
    try:
        result = import_module(f'{__package__}.{options.command}').run(options)
    except ReachSafeError as error:
        _say(f'error: {error}', sys.stderr)
        return 1
    except KeyboardInterrupt:
        _say('Interrupted.', sys.stderr)
        os._exit(130)  # a normal shutdown would wait for HiGHS, if that still runs
    _say('\n'.join(result.lines), sys.stderr if options.json else sys.stdout)
    if options.json:
        _say(json.dumps(result.figures), sys.stdout)
    return 0 if result.succeeded else 1
