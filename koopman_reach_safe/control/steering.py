"""What a kind of system supplies to the controller, and what each step hands it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.control.predictor import Predictor, StatePredictor
from koopman_reach_safe.control.progress import Progress
from koopman_reach_safe.errors import stops
from koopman_reach_safe.geometry.course import Course
from koopman_reach_safe.numerics.arrays import Floats, Places, Vector
from koopman_reach_safe.parameters.config import CommandConfig, ControlConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.sensing.view import NOBODY, NOWHERE, Movers, View
from koopman_reach_safe.world.world import World

# Less than this share of a tolerance, or these seconds of cost-to-go, is noise and no progress.
LEAST_GAIN, LEAST_SAVING = 0.25, 0.1


class ControlContext(NamedTuple):
    """What one step knows.

    Attributes:
        time: In s.
        period: The seconds since the last step.
        state: That at which this step's command will start to act.
        previous: The last command.
        world: The obstacles.
        clearance: Of the state.
        measured: The state that it was predicted from.
        measured_at: When that held.
        speed_limit: In m/s.
        momentum: The predictor's, as are the next four.
        noise: Of the pose.
        trust: In the model.
        stretch: How many times longer than the model's a stopping distance may be.
        dead_time: The seconds until the state holds.
        pull: Gravity's along the ground.
        turn_limit: In rad/s.
        gear_limits: Those to plan with among movers, backward and forward. Else `speed_limit`.
        movers: As they will be when the state holds.
        bystanders: What stands among them, and may be someone's legs.
        course: The path to follow, if there is one.
        is_superseded: Whether a newer goal waits for its policy. The robot then does not park.
    """

    time: float
    period: float
    state: Vector
    previous: Vector
    world: World
    clearance: float
    measured: Vector
    measured_at: float
    speed_limit: float
    momentum: tuple[Vector, ...]
    noise: Vector
    trust: float = 1.0
    stretch: float = 1.0
    dead_time: float = 0.0
    pull: complex = 0j
    turn_limit: float = math.inf
    gear_limits: Vector = ()
    movers: Movers = NOBODY
    bystanders: Places = NOWHERE
    course: Course | None = None
    is_superseded: bool = False

    def keeping(self, clearance: float) -> ControlContext:
        """Return it with the terrain's limits nearer by some clearance."""
        if not (self.world.ground and clearance):
            return self
        world = self.world.keeping(clearance)
        return self._replace(world=world, clearance=world.clearance_of(self.state))

    def within_reach(self, wanted: Vector, config: CommandConfig) -> list[float]:
        """Return the command nearest to the wanted one that the bounds and acceleration allow."""
        command = config.clip(wanted)
        for axis, limit in enumerate(config.acceleration_limit):
            change, most = command[axis] - self.previous[axis], limit * self.period
            if abs(change) > most:
                command[axis] = self.previous[axis] + math.copysign(most, change)
        return command


class Choice(NamedTuple):
    """A command, or None for a stop, and why."""

    u: Vector | None
    mode: str
    arrived: bool = False


class Steering(ABC):
    """Chooses among the density law, its fallback and LQR, for one goal."""

    def __init__(self, policy: Policy, config: ControlConfig) -> None:
        self.policy, self.config = policy, config
        self.progress = Progress()

    def swap(self, policy: Policy) -> None:
        """Take a policy for another map, and go on with the drive.

        A costmap that changes every moment must neither hide a stall nor put off an arrival.
        """
        self.policy = policy
        self.progress.rebase()

    def aim_at(self, config: ControlConfig) -> None:
        """Take parameters that differ only in the goal and the waypoints, and go on."""
        self.config = config

    def restart(self) -> None:
        """Forget what the drive so far has committed to."""
        self.progress.reset()

    def _note_cost(self, time: float, cost_to_go: float) -> None:
        self.progress.note(time, 'cost', cost_to_go, LEAST_SAVING * self.config.state_cost)

    @property
    def is_recovering(self) -> bool:
        """Whether it has left the law for a path of its own, other than the last to the goal."""
        return False

    def allowance(self, now: ControlContext) -> float:
        """Return how many seconds later than usual progress may show, under a speed limit."""
        return self.policy.model.kind.limits_speed * 2 * self.config.resolution / now.speed_limit

    def limited(self, now: ControlContext, view: View | None) -> ControlContext:
        """Return the context with the speed limit that the surroundings call for."""
        return now

    def stopping_poses(self, now: ControlContext, command: Vector) -> Floats:
        """Return the states (k, n) up to rest if a command is sent, as far as they are known."""
        return np.array([now.state])

    def trial(self, now: ControlContext, side: float) -> Choice:
        """Return a motion to one side (±1) that is safe wherever the system is, if there is any."""
        return Choice(None, stops.FROZEN_POSE)

    def new_predictor(self) -> Predictor:
        """Return a predictor for the model, which outlasts this goal."""
        return StatePredictor(self.policy.model, self.config)

    @abstractmethod
    def choose(self, now: ControlContext) -> Choice:
        """Return the command for a state that is on the grid and clear of obstacles."""
