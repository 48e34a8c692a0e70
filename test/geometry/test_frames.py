import math

import pytest

from koopman_reach_safe import ReachSafeError
from koopman_reach_safe.geometry.frames import FrameTree, Link, level_transform, seen_from_above

QUARTER_TURN = (0, 0, math.sqrt(0.5), math.sqrt(0.5))


class Tree(FrameTree):
    def convert(self, pose, source, target, now):
        return seen_from_above(self.transform(source, target, now) @ level_transform(pose))


@pytest.fixture
def tree():
    frames = Tree(timeout=2.0)
    frames.links['map'] = Link('earth', (10, 0, 0), (0, 0, 0, 1), None)
    frames.links['odom'] = Link('map', (1, 2, 0), QUARTER_TURN, 5.0)
    frames.links['upside_down'] = Link('earth', (0, 0, 3), (1, 0, 0, 0), None)
    return frames


def test_poses_go_up_down_and_across_the_tree(tree):
    assert tree.convert((1, 0, 0), 'odom', 'map', 5) == pytest.approx((1, 3, math.pi / 2))
    assert tree.convert((1, 3, math.pi / 2), 'map', 'odom', 5) == pytest.approx((1, 0, 0))
    assert tree.convert((12, 1, 0.3), 'upside_down', 'map', 99) == pytest.approx((2, -1, -0.3))


def test_a_stale_or_missing_link_is_named(tree):
    with pytest.raises(ReachSafeError, match="from 'odom' to 'map' is stale"):
        tree.convert((0, 0, 0), 'odom', 'map', 7.5)
    tree.links['a'], tree.links['b'] = (
        Link(other, (0, 0, 0), QUARTER_TURN, None) for other in 'ba'
    )
    with pytest.raises(ReachSafeError, match="no transform leads from the frame 'a'"):
        tree.convert((0, 0, 0), 'a', 'map', 5)
