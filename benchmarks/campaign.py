"""Ten thousand drives of plants that differ from their model, and how much is too much."""

from collections import Counter
from dataclasses import replace

import numpy as np
from PIL import Image
from scipy import ndimage
from support.problems import TURTLEBOT, planner, unicycle, with_box

from benchmarks.closed_loop import connected_starts, tally
from benchmarks.common import SHARED_DATA, header, public_map, row, turtlebot
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.drive import Trial
from koopman_reach_safe.simulation.fleet import drive_all
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.world import World

# For each site: policies, each with a goal and a delay of its own, and drives of each.
SITES = {
    'sandbox': (20, 125),
    'clutter': (35, 100),
    'depot': (10, 200),
    'willow': (5, 200),
    'mars yard': (5, 200),
}
DROPOUTS = 0.1


def mars_yard():
    """Turn heights into slopes: 25° and more is lethal, and less costs in proportion."""
    image = np.asarray(Image.open(next((SHARED_DATA / 'maps' / 'marsyard').glob('*.png'))))
    heights = 4.82 * np.atleast_3d(image)[::-1, :, 0] / (255 if image.dtype == np.uint8 else 65535)
    rise = np.hypot(*np.gradient(ndimage.gaussian_filter(heights, 2)[::2, ::2], 50 / 512))
    slopes = np.degrees(np.arctan(rise))
    return OccupancyMap(
        np.where(slopes >= 25, 100, 98 * slopes / 25).astype(np.int8), 50 / 512, (0.0, 0.0, 0.0)
    )


def clutter(random):
    """8 m square, with 30 boxes from posts to thin walls."""
    occupancy = OccupancyMap(np.zeros((160, 160), np.int8), 0.05, (0.0, 0.0, 0.0))
    for corner, size in zip(
        random.uniform(0, 8, (30, 2)), 0.05 * 30 ** random.random((30, 2)), strict=True
    ):
        occupancy = with_box(occupancy, *corner, *(corner + size))
    return occupancy


def random_policy(site, random):
    occupancy = (
        clutter(random)
        if site == 'clutter'
        else mars_yard()
        if site == 'mars yard'
        else public_map(site)
    )
    centres = occupancy.centres(np.ones(occupancy.cells.shape, bool))
    clearance = World(load_config(**TURTLEBOT), 3, occupancy).clearance(centres)
    regions = ndimage.label(clearance.reshape(occupancy.cells.shape) > 0.15)[0].ravel()
    in_main_region = regions == 1 + np.bincount(regions)[1:].argmax()
    goal = (*random.choice(centres[in_main_region & (clearance > 0.2)]), random.uniform(-3, 3))
    model = replace(turtlebot(), delay=random.uniform(0, 0.4))
    return planner(model, goal=goal, **TURTLEBOT).solve(occupancy)


def mismatched_drives(policy, count, random, gain=0.2, delay=0.1, noise=0.02):
    trials = []
    for start in connected_starts(policy, count, random, 0.1).tolist():
        gains = policy.model.gains[[0, 2], [0, 1]] * random.uniform(1 - gain, 1 + gain, 2)
        late = max(policy.model.delay + random.uniform(-delay, delay), 0)
        lag = random.uniform(0, min(late, 0.1))
        plant = unicycle(tuple(gains.tolist()), late - lag, lag, noise)
        trials.append(Trial(start, plant, int(random.integers(2**31)), DROPOUTS))
    return drive_all(policy, trials)


def _stops(drives):
    outcomes = Counter(
        done.outcome for done in drives if done.outcome not in ('reached', 'collided')
    )
    return '; '.join(f'{count} "{why}"' for why, count in outcomes.items()) or 'none'


def ten_thousand():
    """Gains ±20%, delay ±0.1 s on up to 0.4 s, noise of 2 cm and 0.02 rad, and dropouts."""
    header('Site', 'Arrived', 'Collided', 'Least clearance (m)', 'Other ends')
    everything = []
    for seed, (site, (policies, count)) in enumerate(SITES.items()):
        random, drives = np.random.default_rng(100 + seed), []
        for _ in range(policies):
            drives += mismatched_drives(random_policy(site, random), count, random)
        row(site, *tally(drives), _stops(drives))
        everything += drives
    row('all', *tally(everything), _stops(everything))


def breaking_point():
    """All three mismatches scaled up together, in clutter."""
    header('Gains', 'Delay', 'Noise', 'Arrived', 'Collided', 'Least clearance (m)')
    random = np.random.default_rng(99)
    policies = [random_policy('clutter', random) for _ in range(8)]
    for factor in (1.5, 2, 2.5, 3):
        gain, delay, noise = factor * np.array([0.2, 0.1, 0.02])
        drives = [
            done
            for policy in policies
            for done in mismatched_drives(policy, 50, random, gain, delay, noise)
        ]
        row(f'±{gain:.0%}', f'±{delay:.2f} s', f'{100 * noise:.0f} cm', *tally(drives))


PARTS = ten_thousand, breaking_point
