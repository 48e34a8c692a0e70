"""Nav2's speed limits, from its speed filter or any other node."""

import logging
import math
from typing import Any

from koopman_reach_safe.control.bounds import SpeedLimit
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED, QUIET, VOLATILE, optional_class

_log = logging.getLogger(__name__)


class SpeedLimitInput:
    """Without nav2_msgs it does nothing.

    Attributes:
        limit: The last one, which holds until the next.
    """

    def __init__(self, node: ConfiguredNode) -> None:
        self.limit = SpeedLimit()
        if kind := optional_class('nav2_msgs/msg/SpeedLimit'):
            for qos in (LATCHED, VOLATILE):
                node.create_subscription(
                    kind, 'speed_limit', self._receive, qos, event_callbacks=QUIET
                )

    def _receive(self, message: Any) -> None:
        if 0 <= message.speed_limit < math.inf:
            self.limit = SpeedLimit(message.speed_limit, message.percentage)
        else:
            _log.error('Ignored a speed limit of %g. Send 0 for none.', message.speed_limit)
