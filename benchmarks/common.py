"""Timing, tables, and the problems that several benchmarks share."""

import logging
import multiprocessing
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import NamedTuple

from support.problems import PUBLIC_MAPS, SHARED_DATA, TURTLEBOT, planner

from koopman_reach_safe.learning.fitting import fit_bags
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.recording import record
from koopman_reach_safe.world.map_file import load_map

MAPS = PUBLIC_MAPS | {'warehouse': ('warehouse/warehouse.yaml', (0.0, 0.0))}
# In s. Work that takes longer than this is not warmed up or repeated: neither would show.
SLOW = 5.0


class Measured(NamedTuple):
    """The median time in s, the process's peak memory in MB, and what the work returned."""

    seconds: float
    megabytes: float
    result: object

    def __str__(self):
        return f'{self.seconds:.3g} s, {self.megabytes:,.0f} MB'


def row(*cells):
    print('| ' + ' | '.join(map(str, cells)) + ' |', flush=True)


def header(*cells):
    row(*cells)
    print('|' + '---|' * len(cells))


def on_both_cores(work, jobs, chunk=1):
    with multiprocessing.get_context('fork').Pool(2) as pool:
        return pool.map(work, jobs, chunk)


def memory(process='self', kind='VmHWM'):
    lines = Path(f'/proc/{process}/status').read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(kind)) * 1024 / 1e6


def timed(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def _measure_here(prepare, arguments, repeats):
    logging.disable(logging.WARNING)
    work = prepare(*arguments)
    seconds, result = timed(work)
    if seconds < SLOW:
        seconds = statistics.median(timed(work)[0] for _ in range(repeats))
    return Measured(seconds, memory(), result)


def measure(prepare, *arguments, repeats=5):
    """Time the function that `prepare` returns, in a fresh process for its memory's sake."""
    with ProcessPoolExecutor(1, multiprocessing.get_context('spawn')) as pool:
        return pool.submit(_measure_here, prepare, arguments, repeats).result()


@cache
def turtlebot():
    return fit_bags(load_config(bags=[SHARED_DATA / 'bags' / 'tb3_train']))


@cache
def public_map(name):
    return load_map(SHARED_DATA / 'maps' / MAPS[name][0])


def turtlebot_planner(name, **parameters):
    return planner(turtlebot(), goal=MAPS[name][1], solver='auto', **TURTLEBOT | parameters)


@cache
def scenario_model(scenario, estimator='coordinates', **parameters):
    """Record a scenario as a bag, and fit that."""
    with tempfile.TemporaryDirectory() as folder:
        config = load_config(
            scenario, bags=[Path(folder, 'bag')], estimator=estimator, **parameters
        )
        record(config, Path(folder, 'bag'))
        return fit_bags(config)
