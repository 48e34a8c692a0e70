"""The outline's clearance, held against Shapely."""

import math

import numpy as np
import pytest
from support.yards import LONG

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.parameters.loading import load_config, parse_assignments
from koopman_reach_safe.world.occupancy import OccupancyMap
from koopman_reach_safe.world.world import World

FORK = [[0, 0], [3, 0], [3, 0.2], [1, 0.2], [1, 1.8], [3, 1.8], [3, 2], [0, 2]]
HAIRLINE = [[0, 0], [3, 0], [3, 0.01], [0.3, 0.004], [0.3, 0.02], [3, 0.015], [3, 1], [0, 1]]


def random_corners(random):
    """Draw a star, a fork, a sliver or a box with a crack, with the pose anywhere in its bounds."""
    count = random.integers(3, 13)
    angles = (np.arange(count) + random.uniform(0.3, 0.7, count)) * math.tau / count
    star = random.uniform(0.15, 1, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    shape = [star, star, star * (1, 0.05), np.array(FORK), np.array(HAIRLINE)][random.integers(5)]
    shape = shape * random.uniform(0.2, 1.6) / np.ptp(shape, axis=0).max()
    shape -= random.uniform(shape.min(axis=0), shape.max(axis=0))
    return shape[:: random.choice([1, -1])]


def placed(shape, x, y, yaw):
    from shapely.affinity import rotate, translate

    return translate(rotate(shape, yaw, (0, 0), use_radians=True), x, y)


@pytest.mark.needs('shapely', 'shapely.lib')  # version 2
@pytest.mark.parametrize('seed', range(24))
def test_a_touching_pose_is_never_free_and_a_clear_one_nearly_as_clear_as_it_is(seed):
    import shapely

    random = np.random.default_rng(seed)
    corners, step = random_corners(random), random.choice([0.025, 0.05, 0.07, 0.2])
    size = round(7 / step)
    cells = np.zeros((size, size), np.int8)
    cells[tuple(random.integers(size, size=(2, 14)))] = random.choice([100, -1], 14)
    occupancy = OccupancyMap(cells, step, (*random.uniform(-9, 9, 2), random.uniform(-3, 3)))
    ball, box = occupancy.to_frame(random.uniform(0, size, (2, 2)))
    shapes = {'unsafe_balls': [*ball, 0.01], 'unsafe_boxes': [*box, *np.add(box, (0.9, 0.001))]}
    world = World(load_config(footprint=corners, **shapes), 3, occupancy)

    squares = [shapely.box(x, y, x + step, y + step) for y, x in step * np.argwhere(cells)]
    beyond = shapely.box(-50, -50, 50, 50) - shapely.box(0, 0, size * step, size * step)
    others = shapely.Point(ball).buffer(0.01), shapely.box(*shapes['unsafe_boxes'])
    obstacles = shapely.union_all(
        [placed(shapely.union_all([beyond, *squares]), *occupancy.origin), *others]
    )
    polygon = shapely.Polygon(corners)

    def exact(poses):
        return shapely.distance([placed(polygon, *pose) for pose in poses], obstacles)

    poses = np.column_stack(
        [occupancy.to_frame(random.uniform(0, size, (300, 2))), random.uniform(-9, 9, 300)]
    )
    distances, found = exact(poses), world.clearance(poses)
    assert 10 < np.count_nonzero(distances) < 290
    assert (found[distances == 0] <= 0).all()
    near = (distances > 0) & (distances < 0.9)
    assert (found[near] <= distances[near] + 1e-3).all()
    assert (found[near] >= distances[near] - 0.035 - min(step, 0.05) / 2).all()

    # The hardest poses are those that only just touch.
    free = poses[distances > 0][:60]
    touching = poses[distances == 0][random.integers((distances == 0).sum(), size=len(free))]
    for _ in range(18):
        middle = (free + touching) / 2
        is_free = (exact(middle) > 0)[:, None]
        free, touching = np.where(is_free, middle, free), np.where(is_free, touching, middle)
    assert (world.clearance(touching) <= 0).all()
    assert (world.clearance(touching, 0.0) <= 0).all()
    assert world.clearance_of(touching[0].tolist()) <= 0


def test_inflated_cells_bar_the_pose_and_lethal_ones_the_whole_outline():
    cells = np.zeros((80, 80), np.int8)
    cells[:, 53:], cells[:, 60:] = 99, 100
    world = World(load_config(footprint=LONG), 3, OccupancyMap(cells, 0.05, (0, 0, 0)))
    assert world.clearance_of((2.6, 2, math.pi / 2)) == pytest.approx(0.05, abs=0.01)
    assert world.clearance_of((2.4, 2, 0)) == pytest.approx(0.09, abs=0.01)
    assert world.clearance_of((2.55, 2, 0)) < 0
    cells[:, 60:] = 99
    world = World(load_config(footprint=LONG), 3, OccupancyMap(cells, 0.05, (0, 0, 0)))
    assert world.clearance_of((2.55, 2, 0)) > 0 >= world.clearance_of((2.7, 2, 0))


@pytest.mark.parametrize(
    'spelling',
    [
        LONG,
        '[ [0.5,0.335],[5e-1,-.335] ,[-0.5,-0.335],[-0.5,+0.335] ]',
        LONG[:-1] + ', [0.5, 0.335]]',
        [(0.5, 0.335), (0.5, -0.335), (-0.5, -0.335), (-0.5, 0.335)],
    ],
)
def test_a_footprint_has_many_spellings(spelling):
    assert load_config(footprint=spelling).footprint == LONG
    assert parse_assignments([f'footprint:="{LONG}"', 'robot_radius:=1'])['footprint'] == LONG
    assert load_config(footprint='[]').footprint == load_config(footprint='').footprint == ''


@pytest.mark.parametrize(
    ('footprint', 'words'),
    [
        ('[[0.5, 0.3], [0.5, -0.3], [-0.5, -0.3]', 'no list of pairs'),
        ('[0.5, 0.3, 0.5, -0.3, -0.5, 0]', 'no list of pairs'),
        ('[[0.5, 0.3, 0], [0.5, -0.3, 0], [-0.5, 0, 0]]', 'no list of pairs'),
        (0.3, 'no list of pairs'),
        ('[[0.5, 0.3], [0.5, nan], [-0.5, 0]]', 'must be a number'),
        ('[[0.5, 0.3], [-0.5, -0.3]]', '2 distinct corners'),
        ('[[0, 0], [0, 0], [0, 0]]', '1 distinct corners'),
        ('[[0.5, 0.3], [-0.5, -0.3], [0.5, -0.3], [-0.5, 0.3]]', 'crosses or touches itself'),
        ('[[-1, 0], [0, 0], [1, 0]]', 'crosses or touches itself'),
        ('[[50, 33], [50, -33], [-50, -33], [-50, 33]]', 'in metres'),
        ('[[1e300, 1], [0, -1], [-1, 0]]', 'in metres'),
        ('[[0.001, 0], [0, 0.001], [-0.001, -0.001]]', 'encloses only'),
        ('[[2, 2], [3, 2], [3, 3]]', "robot's own frame"),
    ],
)
def test_a_bad_footprint_is_refused_with_its_fault(footprint, words):
    with pytest.raises(ReachSafeError, match=f"'footprint'.*{words}"):
        load_config(footprint=footprint)
