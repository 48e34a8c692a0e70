"""People who walk as in a recording, and whom a lidar sees as swinging legs."""

from __future__ import annotations

import csv
import math
from pathlib import Path

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats, Ints, Places, as_rows

# In m.
PERSON_RADIUS = 0.2
# In m. A leg's radius, its distance to the side, its swing, and the way in which it swings once.
_LEG, _ASIDE, _SWING, _STRIDE = 0.06, 0.09, 0.2, 1.3
# In m/s. At a lower speed the legs swing less.
_WALKING = 1.0
# In m. Whoever would appear this near the robot is left out, as nobody comes out of thin air.
_TOO_NEAR = 2.0
_COLUMNS = 't', 'id', 'x', 'y'


def read_recording(path: str | Path) -> Floats:
    """Return the rows (k, 4) of a CSV file with the columns t, id, x and y."""
    remedy = 'It needs the columns t, id, x and y, with numbers in s and m, and commas between.'
    try:
        with Path(path).open(encoding='utf-8-sig', newline='') as stream:
            table = csv.reader(stream, skipinitialspace=True)
            names = [name.strip().lower() for name in next(table, _COLUMNS)]
            filled = (cells + [''] * len(names) for cells in table if ''.join(cells).strip())
            lines = (dict(zip(names, cells, strict=False)) for cells in filled)
            rows = np.array([[float(line[name]) for name in _COLUMNS] for line in lines])
    except OSError as error:
        raise ReachSafeError(f"'sim_crowd' cannot be opened: {error}. Check the path.") from None
    except KeyError as error:
        raise ReachSafeError(f'{path} has no column {error}. {remedy}') from None
    except UnicodeError:
        raise ReachSafeError(f'{path} is no text in UTF-8. Save it in that encoding.') from None
    except (ValueError, csv.Error) as error:
        raise ReachSafeError(f'{path}, line {table.line_num}: {error}. {remedy}') from None
    if not (len(rows) and np.isfinite(rows).all()):
        raise ReachSafeError(f'{path} has no rows, or a number that is not finite. {remedy}')
    return rows


class Crowd:
    """Replays rows of t, id, x and y from t = 0. Nobody makes way.

    Attributes:
        numbers: Of those who are there, (k,).
        places: Theirs.
    """

    def __init__(self, recording: Floats, robot: complex) -> None:
        rows = recording[np.lexsort(recording[:, :2].T)]
        people = np.split(rows, np.flatnonzero(np.diff(rows[:, 1])) + 1)
        self._ways = [(each[:, 0], each[:, 2] + 1j * each[:, 3]) for each in people]
        self._spans = np.array([times[[0, -1]] for times, _ in self._ways])
        self._time, self._is_left_out = 0.0, np.zeros(len(people), bool)
        self._velocities, self._facings = (
            np.zeros(len(people), complex),
            np.ones(len(people), complex),
        )
        self._walked = np.arange(len(people), dtype=float)  # so that they are out of step
        self.numbers: Ints = np.zeros(0, int)
        self.places: Places = np.zeros(0, complex)
        self._admit(robot)

    def _recorded(self, numbers: Ints, time: float) -> Places:
        return np.array([np.interp(time, *self._ways[number]) for number in numbers], complex)

    def _admit(self, robot: complex) -> None:
        """Let those come and go whose time it is."""
        is_due = (self._spans[:, 0] <= self._time) & (self._time <= self._spans[:, 1])
        stays, comes = is_due[self.numbers], is_due & ~self._is_left_out
        comes[self.numbers] = False
        new = np.flatnonzero(comes)
        places = self._recorded(new, self._time)
        self._is_left_out[new] = is_near = np.abs(places - robot) < _TOO_NEAR
        self.numbers = np.append(self.numbers[stays], new[~is_near])
        self.places = np.append(self.places[stays], places[~is_near])

    def _steps(self, duration: float, robot: complex) -> Places:
        return self._recorded(self.numbers, self._time + duration) - self.places

    def walk(self, duration: float, robot: complex) -> None:
        """Let some time pass, after which the robot is at a place."""
        steps, here = self._steps(duration, robot), self.numbers
        self.places, self._time = self.places + steps, self._time + duration
        self._velocities[here] = steps / duration
        self._walked[here] += np.abs(steps)
        self._facings[here] = np.exp(1j * np.angle(self._facings[here] + steps / _SWING))
        self._admit(robot)

    @property
    def legs(self) -> Floats:
        """The x, y and radius of each, (2k, 3)."""
        here = self.numbers
        swing = _SWING * (np.abs(self._velocities[here]) / _WALKING).clip(max=1)
        ahead = swing * np.sin(math.tau * self._walked[here] / _STRIDE)
        left = self._facings[here] * (ahead + 1j * _ASIDE)
        legs = np.append(self.places + left, self.places - left)
        return np.column_stack([as_rows(legs), np.full(len(legs), _LEG)])
