"""What the controller tells the learner of its sensors."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_ARCHIVE_BYTES
from koopman_reach_safe.files.compression import compressed, expanded
from koopman_reach_safe.geometry.pose import compose, placed
from koopman_reach_safe.numerics.arrays import Places, Vector, as_rows
from koopman_reach_safe.sensing.memory import cell_keys

# In m. The marks travel as cells of this side, which is as fine as the LP's clearance.
_CELL = 0.05
# The pose, the two flags, and how many differences between cells follow: columns, and then rows.
_HEAD = struct.Struct('<3d2?I')


class ObstacleSnapshot(NamedTuple):
    """The robot's pose, the obstacles that stand still, and whether it sees ahead and behind."""

    frame: str
    pose: Vector
    marks: Places
    sees_ahead: bool
    sees_behind: bool

    def moved(self, frame: str, by: Vector) -> ObstacleSnapshot:
        """Return it in another frame, in which its own has some pose."""
        return self._replace(frame=frame, pose=compose(by, self.pose), marks=placed(by, self.marks))

    def thinned(self) -> ObstacleSnapshot:
        """Return it with its marks as they travel."""
        distinct = self.marks[np.unique(cell_keys(self.marks, _CELL), return_index=True)[1]]
        return self._replace(marks=np.asarray(_CELL * np.round(distinct / _CELL), complex))

    def to_bytes(self) -> bytes:
        """Return it as a message of few packets, as one that loses any must be sent again."""
        cells = np.rint(as_rows(self.thinned().marks) / _CELL).astype('<i4').T.ravel()
        cells[1:] -= cells[:-1].copy()
        head = _HEAD.pack(*self.pose, self.sees_ahead, self.sees_behind, len(cells))
        return compressed([head + cells.tobytes() + self.frame.encode()])

    @classmethod
    def from_bytes(cls, data: bytes) -> ObstacleSnapshot:
        """Undo `to_bytes`, to within a cell."""
        try:
            content = expanded(data, MAX_ARCHIVE_BYTES)
            x, y, yaw, ahead, behind, count = _HEAD.unpack_from(content)
            steps = np.frombuffer(content, '<i4', count, _HEAD.size)
            columns, rows = steps.cumsum(dtype=np.int32).reshape(2, -1)
            frame = content[_HEAD.size + steps.nbytes :].decode()
        except (ValueError, struct.error) as error:
            raise ReachSafeError(
                f'What the sensors saw cannot be read ({error}). Run the same release of '
                'koopman_reach_safe for the learner and the controller.'
            ) from None
        return cls(frame, (x, y, yaw), _CELL * (columns + 1j * rows), ahead, behind)
