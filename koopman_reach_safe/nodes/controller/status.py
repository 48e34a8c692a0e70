"""What the controller tells people: its log, and the values on /diagnostics."""

import logging
import math
import time
from typing import Any

import numpy as np

from koopman_reach_safe.control.command import ARRIVED, DENSITY, GUARD, LQR, PATH
from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import coordinates
from koopman_reach_safe.nodes.plumbing.base import ERROR, OK, WARN, ManagedNode
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.policy.findings import describe_world

_log = logging.getLogger(__name__)

_MEANINGS = {
    DENSITY: 'driving to the goal on the way of least cost',
    PATH: 'following the path',
    GUARD: 'driving to the goal, slowed or steered to keep clear of an obstacle',
    LQR: 'near the goal, and parking',
    ARRIVED: 'at rest at the goal',
    f'{LQR}: {ARRIVED}': 'held at the goal',
}
# Stops that are no fault.
_ROUTINE = (
    stops.NO_GOAL,
    stops.AWAITING_POLICY,
    stops.AWAITING_DETOUR,
    stops.AWAITING_TILES,
    stops.AWAITING_MAP,
    stops.AWAITING_SENSOR,
    stops.AWAITING_TF,
    stops.AWAITING_WORLD,
    stops.CANCELLED,
    stops.CLOCK_SET_BACK,
    stops.CLOCK_STANDS,
    stops.DISPLACED,
    stops.GIVING_WAY,
)
# In s. A mode that flickers is logged once in this time, and /diagnostics has every change.
_QUIET_TIME = 2.0


class ModeReporter:
    """Puts each change of mode on /diagnostics and in the log."""

    def __init__(self, node: ManagedNode) -> None:
        self._node = node
        self._logged: dict[str, float] = {}

    def tell(self, mode: str) -> None:
        """Take the mode of a step."""
        before = self._node.status.message
        if mode == before:
            return
        level: Any = OK if not stops.is_stop(mode) else WARN if mode in _ROUTINE else ERROR
        meaning = _MEANINGS.get(mode)
        self._node.report(level, mode, meaning=meaning or f'standing still: {stops.cause(mode)}')
        now = time.monotonic()
        self._logged = {text: at for text, at in self._logged.items() if now - at < _QUIET_TIME}
        if mode not in self._logged and not {before, mode} <= {DENSITY, PATH, GUARD}:
            self._logged[mode] = now
            line = f'{mode} ({meaning})' if meaning else mode
            _log.log(logging.INFO if level == OK else logging.WARNING, '%s', line)


def drive_values(pilot: Pilot, state: Vector | None) -> dict[str, str]:
    """Return the figures of a drive. Those that need a state are left out without one."""
    values = {'goal': coordinates(pilot.config.goal), 'world': describe_world(pilot.world)}
    if pilot.waypoints_left and not pilot.course:
        values['waypoints_left'] = str(pilot.waypoints_left)
    if (limit := pilot.speed_limit.speed(pilot.config)) < math.inf:
        values['speed_limit'] = f'{limit:.3f}'
    if state and all(map(math.isfinite, state)):
        values['state'] = coordinates(state)
        values['distance_to_goal'] = (
            f'{pilot.policy.distance_to_goal(np.array([state]), pilot.config.goal)[0]:.3f}'
        )
        values['clearance'] = f'{pilot.seen_world.level.clearance_of(state):.3f}'
    return values
