"""The guard on terrain."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.problems import ROOM_START, planar_model, solve_room
from support.terrains import BANK_LIMITS, bank, solve_on, terrain_from, terrain_world

from koopman_reach_safe import Controller, ReachSafeError
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.pose import follow_arc
from koopman_reach_safe.model.planar.gravity import Gravity

MODEL = planar_model(((1, 0), (0, 0), (0, 1)), 0.0, (-0.5, -1), (1, 1))
AT_HOME_ON_SLOPES = replace(MODEL, gravity=Gravity(0.4))


@pytest.fixture(scope='module')
def policy():
    return solve_on(bank(0), MODEL, (4.0, 0.0), resolution=0.2, **BANK_LIMITS)


def follow(pilot, pose, seconds):
    """Return rows of the pose and the speed, and the modes."""
    rows, modes = [], set()
    for time in np.arange(0, seconds, 0.05).tolist():
        command = pilot.step(time, pose, time, pilot.world.ground.attitude(pose))
        pose = follow_arc(pose, (command.u[0], 0.0, command.u[1]), 0.05)
        rows.append((*pose, command.u[0]))
        modes.add(command.mode)
    return np.array(rows), modes


@pytest.mark.parametrize('attitude', [(0.21, 0), (-0.21, 0.1), (0, -0.47), (math.nan, 0)])
def test_it_stops_on_the_measured_attitude_whatever_the_map_says_and_resumes(policy, attitude):
    controller, start = Controller(policy), (-5, 0, 0)
    assert controller.step(0.0, start, attitude=(0.17, -0.43)).u[0] > 0
    stopped = controller.step(0.05, start, attitude=attitude)
    assert stopped.mode == (stops.NOT_FINITE if math.isnan(attitude[0]) else stops.LEANING)
    assert not stopped.u.any()
    assert controller.step(0.1, start, attitude=(0.01, 0)).u[0] > 0


def test_a_limit_holds_with_no_terrain_too(room_policy):
    limited = Controller(solve_room(max_roll=0.1))
    assert limited.step(0, ROOM_START, attitude=(0.2, 0)).mode == stops.LEANING
    assert Controller(room_policy).step(0, ROOM_START, attitude=(0.2, 0)).u.any()
    with pytest.raises(ReachSafeError, match=r'\[roll, pitch\]'):
        limited.step(0, ROOM_START, attitude=(0, 0, 0, 1))


def test_it_does_not_set_off_across_a_slope_that_is_past_its_limit(policy):
    assert Controller(policy).step(0, (0, 0, math.pi / 2)).mode == stops.TOO_STEEP


def test_the_guard_keeps_the_limits_on_terrain_that_the_policy_does_not_know():
    level = solve_on(bank(0, 0), AT_HOME_ON_SLOPES, (4.0, 0.0), resolution=0.2, **BANK_LIMITS)
    pilot = Pilot(level, {})
    pilot.world = terrain_world(bank(0, 35), **BANK_LIMITS)
    rows, modes = follow(pilot, (-5.0, 0.0, 0.0), 14)
    assert rows[:, 0].max() > -3
    assert pilot.world.ground.clearance(rows[:, :3]).min() > 0
    assert stops.TOO_STEEP in modes


def test_a_new_wall_on_level_terrain_is_not_blamed_on_the_slope():
    pilot = Pilot(solve_on(bank(0, 0), MODEL, (4.0, 0.0), resolution=0.2), {})
    pilot.world = terrain_world(bank(0, 0), unsafe_boxes=[0, -8, 1, 8])
    modes = follow(pilot, (-2.0, 0.0, 0.0), 12)[1]
    assert modes & {stops.BLOCKED, stops.TOO_STEEP} == {stops.BLOCKED}


def test_after_a_flat_log_it_is_slower_on_a_slope(policy):
    seasoned = solve_on(bank(0), AT_HOME_ON_SLOPES, (4.0, 0.0), resolution=0.2, **BANK_LIMITS)
    wary, bold = (follow(Pilot(each, {}), (-1.5, 0.0, 0.0), 2)[0] for each in (policy, seasoned))
    assert wary[:, 3].max() < 0.55
    assert bold[:, 3].max() > 0.8


def test_it_begins_to_brake_earlier_downhill():
    def room_when_braking(slope):
        terrain = terrain_from(lambda at: slope * at.real, resolution=0.2)
        limits = {'resolution': 0.2, 'max_roll': 0.6, 'max_pitch': 0.6}
        pilot = Pilot(solve_on(terrain, AT_HOME_ON_SLOPES, (6.0, 0.0), **limits), {})
        pilot.world = terrain_world(terrain, unsafe_boxes=[1, -8, 2, 8], **limits)
        rows = follow(pilot, (-4.0, 0.0, 0.0), 6)[0]
        return 1 - rows[rows[:, 3] > 0.9, 0].max()

    assert room_when_braking(-0.3) > room_when_braking(0.3) + 0.1
