import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from koopman_reach_safe.numerics.grid import Grid

GRID = Grid.spanning([-1, 0, 0], [2, 1, math.tau], [7, 4, 8], periodic_axes=[2])


@settings(derandomize=True, deadline=None)
@given(st.tuples(st.floats(-3, 4), st.floats(-1, 2), st.floats(-20, 20)))
def test_lifting_one_point_agrees_with_lifting_many(point):
    numbers, values = GRID.lift(np.array([point]))
    centre, weights = GRID.lift_one(point)
    np.testing.assert_array_equal(GRID.window(centre), numbers[0])
    np.testing.assert_allclose(
        np.divide(weights, sum(weights)), values[0] / values.sum(), atol=1e-6
    )
    assert GRID.contains_one(point) == GRID.contains(np.array([point]))[0]


def test_a_periodic_axis_has_no_seam():
    just_before, just_after = np.array([[0, 0, math.tau - 0.1]]), np.array([[0, 0, 0.1]])
    assert GRID.nearest(just_before) == GRID.nearest(just_after)
    assert GRID.difference(just_after, just_before)[0, 2] == pytest.approx(0.2)
    cosines = np.cos(GRID.all_nodes[:, 2])
    assert GRID.interpolate(cosines, just_before) == pytest.approx(
        GRID.interpolate(cosines, just_after)
    )
