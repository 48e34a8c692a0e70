"""A sample of the drives by each habit of a lidar's driver."""

from functools import cache

import pytest
from support import habits

pytestmark = [pytest.mark.slow, pytest.mark.needs('mujoco')]


@cache
def drives(habit, shape):
    return [habits.drive(habit, shape, seed)[0] for seed in range(2)]


@pytest.mark.parametrize('habit', [name for name in habits.HABITS if name != 'clean'])
@pytest.mark.parametrize('shape', habits.SHAPES)
def test_it_touches_nothing_and_takes_little_longer_than_by_a_clean_scan(habit, shape):
    runs, clean = drives(habit, shape), drives('clean', shape)
    assert all(run.arrived and run.clearance > 0 for run in runs)
    assert sum(run.seconds for run in runs) < 1.3 * sum(run.seconds for run in clean)
