"""The points of a PointCloud2, without the ground, what is overhead, and the robot."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_CLOUD_POINTS, SENSOR_HORIZON
from koopman_reach_safe.geometry.pose import ORIGIN
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector, as_rows
from koopman_reach_safe.sensing.driver import BLIND_EDGE, MOST_BLIND
from koopman_reach_safe.sensing.ground import above_ground
from koopman_reach_safe.sensing.memory import GRAIN, cell_keys
from koopman_reach_safe.sensing.observation import (
    ROWS,
    SECTORS,
    Clusters,
    Hull,
    Observation,
    Rays,
    ranked,
)
from koopman_reach_safe.sensing.relief import LEAST_OBSTACLE
from koopman_reach_safe.sensing.timing import deskewed, plausible_span

# PointField's FLOAT32 and FLOAT64.
_FLOATS = {7: 'f4', 8: 'f8'}
# The time of each point after the stamp, as Velodyne's and Ouster's drivers send it: by the field's
# name and datatype, its NumPy type and its unit in s.
_TIMES = {('time', 7): ('f4', 1.0), ('time', 8): ('f8', 1.0), ('t', 6): ('u4', 1e-9)}
_COLUMNS = 240
# In m. Some drivers send the greatest float for no return.
_ABSURD = 1e7
# In m. A cloud that is no thicker comes from a planar scanner, and has no ground.
_FLAT = 0.01
# In m. Depth cameras and lidars may return nothing from what is nearer than this.
_NEAREST = 0.7
# In m. Fewer points than the second in a square of the first may be speckle.
_TOGETHER, _LEAST_TOGETHER = 0.1, 3
# In m. A frame that is further from the robot's rim is that of the world, and not of the sensor.
_FURTHEST_MOUNT = 1.0


class Cloud(NamedTuple):
    """The fields of the message. `fields` has the offset and the datatype of each name."""

    data: Any
    fields: dict[str, tuple[int, int]]
    height: int
    width: int
    point_step: int
    row_step: int
    is_bigendian: bool = False

    @property
    def span(self) -> tuple[float, float]:
        """The seconds from its stamp to its earliest point, and to its latest."""
        times = self._times()
        return plausible_span(float(times.min()), float(times.max())) if len(times) else (0.0, 0.0)

    def _times(self) -> Floats:
        count = self.height * self.width
        for (name, datatype), (code, unit) in _TIMES.items():
            if 0 < count <= MAX_CLOUD_POINTS and self.fields.get(name, (0, 0))[1] == datatype:
                return unit * self._values(self.fields[name][0], code)
        return np.zeros(0)

    def points(self) -> tuple[Floats, Floats]:
        """Return x, y and z (3, k) of the valid points, and their times (k,) or none."""
        if (count := self.height * self.width) > MAX_CLOUD_POINTS:
            raise ReachSafeError(
                f'it has {count:,} points, and the limit is {MAX_CLOUD_POINTS:,}. Thin it with a '
                'voxel filter'
            )
        columns = [self._column(name) if count else np.zeros(0) for name in 'xyz']
        with np.errstate(all='ignore'):
            points = np.array(columns, np.float32)
            size = np.abs(points).sum(axis=0)
        valid = (size > 0) & (size < _ABSURD)  # some drivers send zeros for no return
        if not valid.any():
            raise ReachSafeError('it has no valid point. Check the sensor, and send it unfiltered')
        times = self._times()
        return points.compress(valid, axis=1), times[valid] if len(times) else times

    def _column(self, name: str) -> Floats:
        offset, datatype = self.fields.get(name, (0, 0))
        if datatype not in _FLOATS:
            raise ReachSafeError(f"it has no field '{name}' of float32 or float64. Convert it")
        return self._values(offset, _FLOATS[datatype])

    def _values(self, offset: int, code: str) -> Floats:
        kind = np.dtype(('>' if self.is_bigendian else '<') + code)
        strides = max(self.row_step, self.width * self.point_step), self.point_step
        last = (self.height - 1) * strides[0] + self.width * self.point_step
        if offset + kind.itemsize > self.point_step or last > len(self.data):
            raise ReachSafeError(
                f'its {len(self.data):,} bytes do not hold {self.width} × {self.height} points of '
                f'{self.point_step} bytes. Correct its driver'
            )
        return np.ndarray((self.height, self.width), kind, self.data, offset, strides).ravel()


def _lowest_in_each_cell(places: Places, heights: Floats) -> tuple[Places, Floats, Bools]:
    _, squares, counts = np.unique(
        cell_keys(places, _TOGETHER), return_inverse=True, return_counts=True
    )
    order = ranked(heights)
    chosen = order[np.unique(cell_keys(places, GRAIN)[order], return_index=True)[1]]
    return places[chosen], heights[chosen], counts[squares[chosen]] < _LEAST_TOGETHER


def _clusters(hits: Places, is_lone: Bools) -> Clusters:
    """Join the hits whose squares touch. A lone one stays a cluster with no width."""
    from scipy import ndimage  # slow to load, and a robot with no cloud has no need of it

    cells = np.floor(as_rows(hits) / _TOGETHER).astype(int)
    cells -= cells.min(axis=0, initial=0)
    image = np.zeros(cells.max(axis=0, initial=0) + 1, bool)
    image[tuple(cells.T)] = True
    labels = ndimage.label(image, np.ones((3, 3)))[0]
    boxes = [[side.stop - side.start for side in box] for box in ndimage.find_objects(labels)]
    numbers = labels[tuple(cells.T)]
    widths = _TOGETHER * np.hypot(*np.reshape(boxes, (-1, 2)).T)[numbers - 1]
    return Clusters(is_lone, is_lone, hits, widths * ~is_lone, numbers)


class CloudReader:
    """Reads the clouds of one sensor.

    A cloud leaves out the beams that met nothing. So where a direction has ever had a point, a
    lack of one is taken for that.
    """

    def __init__(self) -> None:
        self._is_in_view = np.zeros((ROWS, _COLUMNS), bool)
        self._sight, self._furthest = np.zeros(SECTORS), 0.0
        self._blind_within = MOST_BLIND

    def __call__(
        self, cloud: Cloud, mount: Floats, hull: Hull, start: Vector = ORIGIN
    ) -> Observation:
        """Do as `read_scan` does."""
        (own, times), pose = cloud.points(), mount.astype(np.float32)
        # No matrix product: BLAS's threads would spin beside the control loop.
        x, y, heights = (a * own[0] + b * own[1] + c * own[2] + d for a, b, c, d in pose[:3])
        places, origin, height = x + 1j * y, complex(*mount[:2, 3]), float(mount[2, 3])
        if abs(origin) > hull.reach + _FURTHEST_MOUNT:
            origin, height, start = 0j, 0.0, ORIGIN
        is_flat = bool(np.abs(own[2]).max() < _FLAT and np.abs(heights - height).max() < _FLAT)
        is_own = hull.holds(places) & (heights < hull.height)
        nearest = float(np.hypot(np.abs(places - origin), heights - height).min())
        self._blind_within = min(self._blind_within, max(nearest + BLIND_EDGE, _NEAREST))
        if len(times):
            places = np.where(is_own, places, deskewed(places, times, start))
        is_near = np.abs(places - origin) < SENSOR_HORIZON
        is_low, is_hit = ~is_own, ~is_own
        if not is_flat:
            levelled = heights - hull.relief.rise(places, heights) if hull.relief else heights
            above = above_ground(places, np.where(is_own | ~is_near, hull.height, levelled))
            is_low = is_low & (above < hull.height)
            is_hit = is_low & (above > LEAST_OBSTACLE)
        elif hull.relief:
            is_hit = is_hit & ~hull.relief.meets(places, heights)
        is_kept = is_hit & is_near

        rays = Rays(places - origin, heights - height)
        depths, sight = rays.image(_COLUMNS, is_hit | is_own), rays.sight(is_low)
        if is_flat:
            self._sight = np.maximum(self._sight, sight)
            sight = np.where(sight > 0, sight, self._sight)
        hits, hit_heights, is_lone = _lowest_in_each_cell(places[is_kept], heights[is_kept])
        clusters = _clusters(hits, is_lone)
        seen = *self._filled(depths, is_flat), sight
        return Observation(origin, height, hits, hit_heights, clusters, *seen, too_close=places[:0])

    def _filled(self, depths: Floats, is_flat: bool) -> tuple[Floats, Floats]:
        """Return the depths with the beams that met nothing, and how near those are blind."""
        is_empty = np.isnan(depths)
        self._is_in_view |= ~is_empty
        self._furthest = max(self._furthest, float(np.nanmax(depths)) + _NEAREST)
        view = self._is_in_view
        if not is_flat:  # what is about to leave the view, above or below, must be remembered
            count = view.cumsum(axis=0)
            view = view & (count > 1) & (count < count[-1])
        filled = np.where(view, np.where(is_empty, self._furthest, depths), np.nan)
        return filled, self._blind_within * is_empty
