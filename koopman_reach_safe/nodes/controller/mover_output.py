"""The tracks and their predictions for RViz, built only for subscribers."""

import math
from functools import partial
from typing import Any

from geometry_msgs.msg import Point

from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import optional_class
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.view import Movers

# In s. The least time between two messages, and how far ahead a prediction is drawn.
_PERIOD, _AHEAD = 0.09, 2.0
# In s. RViz drops a marker this much later, should the sensor fall silent.
_LIFETIME = 1
# In m. The height of a track's cylinder, and the width of a line.
_HEIGHT, _LINE = 0.5, 0.04
# The opacity of a track in sight, and of a hidden one.
_SEEN, _HIDDEN = 0.8, 0.25


class MoverOutput:
    """Builds its messages in the background."""

    def __init__(self, node: ConfiguredNode) -> None:
        self._node, self.background, self._shown_at = node, Background(node), -math.inf
        self._array = optional_class('visualization_msgs/msg/MarkerArray')
        self._marker = optional_class('visualization_msgs/msg/Marker')
        self._publisher = self._array and node.create_publisher(self._array, 'moving_obstacles', 1)

    def update(self, layer: ObstacleLayer, frame: str) -> None:
        """Publish, if that is due."""
        now, is_wanted = self._node.now(), self._array and self._publisher.get_subscription_count()
        if is_wanted and abs(now - self._shown_at) >= _PERIOD:
            self._shown_at, stamp = now, self._node.get_clock().now().to_msg()
            self.background.submit(partial(self._publish, layer.view().movers, frame, stamp))

    def _publish(self, movers: Movers, frame: str, stamp: Any) -> None:
        def new(opacity: float, **fields: object) -> Any:
            marker = self._marker(**fields)
            marker.header.frame_id, marker.header.stamp = frame, stamp
            marker.color.r, marker.color.g, marker.color.a = 1.0, 0.5, opacity
            marker.lifetime.sec = _LIFETIME
            return marker

        kinds = self._marker
        lines, markers = new(_SEEN, ns='predictions', type=kinds.LINE_LIST), []
        lines.scale.x = _LINE
        fields = movers.places, movers.velocities, movers.radii, movers.unseen, movers.numbers
        for place, velocity, radius, unseen, number in zip(
            *(x.tolist() for x in fields), strict=True
        ):
            body = new(_HIDDEN if unseen else _SEEN, ns='tracks', id=number % 2**31)
            body.type, at = kinds.CYLINDER, body.pose.position
            at.x, at.y, at.z = place.real, place.imag, _HEIGHT / 2
            body.scale.x, body.scale.y, body.scale.z = 2 * radius, 2 * radius, _HEIGHT
            markers.append(body)
            lines.points += [Point(x=x.real, y=x.imag) for x in (place, place + _AHEAD * velocity)]
        shown = [new(0.0, action=kinds.DELETEALL), *markers, *([lines] if markers else [])]
        self._publisher.publish(self._array(markers=shown))
