"""The controller's policy and the guard's world, kept up to date without holding up a step."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.control.pilot import Pilot
from koopman_reach_safe.core.errors import ReachSafeError
from koopman_reach_safe.nodes.background import Background
from koopman_reach_safe.nodes.base import ConfiguredNode
from koopman_reach_safe.nodes.map_input import KEEPOUT, MAP, MapInput
from koopman_reach_safe.nodes.messages import LATCHED
from koopman_reach_safe.nodes.mission import Mission
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.world import World

_log = logging.getLogger(__name__)

# In bytes. A message with no data only clears the latched policy.
_EMPTY_MESSAGE = 16


class PolicyInput:
    """Hands the pilot each policy that the mission allows, and each new map.

    Attributes:
        pilot: It exists from the first valid policy on.
        trouble: Why the last policy could not be used, or ''.
        world_is_ready: False while the pilot's world lacks a map that is known.
    """

    def __init__(
        self, node: ConfiguredNode, mission: Mission, taking_up: Callable[[Policy], None]
    ) -> None:
        self._node, self._mission, self._taking_up = node, mission, taking_up
        # One each, so that a new obstacle never waits for a policy to load.
        self._loader, self._mapper = Background(node), Background(node)
        self._maps = MapInput(node, self._update_world)
        self._listening_since, self._guard_has_topic_map = time.monotonic(), False
        self._subscription: Any = None
        self.pilot: Pilot | None = None
        self.trouble, self.world_is_ready = '', True

    @property
    def expects_map(self) -> bool:
        """Whether a map newer than the policy's may be on its way, as discovery takes seconds."""
        if self._guard_has_topic_map or not (self.pilot and self.pilot.policy.world.map):
            return False
        return time.monotonic() - self._listening_since < self.pilot.config.map_wait

    def open(self) -> None:
        """Read the policy file, if there is one yet, and listen for policies."""
        path = self._node.config.policy
        if path and Path(path).exists():
            self._take_up(Policy.load(path))
        elif path:
            self.trouble = f'{path} does not exist, and no learner has sent a policy'
        self._subscription = self._node.create_subscription(
            UInt8MultiArray, 'policy', self._receive, LATCHED, raw=True
        )

    def close(self) -> None:
        """Undo `open`."""
        self._node.destroy_subscription(self._subscription)
        self.pilot, self._mission.answered = None, False

    def _receive(self, serialised: bytes) -> None:
        # Unpacking the message would copy megabytes between two steps. There is no need to: a ZIP
        # archive reads alike with the message's few bytes of header in front of it.
        if len(serialised) > _EMPTY_MESSAGE:
            self._loader.submit(partial(Policy.load, serialised), self._loaded, self._refuse)

    def _refuse(self, error: ReachSafeError) -> None:
        self.trouble = str(error)
        _log.error('Ignored a policy. %s', error)

    def _loaded(self, policy: Policy) -> None:
        try:
            self._take_up(policy)
        except ReachSafeError as error:
            self._refuse(error)

    def _take_up(self, policy: Policy) -> None:
        if not self._mission.allows(policy.goal_id):
            return
        radius = self._node.settings.get('robot_radius', 0.0)
        if radius > policy.config.robot_radius:
            raise ReachSafeError(
                f"The policy is for a 'robot_radius' of {policy.config.robot_radius:g}, and this "
                f'robot has {radius:g}. Solve again with that radius.'
            )
        self._taking_up(policy)
        earlier = self.pilot and (self.pilot.policy, self.pilot.world)
        if self.pilot:
            self.pilot.follow(policy)
        else:
            self.pilot = Pilot(policy, self._node.settings)
        same_goal = bool(earlier and earlier[0].config.goal == policy.config.goal)
        self._mission.answer(policy.goal_id, same_goal)
        self.trouble = ''
        if not self._update_world():
            self.world_is_ready = True
        elif earlier and earlier[0].frame == policy.frame:
            # The policy was solved for an older map. The guard must not go back to that one.
            self.pilot.world = earlier[1]
        else:
            self.world_is_ready = False

    def _update_world(self) -> bool:
        """Start to build the world of the newest maps, unless the pilot has it. Tell which."""
        if not self.pilot or self.pilot.world.axes < 2:
            return False
        policy, world = self.pilot.policy, self.pilot.world
        occupancy, keepout = self._maps.layers[MAP], self._maps.layers[KEEPOUT]
        see = partial(self._see, policy, occupancy is not None)
        if occupancy and occupancy.frame != policy.frame:
            _log.warning(
                "The guard ignores the map in the frame '%s', as the policy is in '%s'.",
                occupancy.frame,
                policy.frame,
            )
            occupancy = None
        occupancy = occupancy or policy.world.map
        keepout = keepout or policy.world.keepout
        if not occupancy:
            return False
        build = partial(World, policy.config, policy.model.state_count, occupancy, keepout, world)
        if occupancy.same_as(world.map) and (not keepout or keepout.same_as(world.keepout)):
            # Even so, a world of an earlier map may be on its way, and this must follow it.
            self._mapper.submit(lambda: world, see)
            return False
        self._mapper.submit(build, see)
        return True

    def _see(self, policy: Policy, topic_was_heard: bool, world: World) -> None:
        if self.pilot and self.pilot.policy is policy:
            self.pilot.world, self.world_is_ready = world, True
            self._guard_has_topic_map = topic_was_heard
