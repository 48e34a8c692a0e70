"""How a robot stands on terrain."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.terrains import BANK_LIMITS, bank, terrain_from, terrain_world


@pytest.mark.parametrize('turned', [0.0, 1.0])
def test_on_a_plane_roll_and_pitch_are_those_of_a_body_that_lies_on_it(turned):
    slope = complex(0.25, -0.15)
    plane = terrain_from(lambda at: (at * slope.conjugate()).real)
    corner = complex(*plane.origin[:2]) * np.exp(1j * turned)
    ground = terrain_world(replace(plane, origin=(corner.real, corner.imag, turned))).ground
    slope *= np.exp(1j * turned)
    up = np.array([-slope.real, -slope.imag, 1]) / math.hypot(1, abs(slope))
    for pose in np.random.default_rng(0).uniform(-4, 4, (20, 3)):
        ahead = np.array([math.cos(pose[2]), math.sin(pose[2]), 0])
        ahead[2] = ahead[:2] @ (slope.real, slope.imag)
        ahead /= np.linalg.norm(ahead)
        body = Rotation.from_matrix(np.column_stack([ahead, np.cross(up, ahead), up]))
        _, pitch, roll = body.as_euler('ZYX')
        stance = ground.stances(pose[None])
        assert ground.attitude(pose) == pytest.approx((roll, pitch), abs=1e-4)
        assert np.arctan([*stance.roll, *stance.pitch]) == pytest.approx(
            np.abs([roll, pitch]), abs=1e-4
        )
        assert stance.step == pytest.approx(0, abs=1e-4)
        assert [*stance.pull.real, *stance.pull.imag] == pytest.approx(
            body.inv().apply([0, 0, -1])[:2], abs=0.01
        )


def test_a_bank_is_safe_straight_up_and_down_but_not_across():
    world = terrain_world(bank(0.5), **BANK_LIMITS)
    turns = np.array([0, math.pi, 0.4, 0.7, math.pi / 2])
    clearance = world.clearance(np.column_stack([0 * turns, 0 * turns, 0.5 + turns]))
    assert (clearance > 0).tolist() == [True, True, True, False, False]
    assert clearance[2] < clearance[0]


@pytest.mark.parametrize(('height', 'is_safe'), [(0.05, True), (0.14, False), (-0.14, False)])
def test_a_kerb_or_a_drop_is_unsafe_past_the_step_limit(height, is_safe):
    world = terrain_world(terrain_from(lambda at: height * (at.real > 0), 8.0, 0.05))
    assert (world.clearance(np.array([[0.0, 0, 0], [-0.3, 0, 0]])) > 0).tolist() == [is_safe] * 2
    assert world.clearance_of([-1.0, 0, 0]) > 0.2
    lenient = terrain_world(world.terrain, max_step=0.2)
    assert lenient.clearance_of([0.0, 0, 0]) > 0


def test_a_ridge_that_would_ground_the_belly_is_unsafe():
    ridge = terrain_from(lambda at: (0.16 - 0.5 * abs(at.real)).clip(0), 8.0, 0.05)
    stance = terrain_world(ridge, max_pitch=0.6).ground.stances(np.zeros((1, 3)))
    assert stance.pitch < 0.01
    assert stance.step > 0.1
    assert stance.clearance < 0


def test_a_hole_is_an_obstacle_unless_the_unknown_is_free():
    holed = terrain_from(lambda at: np.where(abs(at) < 0.3, np.nan, 0.0))
    assert terrain_world(holed).clearance_of([0.6, 0, 0]) <= 0
    assert terrain_world(holed, unknown_cells='free').clearance_of([0.6, 0, 0]) > 0.3


@pytest.mark.parametrize(('gap', 'counted'), [(-0.1, -0.1), (0.1, 0.05), (0.6, 0.5)])
def test_on_any_terrain_an_obstacle_gets_a_berth(gap, counted):
    world = terrain_world(bank(0, 0), unsafe_boxes=[0.5 + gap, -3, 3, 3])
    assert world.clearance_of([0.0, 0, 0]) == pytest.approx(counted, abs=0.03)
    inflation = world.ground.stances(np.zeros((1, 3))).inflation
    assert inflation.clearance(inflation.distance(abs(gap))) == pytest.approx(abs(gap))


def test_an_obstacle_counts_as_nearer_on_a_side_slope():
    ball = {'unsafe_balls': [0.9, 0, 0.2]}

    def counted(slope, yaw):
        terrain = terrain_from(lambda at: slope * at.imag)
        world, pose = terrain_world(terrain, **ball), [0.0, 0, yaw]
        return world.clearance_of(pose) / terrain_world(bank(0, 0), **ball).clearance_of(pose)

    assert counted(0.0, 0) == counted(0.04, 0) == 1
    assert counted(0.2, 0) < 0.3
    assert counted(0.2, math.pi / 2) > 0.7
