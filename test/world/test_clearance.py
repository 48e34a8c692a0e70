"""The quick ways to a clearance, against the plain ones."""

import math

import numpy as np
import pytest
from scipy import ndimage
from support import yards
from support.problems import room, with_box

from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.world.clearance import ClearanceField
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.world import World


@pytest.mark.parametrize('reach', [0.1, 1.0, 8.8, 20.0])
def test_distances_are_those_of_scipy_up_to_the_reach(reach):
    cells = 100 * (np.random.default_rng(0).random((400, 500)) < 2e-5).astype(np.int8)
    field = ClearanceField(OccupancyMap(cells, 0.05, (0.0, 0.0, 0.0)), 0.1, 'unsafe', reach)
    values = field.lattice[0]
    exact = 0.05 * ndimage.distance_transform_edt(values > -0.09) - 0.1
    assert np.count_nonzero(values[1:-1, 1:-1] < -0.09) == 4 * np.count_nonzero(cells) > 0
    np.testing.assert_allclose(values, np.minimum(exact, reach), atol=1e-5)


@pytest.mark.parametrize('footprint', [yards.LONG, yards.SMALL_CAR])
def test_an_outline_has_the_same_clearance_by_heading_as_pose_by_pose(footprint):
    config = load_config(footprint=footprint, unsafe_balls=[1, 3, 0.2])
    world, random = World(config, 3, with_box(room(), 1, 1, 1.5, 1.5, 99)), np.random.default_rng(0)
    positions, headings = random.uniform(0, (6, 4), (300, 2)), np.arange(12) * math.tau / 12
    poses = np.column_stack([positions.repeat(12, axis=0), np.tile(headings, 300)])
    found = world.body.by_heading(positions, 12, -math.inf, math.inf).ravel()
    # Turned half round, a symmetric outline is the same, and its discs need not be.
    np.testing.assert_allclose(found.clip(0), world.clearance(poses).clip(0), atol=0.01)

    shifts = random.uniform(-0.05, 0.05, (5, 3))
    best = np.max([world.clearance(poses + shift) for shift in shifts], axis=0)
    fits = world.body.fits_near(poses, shifts, np.full(len(poses), 0.05))
    assert fits[best > 0.05].all()
    assert not fits[best < 0.04].any()
