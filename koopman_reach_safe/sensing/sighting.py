"""What the controller tells the learner of its sensors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.files import archive
from koopman_reach_safe.geometry.pose import compose, placed
from koopman_reach_safe.numerics.arrays import Arrays, Places, Vector, as_rows
from koopman_reach_safe.sensing.memory import cell_keys

# In m. The marks travel as cells of this side, which is as fine as the LP's clearance.
_CELL = 0.05


class Sighting(NamedTuple):
    """The robot's pose, the obstacles that stand still, and whether it sees ahead and behind."""

    frame: str
    pose: Vector
    marks: Places
    sees_ahead: bool
    sees_behind: bool

    def moved(self, frame: str, by: Vector) -> Sighting:
        """Return it in another frame, in which its own has some pose."""
        return self._replace(frame=frame, pose=compose(by, self.pose), marks=placed(by, self.marks))

    def thinned(self) -> Sighting:
        """Return it with its marks as they travel."""
        distinct = self.marks[np.unique(cell_keys(self.marks, _CELL), return_index=True)[1]]
        return self._replace(marks=np.asarray(_CELL * np.round(distinct / _CELL), complex))

    def to_bytes(self) -> bytes:
        """Return it as a message."""
        header = {key: value for key, value in self._asdict().items() if key != 'marks'}
        cells = np.rint(as_rows(self.thinned().marks) / _CELL).astype(np.int32)
        return archive.pack('sighting', header, {'cells': cells})

    @classmethod
    def from_bytes(cls, data: bytes) -> Sighting:
        """Undo `to_bytes`, to within a cell."""

        def build(header: archive.Header, arrays: Arrays) -> Sighting:
            (x, y, yaw), (columns, rows) = map(float, header['pose']), arrays['cells'].T
            marks = _CELL * (columns + 1j * rows)
            return cls(header['frame'], (x, y, yaw), marks, *(header[k] for k in cls._fields[3:]))

        return archive.unpack(data, 'sighting', build)
