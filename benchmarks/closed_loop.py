"""Arrivals and cost against true dynamics."""

from collections import Counter

import numpy as np
from scipy import ndimage
from support.problems import PUBLIC_MAPS, unicycle

from benchmarks.common import header, public_map, row, scenario_model, turtlebot_planner
from koopman_reach_safe import solve
from koopman_reach_safe.simulation.drive import Trial
from koopman_reach_safe.simulation.fleet import drive_all
from koopman_reach_safe.simulation.plant import scenario_plant
from koopman_reach_safe.world.shapes import read_boxes

CLEAR = 0.3


def starts_in_x0(policy, count):
    """Draw from the start boxes, without asking the policy whether it can arrive from there."""
    random, axes = np.random.default_rng(0), policy.world.axes
    boxes = np.array(read_boxes(policy.config.start_boxes, axes, ''))
    chosen = boxes[random.integers(len(boxes), size=3 * count)]
    states = np.pad(
        random.uniform(chosen[:, 0], chosen[:, 1]), ((0, 0), (0, policy.grid.ndim - axes))
    )
    return states[policy.world.clearance(states) > CLEAR][:count]


def tally(drives):
    outcomes = Counter(done.outcome for done in drives)
    least = min(done.least_clearance for done in drives)
    return f'{outcomes["reached"]:,} of {len(drives):,}', outcomes['collided'], f'{least:.3f}'


def drives_from(policy, starts, plant, **trial):
    return drive_all(
        policy, [Trial(start, plant, seed, **trial) for seed, start in enumerate(starts.tolist())]
    )


def papers_problems():
    """Learned from a recorded bag, with no cost map. To arrive is to come within 0.05."""
    header(
        'Problem',
        'Arrived',
        'Collided',
        'Least clearance',
        'Mean cost',
        "The LP's",
        'The LP on a very fine grid',
    )
    for scenario, estimator, runs, fine in (
        ('offroad_2d', 'coordinates', 1000, 0.015),
        ('offroad_2d', 'banded', 1000, None),
        ('van_der_pol', 'coordinates', 1000, 0.025),
        ('integrator_3d', 'coordinates', 1000, 0.125),
        ('double_integrator', 'coordinates', 100, None),
    ):
        model = scenario_model(scenario, estimator)
        policy = solve(model, config=scenario, map='')
        starts, finest = starts_in_x0(policy, runs), ''
        drives = drives_from(policy, starts, scenario_plant(policy.config))
        if fine:
            finer = solve(model, config=scenario, map='', resolution=fine, safety_margin=0)
            finest = f'{finer.cost_to_go[finer.grid.nearest(starts)].mean():.2f} at {fine}'
        costs = (
            np.mean([done.cost for done in drives]),
            policy.cost_to_go[policy.grid.nearest(starts)].mean(),
        )
        row(
            f'`{scenario}`, {estimator}', *tally(drives), *(f'{cost:.2f}' for cost in costs), finest
        )


def connected_starts(policy, count, random, clearance):
    """Draw poses that a way with some clearance joins to the goal, judged by the map alone."""
    occupancy = policy.world.map
    centres = occupancy.centres(np.ones(occupancy.cells.shape, bool))
    regions = ndimage.label(
        policy.world.clearance(centres).reshape(occupancy.cells.shape) > clearance
    )[0]
    rows, columns, _ = occupancy.locate(np.array([policy.config.goal[:2]]))
    positions = random.choice(centres[regions.ravel() == regions[rows[0], columns[0]]], count)
    return np.column_stack([positions, random.uniform(-np.pi, np.pi, count)])


def real_maps():
    """The model of tb3_train against a plant with that robot's gains and lag, at 20 Hz."""
    header('Map', 'Arrived', 'Collided', 'Least clearance (m)')
    for name in PUBLIC_MAPS:
        policy = turtlebot_planner(name).solve(public_map(name))
        starts = connected_starts(policy, 300, np.random.default_rng(0), 0.1)
        row(name, *tally(drives_from(policy, starts, unicycle((0.92, 0.88), 0.05, 0.09))))


PARTS = papers_problems, real_maps
