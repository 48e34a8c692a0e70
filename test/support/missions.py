"""Routes, rows and site rules for the three MuJoCo robots, and what their drives are judged by."""

import math
from itertools import groupby, pairwise

import numpy as np
import shapely
from scipy import ndimage
from support import robots, yards

from koopman_reach_safe.control.itinerary import route_for, serves_for
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.geometry.path import Segment, swept
from koopman_reach_safe.lp.solving import solve_route
from koopman_reach_safe.parameters.config import SPEED_SCALE
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.replanning.legs import LegPlanner
from koopman_reach_safe.replanning.replanner import Task
from koopman_reach_safe.simulation.plant import Plant
from koopman_reach_safe.world.speed_mask import SpeedMask

NAMES = 'jackal_like', 'husky_like', 'car_like'
PERIOD = 0.05
# In m/s, rad/s and s. Slower than the first for the third is a halt, unless it turns this fast.
STANDS, SPINS, HALT = 0.03, 0.15, 0.2


def robot_of(name):
    """Return a scenario's robot, and the parameters of its size."""
    robot = robots.scenario_robot(name)
    return robot, {'footprint': yards.SMALL_CAR} if name == 'car_like' else {
        'robot_radius': robot.radius
    }


def open_poses(occupancy, room, count, random):
    """Draw poses with some room all round, from the map's main region."""
    distance = ndimage.distance_transform_edt(~occupancy.lethal('unsafe')) * occupancy.resolution
    regions = ndimage.label(distance > room)[0]
    places = occupancy.centres(regions == 1 + np.bincount(regions.ravel())[1:].argmax())
    return np.column_stack([random.choice(places, count), random.uniform(-3, 3, count)]).tolist()


def route_through(poses):
    return Route(tuple(poses[-1]), tuple(part for pose in poses[:-1] for part in pose[:2]))


def solve_whole(solver, occupancy, route, **layers):
    return solve_route(
        route, 1, lambda leg, onward: solver.solve(occupancy, goal=leg, onward=onward, **layers)
    )


def halts(trace, pivot=(0.0, 0.0)):
    """Return when a drive stood on its way, other than to change gear or to turn on the spot."""
    times, facing = trace[:, 0], np.exp(1j * trace[:, 3])
    places = trace[:, 1] + 1j * trace[:, 2] + complex(*pivot) * facing
    speeds = (np.diff(places) / facing[1:]).real / np.diff(times)
    turns = np.abs(np.angle(facing[1:] / facing[:-1])) / np.diff(times)
    moving, found = np.flatnonzero(np.abs(speeds) > STANDS), []
    for before, after in pairwise(moving):
        is_cusp, spins = (
            speeds[before] * speeds[after] < 0,
            turns[before + 1 : after + 1].max() > SPINS,
        )
        if times[after] - times[before + 1] > HALT - 1e-6 and not (is_cusp or spins):
            found.append(float(times[before]))
    return found


def rows(spacing, length=8.0, count=4, radius=None):
    """Return poses (k, 3) along rows. They are joined by square corners, or by arcs of a radius."""
    segments = []
    for row in range(count - 1):
        side = (-1) ** row
        corner = Segment((radius or 0.0) * math.pi / 2, side * math.pi / 2)
        segments += [
            Segment(length, 0.0),
            corner,
            Segment(spacing - 2 * (radius or 0), 0.0),
            corner,
        ]
    poses = swept((0.0, 0.0, 0.0), [*segments, Segment(length, 0.0)], 0.0)
    return (
        poses[:: 4 if radius else 1]
        if len(poses) % 4 == 1
        else np.vstack([poses[: -1 : 4 if radius else 1], poses[-1:]])
    )


def errors_across(poses, positions):
    """Return the distance from a path at each 2 cm that was driven, by Shapely."""
    driven = shapely.segmentize(shapely.LineString(positions), 0.01)
    points = shapely.line_interpolate_point(driven, np.arange(0, driven.length, 0.02))
    return shapely.distance(points, shapely.LineString(poses[:, :2]))


