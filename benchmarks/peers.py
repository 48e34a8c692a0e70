"""A car's whole policy beside OMPL's planners for one start. It needs g++, and OMPL 1.7.

Set OMPL_PREFIX to where that is, such as a conda environment with ompl, eigen and libboost-headers.
"""

import math
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from support import robots
from support.problems import planner

from benchmarks.common import header, public_map, row
from benchmarks.planning import small_car
from koopman_reach_safe.geometry.pose import wrap_angle
from koopman_reach_safe.simulation.drive import REACHED, Trial, drive
from koopman_reach_safe.simulation.fleet import sample_starts

# EIT* is left out, as it overran its time here without an answer.
PLANNERS = (
    'RRT*',
    'Informed RRT*',
    'Lazy PRM*',
    'BIT*',
    'ABIT*',
    'AIT*',
    'AnytimePathShortening',
)
QUERIES, WITHIN, PATIENCE = 20, 1.05, 1.0


def _built(folder):
    prefix, program = Path(os.environ.get('OMPL_PREFIX', '/usr')), Path(folder, 'ompl_car')
    include = prefix / 'include'
    headers = [f'-I{each}' for each in (include, include / 'eigen3', *include.glob('ompl-*'))]
    libraries = f'-L{prefix}/lib', f'-Wl,-rpath,{prefix}/lib', '-lompl', '-pthread'
    source = Path(__file__).with_name('ompl_car.cpp')
    subprocess.run(
        ['g++', '-std=c++17', '-O3', *headers, source, *libraries, '-o', program], check=True
    )
    return program


def _problem(policy, start, radius):
    """OMPL gets our own distances and discs for nothing, and keeps the guard's margin."""
    body, (x, y, _) = policy.world.body, policy.world.map.origin
    distances, spacing = body._obstacles.distances, policy.world._lethal.spacing
    discs = np.add(body._discs, (0, 0, policy.config.safety_margin))
    ends = [(pose[0] - x, pose[1] - y, wrap_angle(pose[2])) for pose in (start, policy.config.goal)]
    parts = radius, ends, len(discs), discs, spacing, distances.shape, distances
    return ' '.join(f'{number:.7g}' for part in parts for number in np.ravel(part).tolist())


def _seconds_to(length, name, program, problem, seed):
    command = [program, name, str(seed), str(PATIENCE), str(length)]
    try:
        done = subprocess.run(
            command, input=problem, capture_output=True, text=True, timeout=PATIENCE + 1
        )
    except subprocess.TimeoutExpired:  # some overrun their time by far
        return math.inf
    seconds, found = map(float, done.stdout.split() or (math.inf, math.inf))
    return seconds if found <= length else math.inf


def ompl():
    """20 random pairs of poses on the depot. Our path is the one that MuJoCo's car drives."""
    robot = small_car()
    solver = planner(robots.learn(robot), footprint=robot.footprint, goal=(15, 7.5, 1))
    depot, random, times = public_map('depot'), np.random.default_rng(16), []
    poses = sample_starts(solver.solve(depot), 2 * QUERIES, random, 0.2).tolist()
    with tempfile.TemporaryDirectory() as folder:
        program = _built(folder)
        for seed, (start, goal) in enumerate(zip(poses[::2], poses[1::2], strict=True), 1):
            policy = solver.solve(depot, goal=tuple(goal))
            done = drive(policy, Trial(start, robot.plant, seed, traced=True))
            if done.outcome != REACHED:
                raise RuntimeError(f'query {seed}: {done.outcome}')
            length = WITHIN * np.hypot(*np.diff(done.trace[:, 1:3], axis=0).T).sum()
            problem = _problem(policy, start, robot.least_radius)
            theirs = [_seconds_to(length, name, program, problem, seed) for name in PLANNERS]
            times.append([policy.summary['solve_s'], *theirs])
    times = np.array(times)
    header('Planner', 'Median', 'Slower than our solve in', f'Not there after {PATIENCE:g} s')
    row('Ours, for every start', f'{np.median(times[:, 0]):.2f} s', '', '')
    for name, own in zip(PLANNERS, times.T[1:], strict=True):
        row(name, f'{np.median(own):.3f} s', (own > times[:, 0]).sum(), np.isinf(own).sum())


PARTS = (ompl,)
