"""Small models, maps and policies."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from koopman_reach_safe import fit
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.lp.planner import Planner
from koopman_reach_safe.model.evidence import Evidence
from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.parameters.effects import READ_BY
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.simulation.plant import PlantSpec
from koopman_reach_safe.simulation.random_drive import random_drive
from koopman_reach_safe.world.occupancy import OccupancyMap

_BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[3] / 'shared' / 'data'
SHARED_DATA = Path(os.environ.get('KOOPMAN_REACH_SAFE_DATA', _BESIDE_THE_CHECKOUT))

ROOM_GOAL = (5.0, 1.0, 1.5)
ROOM_START = (1.0, 1.0, 0.0)
IN_CLOSET = (5.4, 3.4, 0.0)
PUBLIC_MAPS = {
    'depot': ('depot/depot.yaml', (25.0, 7.5)),
    'sandbox': ('tb3_sandbox/tb3_sandbox.yaml', (0.55, 0.55)),
    'willow': ('willow/willow-2010-02-18-0.10.yaml', (41.0, 40.0)),
}
# A controller that is told to drive by the map alone.
BLIND = {'sensor_topics': ['']}
TURTLEBOT = {'robot_radius': 0.15, 'u_min': [0, -1], 'u_max': [0.5, 1]}


def planar_model(gains=((0.9, 0), (0, 0), (0, 0.9)), delay=0.1, low=(0, -1), high=(0.5, 1)):
    unlimited = np.outer([-np.inf, np.inf], np.ones(len(low)))
    bounds = np.array(low, float), np.array(high, float)
    return PlanarModel(
        delay, *bounds, Evidence(0.05, 0.02, 0.002), np.array(gains, float), unlimited
    )


def car_model(reverses=True):
    """A bicycle with a least radius of 0.8 m, which takes a steering angle."""
    ideal = planar_model(((1, 0), (0, 0), (0, 3.125)), 0.1, (-1.0 * reverses, -0.4), (1.0, 0.4))
    return replace(ideal, car=Car(True, (-0.4, 0.4), 0.4))


def unicycle(gains=(0.9, 0.9), delay=0.05, lag=0.05, noise=0.0):
    return PlantSpec(lambda x, u, dt: follow_arc(x, (u[0], 0, u[1]), dt), gains, delay, lag, noise)


def with_box(occupancy, left, bottom, right, top, value=100):
    cells = occupancy.cells.copy()
    columns, rows = (
        np.rint(occupancy.to_cells(np.array([[left, bottom], [right, top]]))).astype(int).T
    )
    cells[slice(*rows), slice(*columns)] = value
    return replace(occupancy, cells=cells)


def room():
    """6 m by 4 m, with a pillar in the middle and a sealed closet at the top right."""
    occupancy = OccupancyMap(np.zeros((80, 120), np.int8), 0.05, (0.0, 0.0, 0.0))
    for box in ((2.8, 1.6, 3.2, 2.4), (4.7, 2.7, 6.0, 2.8), (4.7, 2.7, 4.8, 4.0)):
        occupancy = with_box(occupancy, *box)
    return occupancy


def write_map(path, occupancy):
    Image.fromarray(occupancy.cells.astype(np.uint8)[::-1]).save(path.with_suffix('.png'))
    path.write_text(
        f'image: {path.stem}.png\nmode: raw\nresolution: {occupancy.resolution}\n'
        f'origin: {list(occupancy.origin)}\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n'
    )
    return path


def planner(model=None, config=None, **parameters):
    model = model or planar_model()
    defaults = {} if config else {'goal': ROOM_GOAL, 'robot_radius': 0.15, 'solver': 'sweep'}
    return Planner(model, complete_config(load_config(config, **defaults | parameters), model))


def solve_room(occupancy=None, model=None, **parameters):
    return planner(model, **parameters).solve(occupancy or room())


def simulated_model(scenario, **parameters):
    """Fit a scenario's random drive, without the bag in between."""
    rows = random_drive(load_config(scenario, **parameters))
    own = {name: value for name, value in parameters.items() if name in READ_BY['fit']}
    return fit(*zip(*rows, strict=True), config=scenario, **own)
