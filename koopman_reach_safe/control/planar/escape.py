"""Making room for a robot that is too near an obstacle to turn, as its pose swings in a turn."""

import math
from itertools import product

from koopman_reach_safe.control.planar.guard import ESCAPE_SLOPE, PlanarGuard
from koopman_reach_safe.control.planar.inverse import Inverse
from koopman_reach_safe.control.steering import Moment
from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Vector

# In m/s and rad/s. Slow, but above any dead band.
_SPEED, _TURN = 0.15, 0.5
# In s. Each motion is judged by where it leads in the first. Driving out lasts at most the second.
_LOOK_AHEAD, _LONGEST = 0.5, 3.0


class Escape:
    """Drives to where a whole turn has room, or else turns the other way round."""

    def __init__(self, model: PlanarModel, inverse: Inverse, guard: PlanarGuard) -> None:
        self._model, self._inverse, self._guard = model, inverse, guard
        self._enough = guard.margin + math.hypot(*model.pivot)
        speeds = [_SPEED] * (model.input_count - 1) + [_TURN]
        motions = product(*((0.0, speed, -speed) for speed in speeds))
        commands = sorted({tuple(inverse.command_for(motion)) for motion in motions})
        self._drives = [list(command) for command in commands if any(command[:-1])]
        self._driving_left = self._refused = 0.0

    def _spin(self, rate: float, side: float) -> Vector:
        return self._inverse.command_for(
            [0.0] * (self._model.input_count - 1) + [math.copysign(rate, side)]
        )

    def begin(self, now: Moment, refused: Vector) -> bool:
        """Start, as the guard has refused the turn of a command. Tell whether this is news."""
        turn = self._inverse.motion_of(refused)[-1]
        is_news = turn * self._refused <= 0 and bool(turn)
        if is_news:
            self._driving_left, self._refused = _LONGEST + self._model.delay, turn
        return is_news

    def end(self) -> None:
        """Give it up."""
        self._refused = 0.0

    def _room(self, now: Moment, pose: Vector) -> float:
        """Return the clearance of the pivot, which no turn changes."""
        return now.world.clearance_of(compose(pose, (*self._model.pivot, 0.0)))

    def _drive_out(self, now: Moment, room: float) -> Vector | None:
        ends = (self._model.advance(now.state, each, _LOOK_AHEAD) for each in self._drives)
        gains = [self._room(now, end) - room for end in ends]
        for gain, command in sorted(zip(gains, self._drives, strict=True), reverse=True):
            if gain > ESCAPE_SLOPE * _SPEED * _LOOK_AHEAD and self._guard.allows(now, command):
                return command
        return None

    def command(self, now: Moment, wanted: Vector) -> Vector | None:
        """Return what to do in place of a wanted command, or None if no escape is under way."""
        if self._refused and (room := self._room(now, now.state)) < self._enough:
            if self._driving_left > 0 and (drive := self._drive_out(now, room)):
                self._driving_left -= now.period
                return drive
            if self._inverse.motion_of(wanted)[-1] * self._refused > 0:
                return self._spin(2 * _TURN, -self._refused)
        self.end()
        return None
