"""Tight places at any angle to the grid, and what is known of ways without any policy."""

import math

import numpy as np
from support import robots
from support.problems import planner

from koopman_reach_safe.geometry.pose import compose, follow_arc, seen_from
from koopman_reach_safe.simulation.drive import Trial
from koopman_reach_safe.simulation.fleet import drive_all
from koopman_reach_safe.world.occupancy import OccupancyMap

LONG = '[[0.5, 0.335], [0.5, -0.335], [-0.5, -0.335], [-0.5, 0.335]]'
SMALL_CAR = '[[0.41, 0.15], [0.41, -0.15], [-0.09, -0.15], [-0.09, 0.15]]'


def yard(frame, boxes, side=11.0, step=0.05):
    """Return a square map, with boxes (left, bottom, right, top) that lie in a frame on it."""
    count = round(side / step)
    empty = OccupancyMap(np.zeros((count, count), np.int8), step, (-side / 2, -side / 2, 0.0))
    places = (empty.centres(empty.cells == 0) - frame[:2]) @ [1, 1j] * np.exp(-1j * frame[2])
    x, y = places.real.reshape(count, count), places.imag.reshape(count, count)
    for left, bottom, right, top in boxes:
        empty.cells[(left < x) & (x < right) & (bottom < y) & (y < top)] = 100
    return empty


def random_frame(random):
    return (*random.uniform(0, 0.1, 2).tolist(), random.uniform(-math.pi, math.pi))


def passage(frame, width=1.0, length=2.0):
    """A wall right across the yard, with one passage along the frame's x."""
    return yard(frame, [(-length / 2, y, length / 2, y + 20) for y in (width / 2, -20 - width / 2)])


def dead_end(frame, width=1.1):
    """A passage that is open at x = 0, and closed at x = 3."""
    walls = [(0, y, 3.3, y + 0.3) for y in (width / 2, -0.3 - width / 2)]
    return yard(frame, [*walls, (3, -width / 2, 3.3, width / 2)])


def poses_in(frame, low, high, count, random):
    return [compose(frame, pose) for pose in random.uniform(low, high, (count, 3)).tolist()]


def turn_within(frame, poses):
    """Return how far some poses have turned from a dead end's axis, while they were in it."""
    seen = np.array([seen_from(frame, pose) for pose in poses])
    inside = seen[(seen[:, 0] > 0) & (np.abs(seen[:, 1]) < 0.5)]
    return float(np.ptp(inside[:, 2]))


def exact_clearance(occupancy, outline, poses):
    """Return the least distance of an outline from the lethal cells, by Shapely."""
    import shapely

    corners, step = occupancy.centres(occupancy.cells == 100), occupancy.resolution / 2
    tree = shapely.STRtree(shapely.box(*(corners - step).T, *(corners + step).T))
    shapes = shapely.polygons([outline.placed(pose) for pose in poses])
    return float(tree.query_nearest(shapes, return_distance=True)[1].min())


def shortest_length(start, goal, radius, reverses):
    """Return the length of the path of Reeds and Shepp, by `rsplan`, or else that of Dubins."""
    if reverses:
        import rsplan

        return rsplan.path(tuple(start), tuple(goal), radius, 0.0, 1.0, 0.0).total_length
    x, y, turn = seen_from(start, goal)
    d, a = math.hypot(x, y) / radius, -math.atan2(y, x)
    lengths = []
    for a_, b in ((a, a + turn), (-a, -a - turn)):  # left first, and its mirror image
        sa, sb, ca, cb, cab = math.sin(a_), math.sin(b), math.cos(a_), math.cos(b), math.cos(a_ - b)
        between = math.atan2(cb - ca, d + sa - sb)
        straight = math.sqrt(max(2 + d * d - 2 * cab + 2 * d * (sa - sb), 0))
        lengths.append((between - a_) % math.tau + straight + (b - between) % math.tau)
        if (square := d * d - 2 + 2 * cab + 2 * d * (sa + sb)) >= 0:
            crossing = math.atan2(-ca - cb, d + sa + sb) - math.atan2(-2, math.sqrt(square))
            lengths.append((crossing - a_) % math.tau + square**0.5 + (crossing - b) % math.tau)
        if abs(cosine := 1 - straight**2 / 8) <= 1:
            middle = math.tau - math.acos(cosine)
            first = (between - a_ + middle / 2) % math.tau
            lengths.append(first + middle + (b - a_ - first + middle) % math.tau)
    return radius * min(lengths)


def excess_in_the_open(robot, count, random, farthest=10.0):
    """Return by what share each driven path of a car's axle is longer than the shortest."""
    goal, half = random_frame(random), farthest + 3 * robot.least_radius
    floor = {'state_min': [-half, -half], 'state_max': [half, half]}
    policy = planner(robots.learn(robot), footprint=robot.footprint, goal=goal, **floor).solve()
    polar = random.uniform((3, -math.pi, -math.pi), (farthest, math.pi, math.pi), (count, 3))
    starts = [(far * math.cos(way), far * math.sin(way), yaw) for far, way, yaw in polar.tolist()]
    drives = drive_all(
        policy, [Trial(x, robot.plant, k, traced=True) for k, x in enumerate(starts)]
    )
    axle, reverses, excess = (-robot.pose_ahead, 0.0, 0.0), bool(robot.u_min[0]), []
    for done in drives:
        path = np.array([compose(pose, axle) for pose in done.trace[:, 1:4]])
        least = shortest_length(path[0], compose(goal, axle), robot.least_radius, reverses)
        excess.append(np.hypot(*np.diff(path[:, :2], axis=0).T).sum() / least - 1)
    return excess, drives


def _keys(poses, place, turn):
    index = np.rint(np.column_stack([poses[:, :2] / place, poses[:, 2] % math.tau / turn]))
    return (index + 5000).astype(np.int64) @ [10**8, 10**4, 1]


def has_way(world, start, known, car, clearance):
    """Tell by breadth-first search whether exact arcs lead from a pose to any of some known ones.

    `car` is the least radius, how far the pose is ahead of the axle, and the gears.
    """
    radius, ahead, gears = car
    twists = [
        (g, g * ahead * k / radius, g * k / radius) for g in gears for k in (-1, -0.5, 0, 0.5, 1)
    ]
    steps = np.array([[follow_arc((0, 0, 0), w, way) for way in (0.05, 0.1, 0.15)] for w in twists])
    wanted, seen, front = set(_keys(known, 0.1, 0.1).tolist()), set(), np.array([start])
    while len(front):
        places = (front[:, :2] @ [1, 1j])[:, None, None]
        places = places + np.exp(1j * front[:, 2])[:, None, None] * (steps[..., :2] @ [1, 1j])
        poses = np.stack([places.real, places.imag, front[:, 2, None, None] + steps[..., 2]], -1)
        clear = (world.clearance(poses.reshape(-1, 3)) > clearance).reshape(-1, 3).all(axis=1)
        front = poses[:, :, -1].reshape(-1, 3)[clear]
        if not wanted.isdisjoint(_keys(front, 0.1, 0.1).tolist()):
            return True
        keys, first = np.unique(_keys(front, 0.08, 0.07), return_index=True)
        front = front[first[[key not in seen for key in keys.tolist()]]] if len(keys) else front
        seen.update(keys.tolist())
    return False
