"""From the target's edge to rest at the goal: approach, turn, look, and correct what is left."""

import cmath
import math
from collections.abc import Generator, Iterator

import numpy as np

from koopman_reach_safe.control.planar import goal_checker
from koopman_reach_safe.control.planar.goal_checker import LEEWAY, NEGLIGIBLE, Move, Verdict
from koopman_reach_safe.control.planar.nudge import Nudger
from koopman_reach_safe.control.planar.pace import CREEP, TURN_CREEP, Pace
from koopman_reach_safe.control.planar.regulator import FACING, PlanarRegulator, settled
from koopman_reach_safe.control.progress import Progress
from koopman_reach_safe.control.steering import LEAST_GAIN, ControlContext
from koopman_reach_safe.geometry.pose import gap, wrap_angle
from koopman_reach_safe.numerics.arrays import Vector
from koopman_reach_safe.parameters.config import PARKING_SHARE, ControlConfig

# Shares of a tolerance. Within the first, a pivot that was measured at rest is in place. Within the
# second, one that is still moving does not go round again.
_PLACED, _NEAR = 0.55, 0.7
# An approach that has been within so many tolerances for so many s is finished by corrections.
_CLOSE, _HOVERING = 3.0, 3.0
# In m and rad. The largest moves that are made without feedback.
_LARGEST_NUDGE, _LARGEST_TURN_NUDGE = 0.2, 0.4
# The weight of the model's pivot, and of one that was seen in a turn which began before rest.
_WEAK_EVIDENCE = 0.25
# So many corrections count as progress. A robot that needs more is stopped, and told why.
_MOST_CORRECTIONS = 60


def _place(pose: Vector) -> complex:
    return complex(pose[0], pose[1])


