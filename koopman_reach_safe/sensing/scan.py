"""The ranges of a LaserScan, by REP 117 and by the drivers that ignore it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.notices.errors import ReachSafeError
from koopman_reach_safe.notices.limits import MAX_SCAN_BEAMS, SENSOR_HORIZON
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places
from koopman_reach_safe.sensing.ground import LEAST_OBSTACLE
from koopman_reach_safe.sensing.sweep import Hull, Rays, Sweep

_LEAST_COLUMNS, _MOST_COLUMNS = 8, 720
# In m, and in the gaps between two beams. Returns that are nearer each other are one object.
_TOGETHER, _TOGETHER_GAPS = 0.06, 3.0
# In m. A driver may give up this far beyond its `range_min`.
_NEAR_THE_LEAST = 0.1


class Scan(NamedTuple):
    """The fields of the message. Its angles may run either way."""

    ranges: Floats
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float


def _check(scan: Scan) -> None:
    if len(scan.ranges) > MAX_SCAN_BEAMS:
        raise ReachSafeError(
            f'it has {len(scan.ranges):,} beams, and the limit is {MAX_SCAN_BEAMS:,}. Thin it'
        )
    has_angles = math.isfinite(scan.angle_min) and 0 < abs(scan.angle_increment) < math.pi
    if not (has_angles and 0 <= scan.range_min < scan.range_max):
        raise ReachSafeError(
            f'its angle_increment is {scan.angle_increment:g}, and its range {scan.range_min:g} to '
            f'{scan.range_max:g}. Correct its driver'
        )


def _lone(ends: Places, is_hit: Bools, increment: float) -> Bools:
    near = _TOGETHER + _TOGETHER_GAPS * abs(increment) * np.abs(ends)
    before = np.arange(-1, len(ends) - 1)
    joined = is_hit & is_hit[before] & (np.abs(ends - ends[before]) < near)
    joined[before] |= joined
    return np.asarray(~joined | (len(ends) == 1))


@lru_cache(8)
def _nowhere_blind(shape: tuple[int, ...]) -> Floats:
    return np.zeros(shape, np.float32)


@lru_cache(8)
def _directions(first: float, increment: float, count: int) -> Floats:
    angles = first + increment * np.arange(count)
    return np.array([np.cos(angles), np.sin(angles)])


def read_scan(scan: Scan, mount: Floats, hull: Hull) -> Sweep:
    """Return what a sensor at a pose (4, 4) on the robot shows, or raise why that is nothing."""
    ranges = np.asarray(scan.ranges, float)
    if not np.isnan(ranges).all():
        _check(scan)
    is_clear, is_touching = ranges >= scan.range_max, ranges == -np.inf
    is_hit = is_touching | ((ranges >= scan.range_min) & (ranges > 0) & ~is_clear)
    # A driver that has no other way to say "no return" means that by 0, but "too close" too.
    is_zero = (ranges == 0) & ~is_clear.any()
    valid = is_hit | is_clear | is_zero
    if not valid.any():
        raise ReachSafeError('it has no valid reading. Check the sensor')
    furthest = min(scan.range_max, 2 * SENSOR_HORIZON)
    lengths = np.where(is_hit, ranges.clip(max(scan.range_min, 1e-3), furthest), furthest)

    cos, sin = _directions(scan.angle_min, scan.angle_increment, len(ranges))
    x, y, z = (mount[:3, :1] * cos + mount[:3, 1:2] * sin) * lengths
    origin, height = complex(*mount[:2, 3]), float(mount[2, 3])
    ends, heights = x + 1j * y, z + height
    # Only a scanner that is tilted sees the ground, or what is overhead.
    is_hit &= (heights > min(LEAST_OBSTACLE, height - LEAST_OBSTACLE / 2)) & (
        heights < max(hull.height, height + LEAST_OBSTACLE)
    )
    if hull.relief:
        is_hit &= ~hull.relief.meets(origin + ends, heights)
    is_own = is_hit & hull.holds(origin + ends)
    is_kept = is_hit & ~is_own & (lengths < SENSOR_HORIZON)

    columns = int(min(max(math.tau / abs(scan.angle_increment), _LEAST_COLUMNS), _MOST_COLUMNS))
    rays = Rays(ends[valid], z[valid])
    depths = rays.image(columns, is_hit[valid])
    blind_within = _nowhere_blind(depths.shape)
    if is_zero.any():
        blind_within, least = blind_within.copy(), scan.range_min + _NEAR_THE_LEAST
        blind_within.ravel()[rays.pixels(columns)[is_zero[valid]]] = least
    lone = _lone(ends, is_kept, scan.angle_increment)
    hits = origin + ends[is_kept], heights[is_kept], lone[is_kept]
    return Sweep(origin, height, *hits, depths, blind_within, rays.sight(~is_own[valid]))
