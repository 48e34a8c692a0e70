"""The poses of a route or a path, out of their messages."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.nodes.inputs.transforms import Transforms
from koopman_reach_safe.numerics.arrays import Floats

# In m. No place on Earth has larger coordinates, and none of these overflows.
_FURTHEST = 1e8


def _numbers_of(stamped: Any) -> tuple[float, ...]:
    at, turn = stamped.pose.position, stamped.pose.orientation
    return at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w


class Poses(NamedTuple):
    """Each one's frame, and its position and quaternion (k, 7)."""

    frames: list[str]
    rows: Floats

    @classmethod
    def of(cls, messages: list[Any], frame: str, what: str, most: int) -> Poses:
        """Check some PoseStamped, and empty their list. One with no frame has that of all.

        An action server keeps each goal for minutes, and a tree sends a path each second.
        """
        try:
            if not 0 < len(messages) <= most:
                raise ReachSafeError(
                    f'The {what} has {len(messages):,} poses. Send between 1 and {most:,}.'
                )
            frames = [(each.header.frame_id or frame).lstrip('/') for each in messages]
            rows = np.array([_numbers_of(each) for each in messages])
        finally:
            while messages:
                del messages[-1000:]  # in pieces, as no other thread runs meanwhile
        if len(faulty := np.flatnonzero(~(np.abs(rows) < _FURTHEST).all(axis=1))):
            raise ReachSafeError(
                f'Pose {faulty[0] + 1} of the {what} is not finite, or is far off any map: '
                f'{rows[faulty[0]].tolist()}. Check what made it.'
            )
        return cls(frames, rows)

    def placed_in(self, frame: str, transforms: Transforms) -> Floats:
        """Return x, y and the yaw or NaN for any, (k, 3), or raise why that cannot be done."""
        x, y, z, w = self.rows[:, 3:].T
        ahead = np.column_stack(
            [w * w + x * x - y * y - z * z, 2 * (x * y + z * w), 2 * (x * z - y * w)]
        )
        placed, frames = np.empty((len(ahead), 3)), np.array(self.frames)
        for own in set(self.frames):
            matrix, chosen = transforms.between(own, frame), frames == own
            placed[chosen, :2] = self.rows[chosen, :3] @ matrix[:2, :3].T + matrix[:2, 3]
            cos, sin = matrix[:2, :3] @ ahead[chosen].T
            placed[chosen, 2] = np.where(np.hypot(cos, sin) > 1e-6, np.arctan2(sin, cos), np.nan)
        return placed
