import numpy as np
import pytest
import shapely

from koopman_reach_safe.numerics.arrays import as_rows
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.world.world import World

ELL = '[[0.5, 0.3], [0.5, 0.0], [0.0, 0.0], [0.0, -0.3], [-0.4, -0.3], [-0.4, 0.3]]'


@pytest.mark.parametrize('shape', [{'robot_radius': 0.3}, {'footprint': ELL}])
def test_clearance_from_points_is_exact_now_and_within_a_cell_in_a_policy(shape):
    random, config = (
        np.random.default_rng(0),
        load_config(state_min=[-4, -4], state_max=[4, 4], **shape),
    )
    places, poses = random.uniform(-4, 4, (60, 2)) @ [1, 1j], random.uniform(-3.5, 3.5, (400, 3))
    world, points = (
        World(config, 3).seeing(places),
        shapely.multipoints(as_rows(places)),
    )
    bodies = [
        shapely.Polygon(world.outline.placed(pose)) if world.outline else shapely.Point(pose[:2])
        for pose in poses
    ]
    true = (shapely.distance(bodies, points) - world.radius).clip(0, 1)
    assert (true == 0).sum() > 20
    assert world.clearance(poses).clip(0, 1) == pytest.approx(true, abs=1e-9)
    assert np.clip([world.clearance_of(pose) for pose in poses.tolist()], 0, 1) == pytest.approx(
        true
    )
    planned = World(config, 3, marks=as_rows(places)).clearance(poses)
    assert planned.clip(0, 0.5) == pytest.approx(true.clip(0, 0.5), abs=0.05)
