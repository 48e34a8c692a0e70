import math
from dataclasses import replace

import numpy as np
import pytest
from support.problems import (
    IN_CLOSET,
    ROOM_GOAL,
    ROOM_START,
    planar_model,
    room,
    solve_room,
    unicycle,
    with_box,
)

from koopman_reach_safe import Controller, ReachSafeError
from koopman_reach_safe.control.law import DensityLaw
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.geometry.pose import follow_arc, wrap_angle
from koopman_reach_safe.simulation.drive import Trial, drive
from koopman_reach_safe.simulation.plant import Plant, PlantSpec
from koopman_reach_safe.world.world import World


def run(pilot, plant, seconds, rate=20):
    commands = []
    for _ in range(round(seconds * rate)):
        commands.append(pilot.step(plant.time, plant.measure(), plant.time))
        plant.send(commands[-1].u.tolist())
        plant.run(1 / rate)
        assert pilot.world.clearance_of(plant.state) > 0
    return commands


def test_the_law_is_flux_over_density(room_policy):
    state = [1.23, 2.71, 0.4]
    numbers, values = (row[0] for row in room_policy.grid.lift(np.array([state])))
    expected = values @ room_policy.flux[numbers] / (values @ room_policy.density[numbers])
    assert DensityLaw(room_policy)(state).u == pytest.approx(expected)


@pytest.mark.parametrize('rate', [5, 20, 100])
def test_it_parks_within_its_bounds_and_acceleration_limits(room_policy, rate):
    plant = Plant(unicycle(), ROOM_START)
    commands = run(Pilot(room_policy, {}), plant, 25, rate)
    u, modes = np.array([command.u for command in commands]), [command.mode for command in commands]
    assert modes.index('density') < modes.index('lqr') < modes.index('arrived')
    assert commands[-1].arrived
    assert math.dist(plant.state[:2], ROOM_GOAL[:2]) < 0.05
    assert abs(wrap_angle(plant.state[2] - ROOM_GOAL[2])) < 0.05
    assert ((u >= [0, -1]) & (u <= [0.5, 1])).all()
    assert (np.abs(np.diff(u, axis=0)) * rate <= np.array([1, 3]) + 1e-6).all()


@pytest.mark.parametrize(
    ('model', 'plant'),
    [
        (planar_model(delay=0.6), unicycle(delay=0.5, lag=0.1)),
        (planar_model(low=(-0.5, -1)), unicycle()),
        (planar_model(low=(-0.5, -1), high=(0, 1)), unicycle()),
        (planar_model(((-0.9, 0), (0, 0), (0, -2))), unicycle((-0.9, -2))),
        (planar_model(high=(0.06, 0.3), low=(0, -0.3)), unicycle()),
        (planar_model(high=(1.5, 2.5), low=(0, -2.5)), unicycle()),
        (
            planar_model(((0.9, 0), (0, 0.1), (0, 0.9))),
            PlantSpec(lambda x, u, dt: follow_arc(x, (u[0], u[1] / 9, u[1]), dt), (0.9, 0.9), 0.1),
        ),
        (
            planar_model(np.eye(3), 0.1, (-0.4, -0.3, -1), (0.4, 0.3, 1)),
            PlantSpec(follow_arc, (0.9, 1.1, 1), 0.1),
        ),
    ],
    ids=[
        'late',
        'reversing',
        'only backwards',
        'miswired',
        'slow',
        'fast',
        'off-centre',
        'holonomic',
    ],
)
def test_other_robots_arrive(model, plant):
    policy = solve_room(None, model)
    for start in ([1.0, 2.0, 3.0], [4.0, 3.5, 0.0]):
        assert drive(policy, Trial(start, plant)).outcome == 'reached'


@pytest.mark.parametrize(
    ('state', 'age', 'reason'),
    [
        (ROOM_START, 0.6, 'stale'),
        ((1, math.nan, 0), 0, 'not finite'),
        ((math.inf, 1, 0), 0, 'not finite'),
        ((-5, 1, 0), 0, 'off the grid'),
        ((1e300, 1, 0), 0, 'off the grid'),
        ((3, 2, 0), 0, 'inside an obstacle'),
        (IN_CLOSET, 0, 'cannot be reached'),
    ],
)
def test_it_stops_at_once_says_why_and_resumes(room_policy, state, age, reason):
    controller = Controller(room_policy)
    for step in range(10):
        assert controller.step(0.05 * step, ROOM_START).u[0] > 0
    stop = controller.step(0.5, state, measured_at=0.5 - age)
    assert stop.u.tolist() == [0, 0]
    assert stop.mode.startswith('stop: ')
    assert reason in stop.mode
    assert controller.step(0.55, ROOM_START).u[0] > 0


