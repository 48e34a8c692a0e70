"""The outline, the predicted path, the density and the cost-to-go, built only for subscribers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point32, PolygonStamped
from nav_msgs.msg import OccupancyGrid, Path

from koopman_reach_safe.control.forecast import Forecast, forecast, forecast_along
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, map_to_message, stamped_pose
from koopman_reach_safe.numerics.arrays import Floats, Vector
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.views import cost_view, density_view
from koopman_reach_safe.world.occupancy import OccupancyMap

_VIEWS: dict[str, Callable[[Policy], Floats]] = {
    'density': lambda policy: np.log(density_view(policy)),
    'cost_to_go': cost_view,
}
_MOST_POSES = 100


def _as_costmap(policy: Policy, view: Floats) -> OccupancyGrid:
    """Scale to 1…98, which RViz's costmap scheme colours blue to red, with 0 for transparent."""
    (width, height), known = (*policy.grid.spacing, 1.0)[:2], np.isfinite(view)
    cells = np.zeros(view.shape, np.int8)
    if known.any():
        cells[known] = 1 + 97 * (view[known] - view[known].min()) / (np.ptp(view[known]) or 1.0)
    # The message's cells are square, and a field's need not be.
    rows = np.arange(width / 2, len(cells) * height, width) // height
    x, y = (*policy.grid.lower, 0.0)[:2]
    corner = x - width / 2, y - height / 2, 0.0
    return map_to_message(OccupancyMap(cells[rows.astype(int)], width, corner, policy.frame))


class RvizOutput:
    """Builds its messages in the background, so that the control loop never waits for them."""

    def __init__(self, node: ConfiguredNode) -> None:
        self._node, self.background = node, Background(node)
        self._path = node.create_publisher(Path, 'predicted_path', 1)
        self._outline = node.create_publisher(PolygonStamped, 'published_footprint', 1)
        self._grids = {name: node.create_publisher(OccupancyGrid, name, LATCHED) for name in _VIEWS}
        self._shown: dict[str, tuple[Policy, int]] = {}

    def update(
        self,
        pilot: Pilot,
        state: Vector | None,
        listener: Callable[[Forecast], None] | None,
        edition: int,
    ) -> None:
        """Publish what is due. `listener` also wants the forecast from that state.

        The grids are drawn again for another `edition` of the same policy's tables.
        """
        policy, outline, course = pilot.policy, pilot.world.outline, pilot.course
        if state and outline and self._outline.get_subscription_count():
            self._show_outline(outline.placed(state), policy.frame)
        due = [
            name
            for name, publisher in self._grids.items()
            if self._shown.get(name) != (policy, edition) and publisher.get_subscription_count()
        ]
        drawn = bool(self._path.get_subscription_count())
        start = state if drawn or listener else None
        if due or start:
            look_ahead = partial(forecast, policy, start) if start else None
            if start and course:
                look_ahead = partial(forecast_along, course, start, pilot.config.top_speed)
            job = partial(self._build, policy, edition, due, look_ahead, drawn)
            self.background.submit(job, lambda ahead: ahead and listener and listener(ahead))

    def _show_outline(self, corners: Floats, frame: str) -> None:
        message = PolygonStamped()
        message.header.frame_id, message.header.stamp = frame, self._node.get_clock().now().to_msg()
        message.polygon.points = [Point32(x=x, y=y) for x, y in corners.tolist()]
        self._outline.publish(message)

    def _build(
        self,
        policy: Policy,
        edition: int,
        due: list[str],
        look_ahead: Callable[[], Forecast] | None,
        drawn: bool,
    ) -> Any:
        for name in due:
            self._grids[name].publish(_as_costmap(policy, _VIEWS[name](policy)))
            self._shown[name] = policy, edition
        ahead = look_ahead() if look_ahead else None
        if ahead and drawn:
            path, axes = Path(), policy.model.kind.drawn_axes
            path.header.frame_id = policy.frame
            path.header.stamp = self._node.get_clock().now().to_msg()
            chosen = np.unique(np.linspace(0, len(ahead.states) - 1, _MOST_POSES).astype(int))
            poses = ahead.states[chosen, :axes].tolist()
            path.poses = [stamped_pose(pose, policy.frame, path.header.stamp) for pose in poses]
            self._path.publish(path)
        return ahead
