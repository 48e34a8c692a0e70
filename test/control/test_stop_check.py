"""The compiled model and the final check, against slow and plain twins."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from support import robots
from support.problems import car_model, planar_model, planner

from koopman_reach_safe.control.planar.chassis import Chassis
from koopman_reach_safe.control.planar.simulator import Simulator
from koopman_reach_safe.control.planar.stop_check import CREEPING, MOST_SPREAD, StopCheck
from koopman_reach_safe.control.steering import ControlContext
from koopman_reach_safe.geometry.pose import ORIGIN, follow_arc, seen_from
from koopman_reach_safe.lp.layout import complete_config
from koopman_reach_safe.model.planar import compiled_step
from koopman_reach_safe.model.planar.accuracy import Accuracy
from koopman_reach_safe.model.planar.braking import DELAY_SLACK
from koopman_reach_safe.model.planar.error_bounds import ErrorBounds
from koopman_reach_safe.model.planar.gravity import Gravity
from koopman_reach_safe.model.planar.inertia import Inertia
from koopman_reach_safe.model.planar.slip import Slip
from koopman_reach_safe.numerics.grid import Grid
from koopman_reach_safe.parameters.loading import load_config
from koopman_reach_safe.world.world import World

KINDS = {
    'differential': planar_model(((0.9, 0), (0, 0.05), (0, 0.8)), 0.4, (-0.6, -1.5), (1.2, 1.5)),
    'holonomic': planar_model(np.eye(3), 0.4, (-1, -0.6, -1), (1, 0.6, 1)),
    'car': replace(car_model(), delay=0.4),
}
FINE = 0.004


def random_model(kind, random):
    model = KINDS[kind]
    count = model.input_count
    times = (random.uniform(0, 0.15, shape) for shape in ((2, count), count, 3))
    grid = Grid.spanning([-1.3] * count, [1.3] * count, [5] * count)
    slip = Slip(grid, random.normal(0, 0.05, (grid.size, 3)), model.gains, bool(model.car))
    return replace(model, inertia=Inertia(*times, bool(random.integers(2))), slip=slip)


@pytest.mark.parametrize('kind', KINDS)
def test_the_compiled_step_is_the_models(kind):
    random = np.random.default_rng(0)
    for _ in range(20):
        gravity = Gravity(0.3, random.normal(0, 0.2, (3, 7)))
        model = replace(random_model(kind, random), gravity=gravity)
        dynamics, motion, plain = compiled_step.dynamics_of(model), np.zeros((5, 3)), None
        pose, plain = ORIGIN, model.at_rest(ORIGIN)
        for _ in range(10):
            command, duration = random.uniform(model.u_min, model.u_max), random.uniform(0.02, 0.3)
            pull = complex(*random.uniform(-0.2, 0.2, 2))
            plain = model.step(plain, command.tolist(), duration, pull)
            twist = compiled_step.step(dynamics, motion, command, duration, pull)
            pose = follow_arc(pose, twist, duration)
        assert pose == pytest.approx(plain.pose, abs=1e-3)
        assert motion[compiled_step.TWIST] == pytest.approx(plain.twist, abs=2e-3)


def plain_stop(model, config, now, command, hold, stretch, at_once):
    """Return the poses up to rest, in fine steps of the model."""
    motion = model.at_rest(now.state)._make((now.state, *now.momentum))
    slowing = [0] if model.car else range(len(command))
    takes = max(abs(command[axis]) / config.acceleration_limit[axis] for axis in slowing)
    poses, time = [now.state], 0.0
    while time < hold or any(motion.twist):
        share = min(max(1 - (time - hold) / takes, 0.0), 1.0) * (time < hold or not at_once)
        sent = [
            value * (share if axis in slowing else bool(share))
            for axis, value in enumerate(command)
        ]
        after = model.step(motion, sent, FINE)
        twist = np.divide(seen_from(motion.pose, after.pose), FINE)
        poses.append(follow_arc(poses[-1], twist, stretch * FINE))
        motion, time = after, time + FINE
    return poses


def plain_shortfall(model, config, now, command, floor):
    """Say what the final check says, with Shapely for the geometry."""
    outline, speed = now.world.outline, abs(model.gains[0, 0]) * max(map(abs, command[:-1]))
    error = ErrorBounds(model, config).at(max(speed, math.hypot(*now.momentum[0][:2])), 1.0, 1.0)
    points = shapely.multipoints([(place.real, place.imag) for place in now.world.seen])
    unseen_time = now.dead_time + config.pose_filter
    hold = now.period + DELAY_SLACK + error.overrun * now.dead_time

    def stop(stretch, at_once):
        poses = plain_stop(model, config, now, command, hold, stretch, at_once)
        corners = np.array([outline.placed(pose) if outline else [pose[:2]] for pose in poses])
        bodies = shapely.polygons(corners) if outline else shapely.points(corners[:, 0])
        steps = np.linalg.norm(np.diff(corners, axis=0), axis=2).max(axis=1)
        return poses, steps, np.minimum(shapely.distance(bodies[1:], points) - now.world.radius, 1)

    poses, steps, clearance = stop(1 + error.overrun, at_once=False)
    swept, unseen = steps.cumsum(), unseen_time * steps.max() / FINE / (1 + error.overrun)
    across = error.by_distance * math.dist(poses[-1][:2], now.state[:2])
    across += error.by_turn * abs(poses[-1][2] - now.state[2])
    spread = max(min(across / swept[-1], MOST_SPREAD), error.by_distance)
    needed = np.minimum(
        config.safety_margin + spread * (unseen + swept),
        floor + spread * np.maximum(unseen + swept - CREEPING, 0),
    )
    # No command changes the step that has begun, so the margin has only to grow after it.
    has_begun = FINE * np.arange(len(needed)) < now.period
    needed = np.where(has_begun, needed.clip(max=floor), needed)
    under_zeros = min(config.safety_margin / 2, floor) - stop(1.0, at_once=True)[2].min()
    return max((needed - clearance).max(), under_zeros)


@pytest.mark.needs('shapely', 'shapely.lib')
@pytest.mark.parametrize(
    'shape', [{'robot_radius': 0.25}, {'footprint': robots.box(0.4, 0.2, 0.4)}]
)
@pytest.mark.parametrize('kind', KINDS)
def test_the_final_check_agrees_with_its_plain_twin(kind, shape):
    random, verdicts = np.random.default_rng(1), []
    while len(verdicts) < 40:
        model = random_model(kind, random)
        config = complete_config(load_config(goal=(9, 9), **shape), model)
        places = random.uniform(-2, 2, 14) + 1j * random.uniform(-2, 2, 14)
        world = World(config, 3).seeing(places)
        if (clearance := world.clearance_of(ORIGIN)) <= 0.01:
            continue
        previous = random.uniform(model.u_min, model.u_max).tolist()
        motion = model.step(model.at_rest(ORIGIN), previous, random.uniform(0.1, 1))
        command = config.clip(random.normal(previous, 0.05).tolist())
        seen = clearance, ORIGIN, 0.0, math.inf, motion[1:], (0.0, 0.0)
        now = ControlContext(0.0, 0.05, ORIGIN, previous, world, *seen, dead_time=model.dead_time)
        chassis = Chassis(model, config, world)
        check = StopCheck(chassis, Simulator(chassis))
        check.begin(now)
        quick = check.shortfalls(now, np.array([command]), config.safety_margin).max()
        plain = plain_shortfall(model, config, now, command, check.floor)
        verdicts.append(quick == 0)
        # Its coarser steps may refuse a little more, and let through only what the margin covers.
        assert plain < config.safety_margin / 4 if quick == 0 else plain > -config.safety_margin
    assert 5 <= sum(verdicts) <= 35


@pytest.mark.parametrize('kind', ['differential', 'car'])
def test_noise_never_lets_a_robot_that_keeps_trying_creep_into_a_wall(kind):
    model, random = replace(KINDS[kind], delay=0.0), np.random.default_rng(2)
    settings = {'footprint': robots.box(1.0, 0.2, 0.7), 'unsafe_boxes': (-9, 0.45, 9, 2)}
    config = complete_config(load_config(goal=(9, 0), **settings), model)
    world, motion, command = World(config, 3), model.at_rest((0.0, 0.0, 0.04)), [0.0, 0.0]
    chassis, least = Chassis(model, config, world), math.inf
    check = StopCheck(chassis, Simulator(chassis))
    for time in np.arange(0, 60, 0.05):
        pose = random.normal(motion.pose, 0.002).tolist()
        seen = world.clearance_of(pose), pose, time, math.inf, motion[1:], (0.002, 0.002)
        check.begin(now := ControlContext(time, 0.05, pose, command, world, *seen))
        command = check.command_for(now, [0.5, 0.0], squeezes=True).u
        motion = model.step(motion, command, 0.05)
        least = min(least, world.clearance_of(motion.pose))
    assert 0.005 < least < config.safety_margin


def test_a_robot_that_has_skidded_in_its_log_keeps_more_room_when_it_is_fast():
    speeds, shares = np.array([0.5, 1.0, 2.0]), np.zeros((3, 3, 2))
    skidded = Accuracy(speeds, shares, largest=np.array([0.0, 0.0, 0.8]), own=np.ones(3))
    model = replace(planar_model(high=(2, 2)), accuracy=skidded)
    bounds = ErrorBounds(model, planner(model).config)
    slow, fast = (bounds.at(speed, 1.0, 1.0).by_distance for speed in (0.5, 2.0))
    assert (slow, fast) == pytest.approx((0.1, 0.8 * (0.1 + 0.15)))
