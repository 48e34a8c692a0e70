"""Many drives: where they start, and running them on every core."""

from __future__ import annotations

import multiprocessing
import os
import signal
import warnings
from collections.abc import Sequence

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.progress_bar import progress_bar
from koopman_reach_safe.simulation.drive import Drive, Trial, drive
from koopman_reach_safe.world.shapes import read_boxes
from koopman_reach_safe.world.world import World

# Forked workers inherit the job, so that a large policy is never pickled.
_job: list[tuple[Policy, Sequence[Trial], World | None]] = []


def sample_starts(
    policy: Policy,
    count: int,
    generator: np.random.Generator,
    clearance: float,
    judge: World | None = None,
) -> Floats:
    """Draw states (count, n) evenly from X₀, where the policy claims to reach the goal.

    Each has more than some clearance, in the policy's world and in that which judges contact.
    """
    grid, world = policy.grid, policy.world
    boxes = read_boxes(policy.config.start_boxes, world.axes, 'start_boxes')
    volumes = np.array([np.prod(np.subtract(high, low) + 1e-9) for low, high in boxes])
    found = np.empty((0, grid.ndim))
    for _ in range(200):
        states = generator.uniform(grid.lower, grid.upper, (20 * count + 1000, grid.ndim))
        if boxes:
            chosen = np.array(boxes)[
                generator.choice(len(boxes), len(states), p=volumes / volumes.sum())
            ]
            states[:, : world.axes] = generator.uniform(chosen[:, 0], chosen[:, 1])
        fit = policy.can_arrive(states) & (world.clearance(states) > clearance)
        fit &= (judge or world).clearance(states) > clearance
        fit &= policy.distance_to_goal(states) > policy.config.goal_radius
        found = np.concatenate([found, states[fit]])
        if len(found) >= count:
            return found[:count]
    raise ReachSafeError(
        'Almost no state outside the target can reach the goal. Solve again with a smaller '
        "'robot_radius' or 'resolution', or another goal."
    )


def _cores() -> int:
    if hasattr(os, 'sched_getaffinity'):  # macOS has none
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _leave_signals_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _drive_one(number: int) -> Drive:
    policy, trials, world = _job[0]
    return drive(policy, trials[number], world)


def drive_all(policy: Policy, trials: Sequence[Trial], world: World | None = None) -> list[Drive]:
    """Run each trial. The results do not depend on the number of cores."""
    _job[:] = [(policy, trials, world)]
    drives = []
    with warnings.catch_warnings():
        # Forking beside threads is safe here: the workers compute, and take no locks.
        warnings.simplefilter('ignore', DeprecationWarning)
        workers = min(_cores(), len(trials))
        pool = multiprocessing.get_context('fork').Pool(workers, _leave_signals_to_the_parent)
    with pool, progress_bar('Driving', len(trials), 'runs') as bar:
        for finished in pool.imap(_drive_one, range(len(trials)), chunksize=2):
            drives.append(finished)
            bar.update()
    _job.clear()
    return drives
