"""Steering a ground robot."""

import math

from koopman_reach_safe.control import command as modes
from koopman_reach_safe.control.law import DensityLaw
from koopman_reach_safe.control.planar.detour import Detour
from koopman_reach_safe.control.planar.detour_search import Agility, find_detour
from koopman_reach_safe.control.planar.escape import Escape
from koopman_reach_safe.control.planar.guard import Guarded, PlanarGuard
from koopman_reach_safe.control.planar.inverse import Inverse
from koopman_reach_safe.control.planar.parking import Parking
from koopman_reach_safe.control.planar.predictor import PosePredictor
from koopman_reach_safe.control.planar.regulator import PlanarRegulator
from koopman_reach_safe.control.predictor import Predictor
from koopman_reach_safe.control.steering import HYSTERESIS, Choice, Moment, Steering
from koopman_reach_safe.model.planar.axes import direct_axes
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.notices import stops
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import ControlConfig
from koopman_reach_safe.policy.policy import Policy

# Progress shows within this many cells, and a detour starts this many seconds after it is due.
_CELLS_TO_PROGRESS, _PATIENCE = 2, 1.0
# In m. Between looks along the line to the goal, less than any wall and robot are thick together.
_SIGHT_STEP = 0.03
# In m. How far before the target the robot begins to aim at the goal itself.
_LINING_UP = 0.6
# So many escapes get the whole `progress_timeout` to themselves, in each of these s of cost-to-go.
_ESCAPES, _NEW_PLACE = 2, 1.0
# The longer a stall, the more steeply a detour leaves a wall, up to this factor.
_MOST_URGE = 2.5


def trial_turn(now: Moment, side: float, config: ControlConfig) -> Choice:
    """Return a turn on the spot to one side (±1), at half the top rate."""
    rate = side * min(-config.u_min[-1], config.u_max[-1]) / 2
    return Choice(now.within_reach([0.0] * (len(now.previous) - 1) + [rate], config), modes.GUARD)


