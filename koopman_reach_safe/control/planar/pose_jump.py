"""After a jump of the pose, the robot may be where it was before: a localiser can be wrong."""

import math

import numpy as np

from koopman_reach_safe.control.steering import ControlContext, Steering
from koopman_reach_safe.geometry.pose import compose, gap, placed
from koopman_reach_safe.numerics.arrays import Places, Vector, as_rows
from koopman_reach_safe.sensing.view import View
from koopman_reach_safe.world.world import World

# In s. The robot stands this long after a jump, in which a localiser may jump back.
_SETTLING = 1.0
# In m and rad. A pose this near the former one has come back.
_BACK = 0.2, 0.25
# In m. A seen point this near an obstacle of the map is that obstacle.
_ON_THE_MAP = 0.15
# A share of the seen points. With so many more on the map, the former pose is the true one.
_CLEARLY_MORE = 0.25


def _share_on_the_map(world: World, places: Places) -> float:
    return float((world.distances(as_rows(places)) < _ON_THE_MAP).mean()) if len(places) else 0.0


class PoseJump:
    """Keeps the former pose beside the new one, until a sensor or another jump decides.

    With no sensor nothing does, so the robot goes only where it would be safe by both.
    """

    def __init__(self, margin: float) -> None:
        self._margin = margin
        # What takes a pose of now to where it would have been without the jump.
        self._undoing: Vector | None = None
        self._settled_at, self._is_held = -math.inf, False

    def note(self, undoing: Vector, now: ControlContext, world: World) -> None:
        """Take in a jump."""
        self._settled_at, self._is_held = now.time + _SETTLING, False
        self._undoing = compose(self._undoing, undoing) if self._undoing else undoing
        former = compose(self._undoing, now.measured)
        is_back = np.less(gap(former, now.measured), _BACK).all()
        if is_back or world.level.clearance_of(former) <= 0:  # it cannot have been in a wall
            self._undoing, self._settled_at = None, -math.inf

    def is_trusted(self, time: float) -> bool:
        """Tell whether the robot is neither settling after a jump, nor held by one."""
        return time >= self._settled_at and not self._is_held

    def holds(self, now: ControlContext, world: World, view: View | None) -> bool:
        """Tell whether the robot must stand, whatever the command."""
        if now.time < self._settled_at:
            return True
        if self._undoing and view and view.observations:
            by_now = _share_on_the_map(world, view.obstacles)
            by_then = _share_on_the_map(world, placed(self._undoing, view.obstacles))
            self._is_held = by_then > by_now + _CLEARLY_MORE
            self._undoing = self._undoing if self._is_held else None
        return self._is_held

    def forbids(
        self, now: ControlContext, world: World, steering: Steering, u: Vector | None
    ) -> bool:
        """Tell whether a command would be unsafe from the former pose. If so, the robot is held."""
        if self._undoing and u and any(u):
            former = now._replace(state=compose(self._undoing, now.state))
            least = world.clearance(steering.stopping_poses(former, u)).min()
            needed = min(2 * self._margin, world.clearance_of(former.state) - 1e-4)
            self._is_held = bool(least < needed)
        return self._is_held