def follow(
    solver,
    plant,
    poses,
    occupancy=None,
    renewed=None,
    seconds=400,
    solve_time=0.5,
    seed=0,
    start=None,
):
    """Follow a path with a learner for detours. Return rows of time, pose and command, and modes.

    `renewed` gives a new path each second, from the robot's pose.
    """
    course, legs, plant = (
        Course(np.array(poses, float)),
        LegPlanner(solver),
        Plant(plant, start or poses[0].tolist(), seed),
    )
    asked, due, trace, modes = route_for(course), None, [], []
    pilot = Pilot(legs.solve(Task(asked, occupancy), None), {})
    pilot.follow_course(course)
    for step in range(round(seconds / PERIOD)):
        if renewed and step % round(1 / PERIOD) == 0:
            pilot.follow_course(Course(renewed(plant.state)))
        if not serves_for(asked, wanted := route_for(pilot.course)):
            asked, due = wanted, plant.time + solve_time
        if due and plant.time >= due:
            due = pilot.follow(legs.solve(Task(asked, occupancy), None))
        command = pilot.step(plant.time, plant.measure(), plant.time)
        trace.append((plant.time, *plant.state, *command.u))
        modes.append(command.mode)
        if command.arrived:
            break
        plant.send(command.u.tolist())
        plant.run(PERIOD)
    return np.array(trace), [mode for mode, _ in groupby(modes)]


def random_lanes(occupancy, count, random):
    """Return rows of x1, y1, x2, y2 and a width. Every third lane has an opposite one beside it."""
    lanes = []
    for number, (x, y, yaw) in enumerate(open_poses(occupancy, 0.8, count, random)):
        middle, width = complex(x, y), random.uniform(1.0, 3.0)
        half = random.uniform(1.5, 5.0) * np.exp(
            1j * (yaw if number % 2 else round(yaw / math.pi * 2) * math.pi / 2)
        )
        pairs = [(middle - half, middle + half)]
        if number % 3 == 0:
            beside = middle + 1j * width * half / abs(half)
            pairs.append((beside + half, beside - half))
        lanes += [[a.real, a.imag, b.real, b.imag, width] for a, b in pairs]
    return lanes


def random_zones(occupancy, count, random):
    """Return a mask of boxes and discs, with 15% to 70% of the top speed."""
    cells = np.zeros(occupancy.cells.shape, np.int8)
    places = occupancy.centres(cells == 0).reshape(*cells.shape, 2)
    for number, (x, y, _) in enumerate(open_poses(occupancy, 0.3, count, random)):
        away = np.abs(places - (x, y)) / random.uniform(0.5, 3.0, 2)
        cells[np.linalg.norm(away, 2 if number % 2 else np.inf, axis=2) < 1] = random.integers(
            30, 86
        )
    return SpeedMask(cells, occupancy.resolution, occupancy.origin, scale=SPEED_SCALE)


def furthest_against(lanes, positions):
    """Return the most m that a drive fell back in one stay in a lane, by Shapely."""
    worst = 0.0
    for x1, y1, x2, y2, width in lanes:
        line = shapely.LineString([(x1, y1), (x2, y2)])
        is_inside = shapely.contains_xy(line.buffer(width / 2, cap_style='flat'), *positions.T)
        along = positions @ np.array([x2 - x1, y2 - y1]) / line.length
        for stay in ndimage.find_objects(ndimage.label(is_inside)[0]):
            worst = max(worst, (np.maximum.accumulate(along[stay]) - along[stay]).max())
    return float(worst)


def greatest_excess(mask, top_speed, trace):
    """Return the greatest share by which a step that lay in a zone was faster than its limit."""
    rows, columns, _ = mask.locate(trace[1:, 1:3])
    values = mask.cells[rows, columns]
    speeds = np.linalg.norm(np.diff(trace[:, 1:3], axis=0), axis=1) / np.diff(trace[:, 0])
    limits = np.where(values > 0, (100 - values) / 100 * top_speed, np.inf)
    return float((speeds / limits).max() - 1)
