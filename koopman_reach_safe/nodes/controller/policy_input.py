"""The controller's policy and its world, kept up to date without holding up a step."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from std_msgs.msg import UInt8MultiArray

from koopman_reach_safe.control.bounds import control_config
from koopman_reach_safe.control.pilot import Pilot, load_planar_steering
from koopman_reach_safe.errors import stops
from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.kinds import KINDS
from koopman_reach_safe.nodes.controller.mission import Mission, Phase
from koopman_reach_safe.nodes.controller.policy_topics import PolicyTopics, Taker
from koopman_reach_safe.nodes.inputs.goals import file_order
from koopman_reach_safe.nodes.inputs.map_input import Layers, MapInput
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.nodes.plumbing.background import Background
from koopman_reach_safe.nodes.plumbing.base import ConfiguredNode
from koopman_reach_safe.nodes.plumbing.messages import LATCHED
from koopman_reach_safe.nodes.plumbing.packets import serialised
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.loading import Settings
from koopman_reach_safe.policy.findings import check_safe_for, concerns, outgrown, unapplied
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.problem import Problem
from koopman_reach_safe.world.world import World

_log = logging.getLogger(__name__)


def _world_of(policy: Policy, size: Settings, layers: Layers, earlier: World) -> World:
    """Return a policy's world with newer layers or a larger robot, and without what it has seen.

    An earlier world saves most of the work.
    """
    own, (occupancy, keepout, terrain, zones) = policy.world, layers.from_above()
    occupancy, terrain, zones = (
        occupancy or own.map,
        terrain or own.terrain,
        zones or own.speed_mask,
    )
    keepout = keepout or own.keepout if occupancy or terrain else None
    pairs = (
        (occupancy, own.map),
        (keepout, own.keepout),
        (terrain, own.terrain),
        (zones, own.speed_mask),
    )
    if all(new.same_as(old) for new, old in pairs if new) and own.marks is None and not size:
        return own
    config, count = replace(policy.config, **size), policy.model.state_count
    return World(config, count, occupancy, keepout, earlier, None, terrain, zones)


def _shape_of(world: World) -> object:
    return world.outline, world.radius, world.lanes, world.ground and world.ground.limits


def _problem_of(policy: Policy) -> Problem:
    """Leave out an area that a learner chose, so that the next may choose its own."""
    if not policy.needs_a_sensor:
        return policy.problem
    return replace(policy.problem, config=replace(policy.config, state_min=(), state_max=()))


class PolicyInput:
    """Hands the pilot each policy that the mission allows, and each new map.

    Attributes:
        pilot: It exists from the first valid policy on.
        solved: The last policy, as it was solved.
        trouble: Why the last policy could not be used, or ''.
    """

    def __init__(
        self,
        node: ConfiguredNode,
        transforms: Transforms,
        mission: Mission,
        taking_up: Callable[[Policy], None],
        position_in: Callable[[Policy], Vector | None],
    ) -> None:
        self._node, self._mission, self._taking_up = node, mission, taking_up
        self._position_in = position_in
        # Apart, so that a new obstacle never waits for a policy to load.
        self._loaders, self._mapper = (Background(node), Background(node)), Background(node)
        self._maps = MapInput(node, transforms, self._update_world, self._update_world)
        self._problems = node.create_publisher(UInt8MultiArray, 'policy_problem', LATCHED)
        self._listening_since, self._guard_has_topic_map = time.monotonic(), False
        self._topics: PolicyTopics | None = None
        self.solved: Policy | None = None
        self._misgivings: list[str] = []
        self.pilot: Pilot | None = None
        self.trouble, self._world_is_ready = '', True
        # The robot's size, where that is more than the policy was solved for.
        self._size: Settings = {}
        node.every(0.1, self._watch)

    def _watch(self) -> None:
        if self._topics:
            self._topics.watch()

    def map_fault(self) -> str:
        """Return why the maps that have come cannot be trusted, or ''."""
        layers, pilot = self._maps.layers, self.pilot
        own = pilot.policy.world if pilot else None
        if own and layers.keepout and not (layers.map or own.map or own.terrain):
            return stops.UNPLACED_MASK.format(error='there is no map for it to lie on')
        maps = self._maps
        unusable = maps.grid_fault if own and own.axes >= 2 else ''
        return maps.topic.fault() or maps.mask_fault or maps.terrain_fault or unusable

    def why_no_world(self) -> str:
        """Return why the safety filter's world cannot be trusted, or ''."""
        fault = self.map_fault()
        has_map = self.pilot and self.pilot.policy.world.map
        # Discovery takes seconds, and a costmap's next whole grid takes about one.
        is_early = time.monotonic() - self._listening_since < self._node.config.map_wait
        if is_early and has_map and (fault or not self._guard_has_topic_map):
            return stops.AWAITING_MAP
        return fault or ('' if self._world_is_ready else stops.AWAITING_WORLD)

    def warnings(self) -> list[str]:
        """List what is amiss with the policy and the maps, although the robot may drive."""
        found, topic = self._misgivings + self._maps.warnings(), self._maps.topic
        if self.pilot and self.pilot.lacks_attitude:
            found.append(
                'The pose stays exactly level on a slope, so no measured attitude can stop the '
                "robot. Give the pose roll and pitch: in robot_localization, turn off 'two_d_mode'."
            )
        if self._size:
            found.append(
                'The robot has grown since its policy was solved. The safety filter keeps all of '
                'it clear, but the way may be too narrow until a learner has solved again.'
            )
        if self.is_cut_off and self._mission.phase is Phase.DRIVING:
            found.append(
                'The learner has fallen silent, so the robot drives on by its last policy, and '
                'stops for anything new. Check the learner and the network.'
            )
        is_blind = self.pilot and self.pilot.world.map and not self.pilot.view
        if is_blind and not topic.grid and not self.why_no_world():
            found.append(
                f'No map has come on {topic.name}, so the robot knows only a saved one, and would '
                'drive into anything new. Start the map server, or remap the topic.'
            )
        return found

    def open(self) -> None:
        """Read the files, as far as they exist yet, and listen for policies."""
        self._maps.load_files()
        path = self._node.config.policy
        if path and Path(path).exists():
            policy = Policy.load(path)
            policy = replace(policy, goal_id=file_order(policy.config.goal))
            self._mission.orders.add(policy.goal_id)
            check_safe_for(self._node.settings, policy)
            self.solved = policy  # even if a goal has come already, which may be its own
            if self._mission.allows(policy.goal_id):
                self._follow(policy)
            # So that a learner solves the same problem again when the map changes.
            self._problems.publish(serialised(_problem_of(policy).to_bytes()))
        elif path:
            self.trouble = f'{path} does not exist, and no learner has sent a policy'
        has_a_size = {'robot_radius', 'footprint'} & self._node.settings.keys()
        if has_a_size and KINDS[self._node.config.system].has_pose:
            self._loaders[0].submit(load_planar_steering)  # or else once a policy shows the need
        taker = Taker(
            self._mission.allows, self._check, self._position_in, self._take_up, self._refuse
        )
        self._topics = PolicyTopics(self._node, taker, self._loaders)

    def _check(self, policy: Policy) -> None:
        """Refuse a policy for another robot. This runs in the background, and so may compile."""
        check_safe_for(self._node.settings, policy)
        if policy.model.kind.has_pose:
            load_planar_steering()

    def close(self) -> None:
        """Undo `open`."""
        if self._topics:
            self._topics.close()
        self.pilot = self.solved = self._topics = None
        self._mission.lose_policy()

    @property
    def frame(self) -> str:
        """That of the policy, or else of the map."""
        return self._maps.frame

    @property
    def is_cut_off(self) -> bool:
        """Whether a learner was heard, and is no more."""
        return bool(self._topics and self._topics.receiver.is_cut_off(time.monotonic()))

    @property
    def is_warming_up(self) -> bool:
        """Whether its first policy is being loaded, which after an install takes a compilation."""
        return not self.pilot and any(loader.is_busy for loader in self._loaders)

    def why_waiting(self) -> str:
        """Return why the policy of a new goal has not come."""
        return self.map_fault() or (
            stops.SILENT_LEARNER if self.is_cut_off else stops.AWAITING_POLICY
        )

    @property
    def edition(self) -> int:
        """It changes whenever the policy's tables are filled in further."""
        return self._topics.receiver.edition if self._topics else 0

    def why_no_tables(self, state: Vector) -> str:
        """Return why the policy says nothing of a state, or ''."""
        topics, pilot = self._topics, self.pilot
        is_tracking = pilot and pilot.course and not (pilot.course.has_left or pilot.course.is_over)
        if is_tracking or not (topics and pilot and topics.receiver.has_gaps(pilot.policy, state)):
            return ''
        return stops.SILENT_LEARNER if self.is_cut_off else stops.AWAITING_TILES

    def reuse_for(self, goal: tuple[float, ...]) -> None:
        """Answer the mission with the last policy, if the goal is as good as its own."""
        policy = self.solved
        if (
            policy
            and not policy.route.waypoints
            and policy.distance_to_goal(np.array([goal]))[0]
            <= control_config(policy, self._node.settings).goal_tolerance
        ):
            config = replace(policy.config, goal=goal)
            self._follow(replace(policy, config=config, goal_id=self._mission.wanted or ''))

    def _refuse(self, error: ReachSafeError) -> None:
        self.trouble = str(error)
        _log.error('Ignored a policy. %s', error)

    def _is_behind(self, policy: Policy) -> bool:
        """Tell whether a policy is for a leg that the robot has driven."""
        mission, pilot = self._mission, self.pilot
        is_same_route = pilot and mission.passed and policy.config.goal == pilot.policy.config.goal
        return bool(
            is_same_route and not mission.ended and policy.route.left > mission.waypoints_left
        )

    def _take_up(self, policy: Policy) -> None:
        if self._is_behind(policy):
            return
        self._follow(policy)
        self.solved = policy

    def take_settings(self) -> None:
        """Apply the node's parameters anew. A robot that has grown stands until its world has."""
        if pilot := self.pilot:
            pilot.override(self._node.settings)
            earlier, self._size = self._size, outgrown(self._node.settings, pilot.policy.config)
            self._world_is_ready &= not self._size or self._size == earlier
            self._update_world()

    def _follow(self, policy: Policy) -> None:
        settings, mission = self._node.settings, self._mission
        self._taking_up(policy)
        earlier = self.pilot.policy if self.pilot else None
        guarded, self._size = (
            self.pilot.world if self.pilot else None,
            outgrown(settings, policy.config),
        )
        self._maps.place_in(policy.frame)
        is_own = policy.world.marks is None and not (any(self._maps.layers) or self._size)
        is_same_shape = guarded and _shape_of(guarded) == _shape_of(policy.world)
        if policy.world.axes < 2 or is_own:
            guarded, self._world_is_ready = None, True
        # The policy may be for an older map. The safety filter must not go back to that one.
        elif not (earlier and earlier.frame == policy.frame and is_same_shape) or self._size:
            guarded, self._world_is_ready = None, False
        if self.pilot:
            self.pilot.follow(policy, mission.goes_on, guarded)
        else:
            self.pilot = Pilot(policy, settings)
        same_goal = bool(earlier and earlier.config.goal == policy.config.goal)
        mission.answer(policy.goal_id, same_goal, policy.route.left)
        in_force = replace(policy, config=control_config(policy, self._node.settings))
        self.trouble, self._misgivings = '', concerns(in_force)
        # A goal message replaces the route of the parameters.
        is_ordered = policy.goal_id in mission.orders and not mission.goes_on
        unset = [*self._size, *(() if is_ordered else ('goal', 'waypoints'))]
        self._misgivings += unapplied(settings | dict.fromkeys(unset, ()), policy.config)
        self._update_world()

    def _update_world(self) -> None:
        """Start to build the world of the newest maps."""
        if self.pilot and self.pilot.world.axes >= 2:
            policy, topic_was_heard = self.pilot.policy, self._maps.topic.grid is not None
            build = partial(_world_of, policy, self._size, self._maps.layers, self.pilot.world)
            self._mapper.submit(build, partial(self._see, policy, self._size, topic_was_heard))

    def _see(self, policy: Policy, size: Settings, topic_was_heard: bool, world: World) -> None:
        if self.pilot and self.pilot.policy.world is policy.world and size == self._size:
            self.pilot.world, self._world_is_ready = world, True
            self._guard_has_topic_map = topic_was_heard
