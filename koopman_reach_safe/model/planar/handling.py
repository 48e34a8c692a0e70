"""What a car can do within its input bounds, and the inputs that make it do so."""

from __future__ import annotations

import math

import numpy as np

from koopman_reach_safe.model.planar.car import Car
from koopman_reach_safe.model.planar.model import PlanarModel
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import CommandConfig

# The table has so many speeds in each gear, and steerings to each side.
_SPEEDS, _STEERINGS = 12, 8
# Shares of the top speed. Below the first, the ratio of turn and speed is mostly the fit's error.
# Up to the second, a car is taken to manoeuvre.
_TOO_SLOW, _MANOEUVRING = 0.25, 0.5
# A curvature is held at a speed at which the car understeers to no less than this share of it.
_HELD = 0.96
# A share of the tightest curvature among some commands. Less is the veer of a straight drive.
_VEER = 0.3


class Handling:
    """A car's pivot has a speed, and a curvature in rad/m, to the left in either gear.

    Attributes:
        gears: 1 if it may go forward, and -1 if backward.
        tightest: The greatest curvature that it makes to either side, in all gears.
    """

    def __init__(self, model: PlanarModel, car: Car, config: CommandConfig) -> None:
        low, high = car.lock
        if car.takes_angle:
            low, high = max(low, config.u_min[1]), min(high, config.u_max[1])
        ends = config.u_min[0], config.u_max[0]
        told = np.unique(np.outer(ends, np.linspace(0, 1, 1 + _SPEEDS) ** 2))
        steerings = np.unique(np.outer((low, high), np.linspace(0, 1, 1 + _STEERINGS)))
        # Either command may count the other way round than the pose does.
        told = told[:: 1 if model.gains[0, 0] > 0 else -1]
        steerings = steerings[:: 1 if model.gains[0, 0] * model.gains[2, 1] > 0 else -1]

        def motions(speeds: Floats) -> tuple[Floats, Floats]:
            commands = np.array([car.command(v, s) for v in speeds for s in steerings])
            forward, _, turn = model.twists(commands).T.reshape(3, len(speeds), -1)
            return forward - turn * model.pivot[1], turn

        top = np.where(told > 0, ends[1] or -ends[0], -ends[0] or ends[1])
        brisk = np.maximum(np.abs(told), _TOO_SLOW * top) * np.where(told, np.sign(told), 1)
        speeds, turns = motions(brisk if ends[1] else -np.abs(brisk))
        self._curvatures = np.maximum.accumulate(turns / np.where(speeds, speeds, np.inf), axis=1)
        self._speeds = np.maximum.accumulate(motions(told)[0], axis=0)
        self._told, self._steerings = told, steerings
        self.gears = tuple(gear for gear, end in ((1, told[-1]), (-1, told[0])) if end)
        greatest = np.minimum(-self._curvatures[:, 0], self._curvatures[:, -1])
        self.tightest = max(float(greatest[np.abs(told) <= _MANOEUVRING * top].min()), 1e-3)

        held = told[:, None] ** 2 * np.abs(steerings) <= 1.001 * car.grip
        if not car.takes_angle:
            rates = np.outer(told, steerings)
            held &= (rates >= 1.001 * config.u_min[1]) & (rates <= 1.001 * config.u_max[1])
        self._levels = np.linspace(0, self.tightest, 1 + _STEERINGS)
        self._top_speeds = {gear: self._fastest(gear, held) for gear in (1, -1)}

    def _fastest(self, gear: int, held: Floats) -> Floats:
        """Return the greatest speed at which each of some curvatures is held, to both sides."""
        curvatures = np.where(held, self._curvatures, 0.0)
        reach = np.minimum(-curvatures.min(axis=1), curvatures.max(axis=1))
        speeds = np.maximum(gear * np.median(self._speeds, axis=1), 0.0)
        possible = np.where(reach >= _HELD * self._levels[:, None], speeds, 0.0).max(axis=1)
        return np.asarray(np.maximum(possible, 0.1 * speeds.max()))

    def top_speed(self, gear: int, curvature: float) -> float:
        """Return the greatest speed at which the log has shown it to hold a curvature, in m/s."""
        return float(np.interp(abs(curvature), self._levels, self._top_speeds[gear]))

    def inputs_for(self, speed: float, curvature: float) -> list[float]:
        """Return the speed and the steering that come nearest to a motion."""
        row = np.abs(self._speeds[:, _STEERINGS] - speed).argmin()
        steering = float(np.interp(curvature, self._curvatures[row], self._steerings))
        column = np.abs(self._steerings - steering).argmin()
        told = float(np.interp(speed, self._speeds[:, column], self._told))
        return [told if speed else 0.0, steering]


def pivot_motions(model: PlanarModel, commands: Floats) -> Floats:
    """Return the pivot's body velocities (k, 3) as a controller holds them under commands."""
    forward, left, turn = model.twists(commands).T
    ahead, aside = model.pivot
    if model.car:
        curvatures = np.abs(turn) / (np.abs(forward) + 1e-9)
        turns = curvatures > _VEER * curvatures.max()
        return np.column_stack([forward - turn * aside, 0 * left, turn * turns])
    asked = commands[:, [0, 1, -1]] != 0
    asked[:, 1] &= model.input_count == 3
    return np.asarray(np.column_stack([forward - turn * aside, left + turn * ahead, turn]) * asked)


def swung(motions: Floats, pivot: tuple[float, float]) -> Floats:
    """Return the pose's body velocities (k, 3) under those of the pivot."""
    return np.asarray(motions + np.outer(motions[:, 2], (pivot[1], -pivot[0], 0.0)))


def steering_pace(model: PlanarModel) -> float:
    """Return the seconds in which a car's steering rate takes it from straight to full lock."""
    return math.fsum(model.times.ramps[:, 1]) / 2 * float(model.reach[1])
