"""What the controller tells the learner of its sensors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from koopman_reach_safe.files import archive
from koopman_reach_safe.files.compression import compressed, expanded
from koopman_reach_safe.geometry.pose import compose, placed
from koopman_reach_safe.notices.limits import MAX_ARCHIVE_BYTES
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
        """Return it as a message of few packets, as one that loses any must be sent again."""
        header = {key: value for key, value in self._asdict().items() if key != 'marks'}
        cells = np.rint(as_rows(self.thinned().marks) / _CELL).astype(np.int32)
        steps = np.diff(cells.T, prepend=np.int32(0))
        return compressed([archive.pack('sighting', header, {'steps': steps})])

    @classmethod
    def from_bytes(cls, data: bytes) -> Sighting:
        """Undo `to_bytes`, to within a cell."""

        def build(header: archive.Header, arrays: Arrays) -> Sighting:
            x, y, yaw = map(float, header['pose'])
            columns, rows = arrays['steps'].cumsum(axis=1)
            marks = _CELL * (columns + 1j * rows)
            return cls(header['frame'], (x, y, yaw), marks, *(header[k] for k in cls._fields[3:]))

        with archive.refusing_damage('The sighting message', 'sighting'):
            return archive.unpack(expanded(data, MAX_ARCHIVE_BYTES), 'sighting', build)
