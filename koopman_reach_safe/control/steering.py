"""What a kind of system supplies to the controller, and what each step hands it."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from koopman_reach_safe.control.bounds import clip
from koopman_reach_safe.control.law import DensityLaw, Reading
from koopman_reach_safe.control.predictor import Predictor, StatePredictor
from koopman_reach_safe.control.progress import Progress
from koopman_reach_safe.notices import stops
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import CommandConfig, ControlConfig
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.world.world import World

# LQR hands back to the density this far outside the target, so that the two do not chatter.
HYSTERESIS = 1.5
# In m/s. A speed limit of this or less says that the robot is to stand, as something moves nearby.
GIVING_WAY = 1e-6
# Less than this share of a tolerance, or these seconds of cost-to-go, is noise and no progress.
LEAST_GAIN, _LEAST_SAVING = 0.25, 0.1


class Moment(NamedTuple):
    """What one step knows: the state is that at which its command will start to act.

    It is predicted from `measured`, which held at `measured_at`. `speed_limit` is in m/s. The next
    three are the predictor's. Gravity has a `pull` along the ground, and may `stretch` the way to
    rest. `swings_blind` says that a turn takes a corner where no sensor looks.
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
    trust: float
    pull: complex = 0j
    stretch: float = 1.0
    swings_blind: bool = False

    def within_reach(self, wanted: Vector, config: CommandConfig) -> list[float]:
        """Return the command nearest to the wanted one that the bounds and acceleration allow."""
        command = clip(wanted, config)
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
        self._law = self._law_of(policy)

    def _law_of(self, policy: Policy) -> DensityLaw:
        return DensityLaw(policy)

    def swap(self, policy: Policy) -> None:
        """Take a policy for another map, and go on with the drive.

        A costmap that changes every moment must neither hide a stall nor put off an arrival.
        """
        self.policy, self._law = policy, self._law_of(policy)
        self.progress.rebase()

    def restart(self) -> None:
        """Forget what the drive so far has committed to."""
        self.progress.reset()

    def _read_law(self, time: float, state: Vector) -> Reading:
        reading = self._law(state)
        self._note_cost(time, reading.cost_to_go)
        return reading

    def _note_cost(self, time: float, cost_to_go: float) -> None:
        self.progress.note(time, 'cost', cost_to_go, _LEAST_SAVING * self.config.state_cost)

    @property
    def is_detouring(self) -> bool:
        """Whether it has left the law for a way of its own, other than the last to the goal."""
        return False

    def allowance(self, now: Moment) -> float:
        """Return how many seconds later than usual progress may show, under a speed limit."""
        return 0.0

    def trial(self, now: Moment, side: float) -> Choice:
        """Return a motion to one side (±1) that is safe wherever the system is, if there is any."""
        return Choice(None, stops.FROZEN_POSE)

    def new_predictor(self) -> Predictor:
        """Return a predictor for the model, which outlasts this goal."""
        return StatePredictor(self.policy.model, self.config)

    @abstractmethod
    def choose(self, now: Moment) -> Choice:
        """Return the command for a state that is on the grid and clear of obstacles."""