def test_its_own_bounds_narrow_the_policys(room_policy):
    pilot = Pilot(room_policy, {'u_max': (0.3, 5.0)})
    commands = run(pilot, Plant(unicycle(), (1.0, 1.0, -2.0)), 35)
    assert commands[-1].arrived
    assert np.max([command.u for command in commands], axis=0).tolist() == [0.3, 1.0]


def test_a_stuck_robot_is_stopped_and_tried_again(room_policy):
    controller = Controller(room_policy, progress_timeout=3)
    stopped = [
        controller.step(0.1 * step, ROOM_START).mode == 'stop: progress has ceased'
        for step in range(80)
    ]
    assert (stopped[20], stopped[45], stopped[75]) == (False, True, False)


def test_new_policies_do_not_hide_that_it_is_stuck(room_policy):
    pilot, modes = Pilot(room_policy, {'progress_timeout': 3.0}), []
    for step in range(50):
        if step % 10 == 0:
            pilot.follow(replace(room_policy))
        modes.append(pilot.step(0.1 * step, ROOM_START, 0.1 * step).mode)
    assert 'stop: progress has ceased' in modes


def test_a_new_policy_ends_the_recovery_from_what_the_old_one_did_not_know(room_policy):
    closed = with_box(room(), 2.0, 0.0, 2.1, 3.0)
    pilot, plant = Pilot(room_policy, {}), Plant(unicycle(), ROOM_START)
    pilot.world = World(room_policy.config, 3, closed)
    while not pilot.is_recovering:
        run(pilot, plant, 0.05)
        assert plant.time < 15
    pilot.follow(solve_room(closed))
    assert not pilot.is_recovering
    assert run(pilot, plant, 40)[-1].arrived


@pytest.mark.parametrize('yaw', [0.8, 2.4, 4.0, 5.6])
def test_new_policies_do_not_keep_it_in_a_corner(room_policy, yaw):
    pilot, plant = Pilot(room_policy, {}), Plant(unicycle(), [0.17, 0.175, yaw])
    for _ in range(200):
        pilot.follow(replace(room_policy))
        command = run(pilot, plant, 0.2)[-1]
    assert command.arrived


def test_new_policies_do_not_put_off_an_arrival(room_policy):
    pilot = Pilot(room_policy, {})
    for step in range(10):
        pilot.follow(replace(room_policy))
        command = pilot.step(0.1 * step, ROOM_GOAL, 0.1 * step)
    assert command.arrived


@pytest.mark.parametrize('yaw', np.arange(0, 6.2, 0.8))
def test_it_drives_out_of_the_safety_margin(room_policy, yaw):
    done = drive(room_policy, Trial([0.17, 0.175, yaw], unicycle()))
    assert done.outcome == 'reached'
    assert done.least_clearance == pytest.approx(room_policy.world.clearance_of(done.start))


@pytest.mark.parametrize('ahead', [0.35, 1.0])
def test_the_guard_uses_a_new_map_before_its_policy(room_policy, ahead):
    pilot, plant = Pilot(room_policy, {}), Plant(unicycle(), ROOM_START)
    run(pilot, plant, 2)
    x = plant.state[0] + ahead
    blocked = with_box(room(), x, 0, x + 0.1, 2.0)
    pilot.world = World(room_policy.config, 3, blocked)
    run(pilot, plant, 6)
    pilot.follow(solve_room(blocked))
    assert run(pilot, plant, 40)[-1].arrived


def test_time_that_runs_backwards_starts_a_new_drive(room_policy):
    controller = Controller(room_policy)
    assert [controller.step(100 + 0.1 * step, ROOM_GOAL) for step in range(9)][-1].arrived
    assert (
        controller.step(0.0, ROOM_START).u.tolist()
        == Controller(room_policy).step(0.0, ROOM_START).u.tolist()
    )


def test_misuse_is_refused(room_policy):
    with pytest.raises(ReachSafeError, match='state of 3 numbers'):
        Controller(room_policy).step(0, [1, 1])
    with pytest.raises(ReachSafeError, match="'Controller' does not read it"):
        Controller(room_policy, robot_radius=1)
