"""Poses that repeat or freeze, ways that close, and speed limits, in closed loop."""

import math
from itertools import chain, groupby

import numpy as np
import pytest
from support.problems import (
    ROOM_GOAL,
    ROOM_START,
    planar_model,
    room,
    simulated_model,
    solve_room,
    unicycle,
    with_box,
)

from koopman_reach_safe import solve
from koopman_reach_safe.control import pilot as piloting
from koopman_reach_safe.control.forecast import forecast
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.geometry.pose import follow_arc, wrap_angle
from koopman_reach_safe.simulation.fleet import sample_starts
from koopman_reach_safe.simulation.plant import Plant, PlantSpec
from koopman_reach_safe.world.world import World


def run(pilot, plant, seconds, is_updated=lambda step: True):
    """Drive at 20 Hz, with a pose that is sent again on the steps where it is not updated."""
    commands, pose = [], plant.measure()
    for step in range(round(20 * seconds)):
        pose = plant.measure() if is_updated(step) else pose
        commands.append(pilot.step(plant.time, pose, plant.time))
        plant.send(commands[-1].u.tolist())
        plant.run(0.05)
        assert pilot.world.clearance_of(plant.state) > 0
    return commands


def modes_of(commands):
    return [mode for mode, _ in groupby(command.mode for command in commands)]


def assert_parked(plant, commands):
    assert commands[-1].arrived
    assert math.dist(plant.state[:2], ROOM_GOAL[:2]) < 0.05
    assert abs(wrap_angle(plant.state[2] - ROOM_GOAL[2])) < 0.05


@pytest.fixture(scope='module')
def fast_policy():
    return solve_room(None, planar_model(high=(1.5, 2.5), low=(0, -2.5)))


@pytest.mark.parametrize('updates', [(9, (0, 4)), (10, (0,))], ids=str)
def test_a_repeated_pose_drives_as_well_as_a_fresh_one(fast_policy, updates):
    period, updated = updates
    starts = sample_starts(fast_policy, 12, np.random.default_rng(0), 0.1).tolist()

    looks = []

    def steps_to_park(start, is_updated):
        plant = Plant(unicycle((0.95, 0.85), noise=0.002), start)
        commands = run(Pilot(fast_policy, {}), plant, 20, is_updated)
        assert_parked(plant, commands)
        assert not [mode for mode in modes_of(commands) if mode.startswith('stop')]
        moving = np.flatnonzero([command.u.any() for command in commands])[-1]
        # It then waits to be at rest, and for the poses that show it.
        looks.append([command.arrived for command in commands].index(True) - moving)
        return moving

    repeated = sum(steps_to_park(start, lambda step: step % period in updated) for start in starts)
    assert repeated < 1.05 * sum(steps_to_park(start, lambda _: True) for start in starts)
    # Two poses show it, or three if it rests near the edge of a tolerance.
    assert np.percentile(looks[: len(starts)], 25) <= 8 + 2 * period
    assert max(looks[: len(starts)]) <= 9 + 3 * period


@pytest.mark.parametrize('frozen_at', [6, *range(20, 220, 25)])
def test_a_pose_that_freezes_stops_the_robot_untouched_until_it_moves(room_policy, frozen_at):
    pilot, plant = Pilot(room_policy, {}), Plant(unicycle(noise=0.002), ROOM_START)
    commands = run(pilot, plant, 90, lambda step: step < frozen_at)
    assert not any(command.u[0] for command in commands[frozen_at + 40 :])
    assert any('the pose has frozen' in mode for mode in modes_of(commands[-40:]))
    assert not any(command.arrived for command in commands)
    assert_parked(plant, run(pilot, plant, 30))


@pytest.mark.parametrize('brakes', [True, False])
@pytest.mark.parametrize('held_at', [1.5, 4.5, 8.0])
def test_a_robot_that_was_held_drives_on(room_policy, held_at, brakes):
    """Its encoders repeat exactly. If they have shown it braking, it need not even stop."""
    true_speeds, share = [0.0, 0.0], [1.0]

    def dynamics(pose, u, step):
        for axis, most in enumerate((2.0 * step, 6.0 * step) if brakes else (9.0, 9.0)):
            true_speeds[axis] += np.clip(share[0] * u[axis] - true_speeds[axis], -most, most)
        return follow_arc(pose, (true_speeds[0], 0.0, true_speeds[1]), step)

    pilot, plant = Pilot(room_policy, {}), Plant(PlantSpec(dynamics, (0.9, 0.9), 0.05), ROOM_START)
    run(pilot, plant, held_at)
    share[0] = 0.0
    assert ('the pose has frozen' in run(pilot, plant, 3)[-1].mode) != brakes
    share[0] = 1.0
    assert_parked(plant, run(pilot, plant, 35))


