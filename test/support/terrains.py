"""Terrain, Husky-like robots on it, and the flat slope map that it is compared with."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from PIL import Image
from scipy import ndimage
from support.problems import SHARED_DATA, planner
from support.robots import box

from koopman_reach_safe import fit
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.geometry.attitude import Attitude
from koopman_reach_safe.geometry.pose import seen_from
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.drive import Trial
from koopman_reach_safe.simulation.fleet import drive_all
from koopman_reach_safe.simulation.plant import PlantSpec, physical
from koopman_reach_safe.simulation.random_drive import logged_drive
from koopman_reach_safe.simulation.vehicles import SKID_STEERS
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.terrain import Terrain, unrepeated, unrounded
from koopman_reach_safe.world.world import World

HUSKY = {'footprint': box(0.5, 0.5, 0.67), 'u_min': [-0.5, -1], 'u_max': [1, 1]}
BANK_LIMITS = {'max_roll': math.radians(10), 'max_pitch': math.radians(25)}
MARS_GOAL = 13.6, 26.8


def terrain_from(heights, side=16.0, resolution=0.1, middle=(0.0, 0.0)):
    """Sample heights(x + iy) on a square."""
    axis = np.arange(round(side / resolution)) * resolution - (side - resolution) / 2
    cells = heights(axis + 1j * axis[:, None]).astype(np.float32)
    return Terrain(cells, resolution, (middle[0] - side / 2, middle[1] - side / 2, 0.0))


def bank(angle, slope=18.0, **square):
    """Two plains, and 4 m of bank between them, which rises towards an angle."""
    rise, back = math.tan(math.radians(slope)), np.exp(-1j * angle)
    return terrain_from(lambda at: rise * (at * back).real.clip(-2, 2), **square)


def hills(steepest=20.0):
    """Waves of 12 m, both ways."""
    size = math.tan(math.radians(steepest)) * 12 / math.tau
    waves = math.tau / 12
    return terrain_from(lambda at: size * np.sin(waves * at.real) * np.sin(waves * at.imag), 36.0)


@cache
def marsyard(as_drawn=False):
    """As it is read, or else with the steps of its 8 bits, on which MuJoCo drives."""
    path = SHARED_DATA / 'maps' / 'marsyard' / 'marsyard2022_terrain_hm.png'
    heights = np.asarray(Image.open(path).convert('L'), np.float32)[::-1] * np.float32(4.82 / 255)
    terrain = unrepeated(Terrain(heights, 50 / 1024, (0.0, 0.0, 0.0)))
    return terrain if as_drawn else unrounded(terrain, 4.82 / 255)


def write_elevation(path, terrain, bits=16):
    low, high = float(np.nanmin(terrain.cells)), float(np.nanmax(terrain.cells))
    greys = np.rint((terrain.cells[::-1] - low) / (high - low or 1) * (2**bits - 1))
    Image.fromarray(greys.astype(f'uint{bits}')).save(path.with_suffix('.png'))
    path.write_text(
        f'image: {path.stem}.png\nresolution: {terrain.resolution}\n'
        f'origin: {list(terrain.origin)}\nmin_height: {low}\nmax_height: {high}\n'
    )
    return path


def husky(random, friction=(0.5, 0.9)):
    """Draw a Husky's load, motors and driver, and the ground's friction."""
    base, ramp = SKID_STEERS['husky_like'], random.uniform(1.5, 4.0)
    return replace(
        base,
        mass=base.mass * random.uniform(0.9, 1.5),
        centre_of_mass=(random.uniform(-0.05, 0.05), random.uniform(-0.02, 0.02)),
        friction=random.uniform(*friction),
        traction=random.uniform(0.8, 1.4),
        ramps=(ramp, 2 * ramp),
    )


def plant_on(terrain, build):
    return PlantSpec(physical(build, terrain), (1, 1), 0.1, 0, 0.005)


def terrain_world(terrain, **parameters):
    return World(load_config(elevation='terrain.tif', **HUSKY | parameters), 3, terrain=terrain)


def log_on(terrain, build, seed=0, **parameters):
    """Return times, poses, commands and attitudes of two minutes, on terrain or on a plane."""
    config = load_config(sim_start=[0, 0, 0], sim_seed=seed, **HUSKY | parameters)
    world = terrain and terrain_world(terrain, **parameters | {'max_roll': 0.35})
    *log, attitudes = map(
        np.array, zip(*logged_drive(config, plant_on(terrain, build), world), strict=True)
    )
    return *log, attitudes + np.random.default_rng(seed).normal(0, 0.005, attitudes.shape)


def learn_on(terrain, build, seed=0, **parameters):
    *log, attitudes = log_on(terrain, build, seed, **parameters)
    return fit(*log, attitudes=attitudes)


def solve_on(terrain, model, goal, occupancy=None, **parameters):
    settings = HUSKY | {'elevation': 'terrain.tif', 'goal': goal} | parameters
    return planner(model, **settings).solve(occupancy, terrain=terrain)


def slope_map(terrain, steepest):
    """The usual cost map: the slope over 0.5 m, pro rata up to a limit in rad, then lethal."""
    smooth = ndimage.uniform_filter(terrain.cells, 2 * int(0.25 / terrain.resolution) + 1)
    slope = np.arctan(np.hypot(*np.gradient(smooth, terrain.resolution))) / steepest
    cells = np.where(slope > 1, 100, 50 * slope).astype(np.int8)
    return OccupancyMap(cells, terrain.resolution, terrain.origin)


def error_on(model, log, horizon=2.0):
    """Return the mean position error after some seconds, on a log that the model has not seen."""
    times, poses, commands, attitudes = log
    body, run, period = model.body([0, 0, 0]), [[0, 0, 0]], times[1] - times[0]
    late, share = divmod(model.dead_time / period, 1)
    held = np.vstack([np.zeros((int(late) + 1, 2)), commands]).tolist()
    for step, span in enumerate(np.diff(times)):
        if span > 1.5 * period:  # it is set down elsewhere, at rest
            body = model.body(run[-1])
        body.attitude = Attitude(*attitudes[step])
        between = body.advance(run[-1], held[step], share * period)
        run.append(body.advance(between, held[step + 1], (1 - share) * period))
    count = round(horizon / period)
    misses = [
        math.dist(*(seen_from(each[first], each[first + count])[:2] for each in (run, poses)))
        for first in range(0, len(times) - count, 5)
        if times[first + count] - times[first] < horizon + period / 2
    ]
    return float(np.mean(misses))


def across_bank(angle, count, random):
    """Draw starts on one plain and a goal on the other, which a straight line joins askew."""
    along, aside = random.choice([-1, 1], 2)
    ends = np.append(
        -along * random.uniform(3.2, 4.5, count) - 1j * aside * random.uniform(0, 4, count),
        along * random.uniform(3.5, 4.5) + 1j * aside * random.uniform(2, 4),
    ) * np.exp(1j * angle)
    *starts, goal = np.column_stack([ends.real, ends.imag, random.uniform(-3, 3, count + 1)])
    return np.array(starts), tuple(goal[:2].tolist())


def solve_flat(terrain, steepest, model, goal, **parameters):
    """Solve on a slope map instead. It is None if that map forbids the goal."""
    solver = planner(model, **HUSKY | {'goal': goal} | parameters)
    try:
        return solver.solve(slope_map(terrain, steepest))
    except ReachSafeError:
        return None


def drives_on(policy, plant, starts, judge=None):
    """Drive from those starts that a policy calls reachable. The others give None."""
    hopeful = np.flatnonzero(policy.can_arrive(starts)).tolist() if policy else []
    trials = [Trial(starts[number].tolist(), plant, number) for number in hopeful]
    drives = dict(zip(hopeful, drive_all(policy, trials, judge) if trials else [], strict=True))
    return [drives.get(number) for number in range(len(starts))]
