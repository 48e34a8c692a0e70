"""Seeded samples of the campaigns on terrain, in MuJoCo."""

import math

import numpy as np
import pytest
from support import terrains

from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.simulation.drive import REACHED
from koopman_reach_safe.simulation.fleet import sample_starts

pytestmark = [pytest.mark.slow, pytest.mark.needs('mujoco')]

BUILD = terrains.husky(np.random.default_rng(4), (0.5, 0.55))


@pytest.fixture(scope='module')
def model():
    return terrains.learn_on(None, BUILD)


def test_it_climbs_a_bank_straight_where_a_slope_map_finds_no_way_or_rolls(model):
    bank, limits = terrains.bank(0.6), terrains.BANK_LIMITS
    frame = 0.0, 0.0, 0.6
    starts = np.array([compose(frame, at) for at in ((-3, -4, 1.5), (-3, -4, -2.5), (-3, -6, 1.5))])
    goal = tuple(compose(frame, (3.0, 4.0, 0.0))[:2])
    policy, plant = terrains.solve_on(bank, model, goal, **limits), terrains.plant_on(bank, BUILD)
    for done in terrains.drives_on(policy, plant, starts):
        assert done.outcome == REACHED
        assert done.lean[0] < math.radians(12) < math.radians(17) < done.lean[1]
    strict, lenient = (terrains.solve_flat(bank, each, model, goal) for each in limits.values())
    assert not strict.can_arrive(starts).any()
    assert max(x.lean[0] for x in terrains.drives_on(lenient, plant, starts)) > limits['max_roll']


@pytest.mark.usefixtures('shared_data')
def test_it_crosses_the_mars_yard_and_slides_off_no_edge(model):
    policy = terrains.solve_on(terrains.marsyard(), model, terrains.MARS_GOAL, resolution=0.2)
    starts = sample_starts(policy, 3, np.random.default_rng(0), 0.0)
    beside_the_edge = 0.85, 7.22, 4.6  # which lies downhill, on a side slope of 11°
    plant = terrains.plant_on(terrains.marsyard(as_drawn=True), BUILD)
    drives = terrains.drives_on(policy, plant, np.vstack([starts, beside_the_edge]))
    assert [done.outcome for done in drives] == [REACHED] * 4