@pytest.mark.parametrize(
    'box',
    [(3.5, 0, 3.6, 4), (2.9, 0, 3.1, 1.7), (4.9, 0.9, 5.1, 1.1)],
    ids=['the room', 'the corridor', 'the goal'],
)
def test_a_way_that_closes_is_blamed_on_the_obstacle_and_taken_once_it_opens(room_policy, box):
    pilot, plant = Pilot(room_policy, {}), Plant(unicycle(noise=0.003), ROOM_START)
    run(pilot, plant, 1)
    modes = []
    for _ in range(4):  # a costmap is sent again and again
        pilot.world = World(room_policy.config, 3, with_box(room(), *box))
        modes.append(modes_of(run(pilot, plant, 25)))
    assert 'stop: progress has ceased' not in chain(*modes)
    assert modes[-1] == ['stop: an obstacle is in the way']
    pilot.world = World(room_policy.config, 3, room())
    assert_parked(plant, run(pilot, plant, 30))


def test_an_obstacle_is_blamed_wherever_the_search_for_a_way_round_has_led():
    policy, random, ends = solve_room(resolution=0.25), np.random.default_rng(0), []
    for start in sample_starts(policy, 40, random, 0.1).tolist():
        way = forecast(policy, start).states
        centre = way[random.integers(len(way) // 2, len(way)), :2]
        half = random.permutation([random.uniform(0.05, 0.3), random.uniform(0.1, 2.5)])
        box = *np.maximum(centre - half, 0), *(centre + half)
        pilot, plant = Pilot(policy, {}), Plant(unicycle(noise=0.003), start)
        pilot.world = World(policy.config, 3, with_box(room(), *box))
        if pilot.world.clearance_of(start) > 0.1:
            ends += modes_of(run(pilot, plant, 35))
    assert 'stop: an obstacle is in the way' in ends
    assert 'stop: progress has ceased' not in ends


@pytest.mark.parametrize(
    'box', [(0.9, 1.3, 1.1, 1.5), (3.5, 0, 3.6, 4)], ids=['beside it', 'far ahead']
)
def test_a_stuck_robot_is_not_blamed_on_an_obstacle_elsewhere(room_policy, box):
    pilot, plant = Pilot(room_policy, {}), Plant(unicycle((0, 0), noise=0.003), ROOM_START)
    pilot.world = World(room_policy.config, 3, with_box(room(), *box))
    assert run(pilot, plant, 15)[-1].mode == 'stop: progress has ceased'
    assert any(command.u[0] for command in run(pilot, plant, 10))


@pytest.mark.parametrize(('limit', 'most'), [((0.2, False), 0.2), ((4.0, True), 0.02)], ids=str)
def test_a_speed_limit_slows_the_robot_and_is_no_stall(room_policy, limit, most):
    pilot, plant = Pilot(room_policy, {}), Plant(unicycle(), (3.8, 1.0, 0.0))
    pilot.speed_limit = piloting.SpeedLimit(*limit)
    commands = run(pilot, plant, 10 + 1.6 / most)
    assert max(command.u[0] for command in commands) == pytest.approx(most)
    assert not [mode for mode in modes_of(commands) if mode.startswith('stop')]
    assert_parked(plant, commands)


def test_a_speed_limit_holds_for_the_true_speed_of_a_holonomic_robot():
    model = planar_model(1.3 * np.eye(3), 0.1, (-0.4, -0.4, -1), (0.4, 0.4, 1))
    pilot = Pilot(solve_room(None, model), {})
    plant = Plant(PlantSpec(follow_arc, (1.3,) * 3, 0.1), ROOM_START)
    pilot.speed_limit = piloting.SpeedLimit(0.3)
    commands = run(pilot, plant, 30)
    assert max(1.3 * math.hypot(*command.u[:2]) for command in commands) == pytest.approx(0.3)
    assert_parked(plant, commands)


def test_a_speed_limit_leaves_a_field_system_with_one_input_alone():
    model = simulated_model('van_der_pol', record_duration=100, basis_nodes=[20, 20])
    policy = solve(model, config='van_der_pol', resolution=0.35, solver='sweep')
    free, limited, start = Pilot(policy, {}), Pilot(policy, {}), policy.config.sim_start
    limited.speed_limit = piloting.SpeedLimit(50.0, is_percentage=True)
    command = limited.step(0.0, start, 0.0)
    assert not command.mode.startswith('stop')
    assert command.u == free.step(0.0, start, 0.0).u


def test_the_trials_of_a_frozen_pose_do_not_carry_an_off_centre_robot_away():
    policy = solve_room(None, planar_model(((0.9, 0), (0, 0.1), (0, 0.9))))
    spec = PlantSpec(lambda x, u, dt: follow_arc(x, (u[0], u[1] / 9, u[1]), dt), (0.9, 0.9), 0.1)
    pilot, plant = Pilot(policy, {}), Plant(spec, ROOM_START)
    pose = plant.state
    for step in range(2400):
        pose = plant.state if step < 40 else pose
        plant.send(pilot.step(plant.time, pose, plant.time).u.tolist())
        plant.run(0.05)
        if step == 100:
            stopped_at = plant.state
    assert math.dist(plant.state[:2], stopped_at[:2]) < 0.04