class Parking:
    """Parks the pivot, which stays put in the last turn, and then turns.

    The manoeuvre is a generator, which yields each step's command and ends at the goal.
    """

    def __init__(
        self, regulator: PlanarRegulator, config: ControlConfig, progress: Progress
    ) -> None:
        self._model, self._config = (model := regulator.model), config
        self._regulator, self._progress = regulator, progress
        tolerances = goal_checker.usable_tolerances(config, model.accuracy.wander)
        self._tolerance, self._turn_tolerance = tolerances.tolist()
        self._driver = Nudger(model, config, max(_LARGEST_NUDGE, 2 * self._tolerance))
        self._turner = Nudger(model, config, 2 * _LARGEST_TURN_NUDGE)
        self._pivot, self._pivot_weight = complex(*model.pivot), _WEAK_EVIDENCE
        self._manoeuvre: Iterator[Vector] | None = None
        self._corrections, self._yaw = 0, 0.0
        self._now: ControlContext

    def restart(self) -> None:
        """Begin anew at the next step. What was learned of the robot stays."""
        self._manoeuvre = None

    def aim_at(self, config: ControlConfig) -> None:
        """Take a goal that has moved, and go on."""
        self._config, self._yaw = config, config.goal[2] if config.goal[2:] else self._yaw

    def command(self, now: ControlContext) -> Vector | None:
        """Return the next command, or None once the robot is at rest within the tolerances."""
        self._now, self._manoeuvre = now, self._manoeuvre or self._park()
        return next(self._manoeuvre, None)

    def _offset(self, pose: Vector) -> complex:
        """Return where the pivot must go, ahead of the robot and to its left."""
        goal = _place(self._config.goal) + self._pivot * cmath.rect(1, self._yaw)
        return (goal - _place(pose)) * cmath.rect(1, -pose[2]) - self._pivot

    def _aim_from(self, pose: Vector) -> None:
        """Without a goal heading, that in which the robot would come serves as one."""
        goal = self._config.goal
        bearing = (_place(goal) - _place(pose)) * cmath.rect(1, -pose[2])
        self._yaw = goal[2] if goal[2:] else pose[2] + self._regulator.facing(bearing)

    def _park(self) -> Iterator[Vector]:
        self._aim_from(self._now.state)
        yield from self._approach()
        placed = settled(self._model, self._now)
        if self._config.goal[2:]:
            yield from self._turn_to(self._yaw)
        verdict = yield from self._look()
        self._learn_pivot(placed, verdict.pose, _WEAK_EVIDENCE)
        while not (verdict.at_position and verdict.at_heading):
            if math.dist(verdict.pose[:2], self._config.goal[:2]) > _CLOSE * self._tolerance:
                self._aim_from(verdict.pose)
            verdict = yield from self._correct(verdict)

    def _approach(self) -> Iterator[Vector]:
        tolerance, regulator = self._tolerance, self._regulator
        pace, until = Pace(CREEP, self._now.time, self._model.delay), math.inf
        while True:
            now, offset = self._now, self._offset(settled(self._model, self._now))
            distance, bearing = abs(offset), regulator.facing(offset)
            along = distance if regulator.is_holonomic else distance * math.cos(bearing)
            step = math.hypot(*now.momentum[0][:2]) * now.period / 2
            sideways = 0.0 if regulator.is_holonomic else distance * abs(bearing)
            stalled = pace.has_stalled(now.time, distance + sideways)
            if distance < _NEAR * tolerance and (stalled or along < NEGLIGIBLE * tolerance + step):
                return
            if distance < _CLOSE * tolerance:
                until = min(until, now.time + _HOVERING + self._model.delay)
            if now.time > until:
                return
            self._progress.note(now.time, 'distance', distance, LEAST_GAIN * tolerance)
            self._progress.note(now.time, 'bearing', sideways / distance, LEAST_GAIN * FACING)
            yield regulator.towards(offset, now.period, pace.urge, LEEWAY * tolerance)

    def _turn_to(self, yaw: float) -> Iterator[Vector]:
        tolerance, side = self._turn_tolerance, 0.0
        pace = Pace(TURN_CREEP, self._now.time, self._model.delay)
        while True:
            now, left = self._now, wrap_angle(yaw - settled(self._model, self._now)[2])
            if side and abs(left) > math.pi / 2:  # noise must not reverse a half turn
                left = side * (side * left % math.tau)
            there = NEGLIGIBLE * tolerance + abs(now.momentum[0][2]) * now.period / 2
            if side * left < there if side else abs(left) < PARKING_SHARE * tolerance:
                return
            side = math.copysign(1.0, left)
            if pace.has_stalled(now.time, abs(left)) and abs(left) < _LARGEST_TURN_NUDGE:
                return
            self._progress.note(now.time, 'heading', abs(left), LEAST_GAIN * tolerance)
            yield self._regulator.turn_by(left, now.period, pace.urge)

    def _look(self, last: Move | None = None) -> Generator[Vector, None, Verdict]:
        """Stop, and wait for poses that were measured at rest."""
        checker = goal_checker.GoalChecker(self._model, self._config, last)
        while not (verdict := checker.verdict(self._now)):
            yield [0.0] * self._model.input_count
        return verdict

    def _correct(self, before: Verdict) -> Generator[Vector, None, Verdict]:
        """Make the one move that the pose calls for, and look again."""
        offset, turn = self._offset(before.pose), wrap_angle(self._yaw - before.pose[2])
        self._corrections += 1
        # At the wrong heading, it is the pivot that tells whether the last turn will end well.
        astray = abs(offset) > _PLACED * self._tolerance
        if before.at_position and abs(turn) < _LARGEST_TURN_NUDGE:
            astray = False
        elif before.at_heading and self._config.goal[2:]:
            astray = abs(offset) > NEGLIGIBLE * self._tolerance
        bearing = 0.0 if self._regulator.is_holonomic else self._regulator.facing(offset)
        if not astray:
            after = yield from self._turn(before.pose, turn)
        elif abs(offset) * abs(bearing) > PARKING_SHARE * self._tolerance:
            after = yield from self._turn(before.pose, bearing)
        else:
            after = yield from self._drive(before.pose, offset)
        moved = np.divide(gap(after.pose, before.pose), (self._tolerance, self._turn_tolerance))
        if max(moved) > PARKING_SHARE and self._corrections <= _MOST_CORRECTIONS:
            self._progress.reset()
        self._progress.note(self._now.time, 'corrections', 0.0, 0.0)
        return after

    def _turn(self, start: Vector, angle: float) -> Generator[Vector, None, Verdict]:
        nudges = abs(angle) < _LARGEST_TURN_NUDGE
        if nudges:
            side = math.copysign(1.0, angle * self._model.gains[2, -1])
            direction = [0.0] * (self._model.input_count - 1) + [side]
            yield from self._turner.pulse(self._now, direction, abs(angle))
        else:
            if self._corrections <= _MOST_CORRECTIONS:
                self._progress.rebase()
            yield from self._turn_to(start[2] + angle)
        after = yield from self._look(Move(start, 1, self._turner.asked) if nudges else None)
        if nudges:
            self._turner.learn(wrap_angle(after.pose[2] - start[2]) * math.copysign(1.0, angle))
        self._learn_pivot(start, after.pose)
        return after

    def _learn_pivot(self, start: Vector, end: Vector, weight: float = 1.0) -> None:
        """Take from how the pose has swung in a turn where the pivot is on this ground."""
        chord = cmath.rect(1, start[2]) - cmath.rect(1, end[2])
        self._pivot_weight += weight * abs(chord) ** 2
        surprise = _place(end) - _place(start) - self._pivot * chord
        self._pivot += weight * surprise * chord.conjugate() / self._pivot_weight

    def _drive(self, start: Vector, offset: complex) -> Generator[Vector, None, Verdict]:
        way = offset if self._regulator.is_holonomic else complex(offset.real)
        gains = self._model.gains.diagonal()
        inputs = complex(way.real / gains[0], way.imag / (gains[1] or 1.0))
        linear = (inputs.real, inputs.imag)[: self._model.input_count - 1]
        direction = [*(each / (abs(inputs) or 1.0) for each in linear), 0.0]
        yield from self._driver.pulse(self._now, direction, abs(way))
        after = yield from self._look(Move(start, 0, self._driver.asked))
        moved = (_place(after.pose) - _place(start)) * cmath.rect(1, -start[2])
        self._driver.learn((moved * way.conjugate()).real / (abs(way) or 1.0))
        return after