class PlanarSteering(Steering):
    """Follows the density, takes a detour where that stalls, and parks in the target."""

    def __init__(self, policy: Policy, model: PlanarModel, config: ControlConfig) -> None:
        self._model, self._inverse = model, Inverse(model, config)
        super().__init__(policy, config)
        self._guard = PlanarGuard(model, config, self._inverse)
        self._regulator = PlanarRegulator(model, config, self._inverse)
        self._parking = Parking(model, config, self._regulator, self.progress)
        self._escape = Escape(model, self._inverse, self._guard)
        self._progress_way = _CELLS_TO_PROGRESS * config.resolution
        late = model.delay + float(model.times.total_lags[2])
        self._patience = _PATIENCE + late + self._progress_way / self._regulator.top_speed
        # A speed limit holds for the command too, where that is greater than the robot's speed.
        self._told_per_speed = 1 / min(abs(float(model.gains[0, 0])), 1.0)
        self._detour: Detour | None = None
        self._law_since = self._lines_up_from = self._slowed_at = -math.inf
        self._escapes_left, self._escapes_until = _ESCAPES, math.inf
        self._swing = 2 * math.hypot(*model.pivot)
        self._in_target = self._arrived = False

    def _law_of(self, policy: Policy) -> DensityLaw:
        """Mix motions, as a mix of commands may fall into a dead band."""
        motions = self._model.held_motions(policy.actions)
        return DensityLaw(policy, motions[:, direct_axes(self._model.input_count)])

    def swap(self, policy: Policy) -> None:
        """Drop a detour that the old policy chose. If the stall lasts, the next begins at once."""
        super().swap(policy)
        if self._detour:
            self._detour, self._law_since = None, -math.inf

    def restart(self) -> None:
        """Forget what the drive so far has committed to."""
        super().restart()
        self._parking.restart()
        self._escape.end()
        self._detour = None

    def new_predictor(self) -> Predictor:
        """Dead-reckon the pose."""
        return PosePredictor(self._model, self.config)

    def trial(self, now: Moment, side: float) -> Choice:
        """Turn on the spot, as a disc can wherever it has got to. It could not safely drive."""
        return trial_turn(now, side, self.config)

    def choose(self, now: Moment) -> Choice:
        """Return the command for a pose that is on the grid and clear of obstacles."""
        distance = math.dist(now.state[:2], self.config.goal[:2])
        if self._may_park(now, distance):
            wanted = self._park(now)
        else:
            self._arrived = False
            self._parking.restart()
            wanted = self._travel(now, distance)
        if wanted.u is None:
            return wanted
        u, slowed, cornered = self._guarded(now, wanted.u)
        # The last inch before an obstacle may count as progress, after the guard's last word.
        self._slowed_at = now.time if slowed else self._slowed_at
        self.progress.is_held_back |= now.time < self._slowed_at + _PATIENCE
        if cornered and not self._in_target:
            self._get_clear(now, wanted.u)
        if slowed and not any(u):
            self._lines_up_from = now.time + self._patience
            return Choice(None, stops.BLOCKED)
        return Choice(u, modes.GUARD if slowed else wanted.mode)

    def _get_clear(self, now: Moment, refused: Vector) -> None:
        """Leave the way to the law for now, and make room for a turn that was refused."""
        self._lines_up_from = now.time + self._patience
        if self._escape.begin(now, refused) and self._escapes_left:
            self._escapes_left -= 1
            self.progress.reset()

    def _may_park(self, now: Moment, distance: float) -> bool:
        """Tell whether the robot is in the target, or so near and clear that it lines up for it.

        To the LP all of the target is as good as the goal, so the law often only grazes it.
        """
        radius, margin = self.config.goal_radius, self.config.planning_margin()
        if self._in_target and distance <= HYSTERESIS * radius + self._swing:
            return True
        self._in_target = False
        if distance > radius + (_LINING_UP if now.time >= self._lines_up_from else 0.0):
            return False
        sight = now.world.clearance_between(now.state[:2], self.config.goal[:2], _SIGHT_STEP)
        self._in_target = distance <= radius and sight > 0
        return self._in_target or sight > margin

    @property
    def is_detouring(self) -> bool:
        """Whether it drives straight to a better node."""
        return bool(self._detour)

    def allowance(self, now: Moment) -> float:
        """Return how many seconds later than usual progress may show, under a speed limit."""
        return self._progress_way / now.speed_limit

    def _speed_of(self, command: Vector) -> float:
        return math.hypot(*self._inverse.motion_of([*command[:-1], 0.0])[:-1])

    def _slowed_to(self, limit: float, command: Vector) -> Vector:
        """Limit the robot's speed. Turning is left alone, which only makes a bend tighter."""
        speed = math.hypot(*self._inverse.motion_of(command)[:-1])
        if speed <= limit or not any(command[:-1]):
            return command
        return self._inverse.tightened(command, limit / speed)

    def _guarded(self, now: Moment, wanted: Vector) -> Guarded:
        if now.speed_limit == math.inf:
            return self._guard.filter(now, wanted)
        limit = now.speed_limit / self._told_per_speed
        u, *verdict = self._guard.filter(now, self._slowed_to(limit, wanted))
        # Each axis changes at its own rate, so their sum may pass the limit on the way.
        share = min(max(limit, self._speed_of(now.previous)) / (self._speed_of(u) + 1e-12), 1.0)
        return Guarded([*(share * value for value in u[:-1]), u[-1]], *verdict)

    def _park(self, now: Moment) -> Choice:
        command = None if self._arrived else self._parking.command(now)
        self._arrived = command is None
        if self._arrived:
            return Choice(None, modes.ARRIVED, arrived=True)
        return Choice(command, modes.LQR if self._in_target else modes.GUARD)

    def _travel(self, now: Moment, distance: float) -> Choice:
        """Follow the law, which knows no momentum: slow for the goal, and on strange ground."""
        wanted, regulator = self._way_on(now), self._regulator
        if wanted.u is None:
            return wanted
        if command := self._escape.command(now, wanted.u):
            return Choice(command, modes.GUARD)
        coasting = math.dist(now.state[:2], regulator.settled(now)[:2])
        limit = regulator.speed_within(
            max(distance - coasting, self.config.goal_radius), now.period
        )
        if now.trust < 1:
            limit = min(limit, now.trust * regulator.top_speed)
        slowed = self._slowed_to(limit, wanted.u)
        return wanted if slowed is wanted.u else Choice(slowed, modes.GUARD)

    def _new_detour(self, now: Moment) -> Detour | None:
        robot = Agility(self._regulator.top_speed, self._guard.margin, self._swing)
        urge = min(max(self.progress.stalled_for(now.time) / self._patience, 1.0), _MOST_URGE)
        place = find_detour(self.policy, now.world, self.config, now.state, robot, urge)
        pivot = complex(*self._model.pivot)
        return Detour(place, now, pivot, self._regulator, self.config) if place else None

    def _way_on(self, now: Moment) -> Choice:
        # The law is bang-bang. Read where the present turn can end, it does not overshoot.
        reading = self._read_law(now.time, self._regulator.straightened(now))
        if reading.cost_to_go < self._escapes_until:
            self._escapes_left = _ESCAPES
            self._escapes_until = reading.cost_to_go - _NEW_PLACE * self.config.state_cost
        if self._detour and self._detour.is_over(now, self._patience + self.allowance(now)):
            self._detour, self._law_since = None, now.time
        stalled = min(self.progress.stalled_for(now.time), now.time - self._law_since)
        stalled -= self.allowance(now)
        if not self._detour and (reading.u is None or stalled > self._patience):
            self._detour, self._law_since = self._new_detour(now), now.time
        if self._detour:
            return Choice(self._detour.command(now), modes.GUARD)
        if reading.u is None:
            return Choice(None, stops.UNREACHABLE)
        return Choice(self._inverse.command_for(reading.u), modes.DENSITY)
