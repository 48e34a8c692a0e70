from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.problems import room, with_box

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.world.placing import Placement


def placement(source, *angles):
    corner = np.eye(4)
    corner[:3, :3], corner[:3, 3] = Rotation.from_euler('ZYX', angles).as_matrix(), (7, -2, 3)
    return Placement(source, corner, 'site')


@pytest.mark.parametrize('angles', [(0.7, 0, 0), (0.7, 0.35, 0), (-2, 0.6, -0.7), (0.3, 0, np.pi)])
def test_every_obstacle_is_where_its_whole_pose_projects(angles):
    source = with_box(with_box(room(), 1, 0, 1.05, 4), 4, 1, 4.5, 2, value=-1)
    placed = placement(source, *angles)

    def values_under(points):
        rows, columns, _ = placed.from_above.locate(points @ placed.corner[:2, :2].T + (7, -2))
        return placed.from_above.cells[rows, columns]

    assert (values_under(source.centres(source.cells == 100)) == 100).all()
    assert (values_under(source.centres(source.cells == -1)) == -1).all()
    assert np.mean(values_under(source.centres(source.cells == 0)) == 0) > 0.85


def test_an_upright_grid_is_refused_and_only_a_real_change_counts():
    with pytest.raises(ReachSafeError, match='tilted by more than 60°'):
        placement(room(), 0, 1.2, 0)
    level = placement(room(), 0, 0, 0)
    assert level.same_as(placement(room(), 0.001, 0, 0))
    assert not level.same_as(placement(room(), 0.01, 0, 0))
    assert not level.same_as(replace(level, source=with_box(room(), 1, 1, 2, 2)))
