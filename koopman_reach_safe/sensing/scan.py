"""A LaserScan as an observation."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.errors.limits import MAX_SCAN_BEAMS, SENSOR_HORIZON
from koopman_reach_safe.geometry.pose import ORIGIN
from koopman_reach_safe.numerics.arrays import Bools, Floats, Places, Vector
from koopman_reach_safe.sensing.driver import MOST_BLIND, Driver, mostly
from koopman_reach_safe.sensing.observation import Clusters, Hull, Observation, Rays
from koopman_reach_safe.sensing.relief import LEAST_OBSTACLE
from koopman_reach_safe.sensing.timing import deskewed, plausible_span

_LEAST_COLUMNS, _MOST_COLUMNS = 8, 720
# In m, and in the gaps between two beams. Returns that are nearer each other are one object.
_TOGETHER, _TOGETHER_GAPS = 0.06, 3.0
# In rad. A run of beams with no return that is no wider was lost, if returns lie to both sides.
_WIDEST_LOSS = math.radians(6)
# A lost beam shows free space for this share of the way, so that it wears out no mark at its end.
_LOST_SHARE = 0.85
# In rad. Returns that span no more may be sun speckle.
_WIDEST_SPECKLE = math.radians(8)
# What so few beams meet, such as a chair leg, they may also miss.
_FAINT = 2
# In m. A `range_min` below this is none that the driver has thought about.
_DECLARED = 0.01


class Scan(NamedTuple):
    """The fields of the message. Its angles may run either way."""

    ranges: Floats
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    time_increment: float = 0.0

    @property
    def span(self) -> tuple[float, float]:
        """The seconds from its stamp to its earliest beam, and to its latest."""
        return plausible_span(0.0, self.time_increment * (len(self.ranges) - 1))


def scan_of(message: Any) -> Scan:
    """Copy the fields of a LaserScan, or of anything that has them."""
    figures = [float(getattr(message, name)) for name in Scan._fields[1:5]]
    figures.append(float(getattr(message, 'time_increment', 0.0)))
    return Scan(np.array(message.ranges, float).ravel(), *figures)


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


def _clusters(ends: Places, lengths: Floats, is_hit: Bools, step: float) -> Clusters:
    beams, ends, lengths = np.flatnonzero(is_hit), ends[is_hit], lengths[is_hit]
    apart = step * np.diff(beams)
    near = _TOGETHER + (apart + (_TOGETHER_GAPS - 1) * step) * lengths[1:]
    is_joined = (np.abs(np.diff(ends)) < near) & (apart < _WIDEST_LOSS + 1.5 * step)
    numbers = np.append(0, np.cumsum(~is_joined))[: len(beams)]
    counts = np.bincount(numbers)[numbers]
    sums = np.bincount(numbers, ends.real) + 1j * np.bincount(numbers, ends.imag)
    centres = sums[numbers] / counts
    is_lone = step * (counts - 1) < _WIDEST_SPECKLE
    is_faint = is_lone & (counts <= _FAINT)
    is_apart = np.abs(np.diff(ends)) > _TOGETHER + _TOGETHER_GAPS * step * lengths[1:]
    pieces = np.append(0, np.cumsum(is_apart))[: len(beams)]
    return Clusters(is_lone, is_faint, centres, step * counts * lengths, pieces)


def _across_gaps(lengths: Floats, is_gap: Bools, widest: float) -> Floats:
    """Return the shorter length beside each run of at most so many beams, and NaN elsewhere."""
    count, beams = len(lengths), np.arange(len(lengths))
    before = np.maximum.accumulate(np.where(is_gap, -1, beams))
    after = np.minimum.accumulate(np.where(is_gap, count, beams)[::-1])[::-1]
    padded = np.append(lengths, np.nan)  # for a run at either end
    is_short = is_gap & (after - before - 1 <= widest)
    return np.where(is_short, np.minimum(padded[before], padded[after]), np.nan)


@lru_cache(8)
def _directions(first: float, increment: float, count: int) -> Floats:
    angles = first + increment * np.arange(count)
    return np.array([np.cos(angles), np.sin(angles)])


def read_scan(
    scan: Scan, mount: Floats, hull: Hull, driver: Driver | None = None, start: Vector = ORIGIN
) -> Observation:
    """Return what a scan shows from where the robot is at its latest beam, or raise why nothing.

    Args:
        scan: The message.
        mount: The sensor's pose (4, 4) on the robot.
        hull: The robot's.
        driver: What this sensor's earlier scans have shown of its habits.
        start: Where the robot was at the earliest beam, as seen from there.
    """
    ranges, driver = np.asarray(scan.ranges, float), driver or Driver()
    _check(scan)
    is_hit, is_too_close, has_no_return, last_ranges = driver.read(
        ranges, scan.range_min, scan.range_max
    )
    step, furthest = abs(scan.angle_increment), min(scan.range_max, 2 * SENSOR_HORIZON)
    lengths = np.where(is_hit, ranges.clip(1e-3, furthest), np.where(is_too_close, 1e-3, furthest))
    bridged = _across_gaps(lengths, ~is_hit & ~is_too_close, _WIDEST_LOSS / step)
    if not driver.is_lossy:  # where returns are few, a gap is one between legs
        bridged[~mostly(is_hit, 3 * _WIDEST_LOSS / step)] = np.nan
    bridged = np.fmin(bridged, last_ranges)
    is_lost = np.isfinite(bridged)
    lengths = np.where(is_lost, bridged, lengths)
    valid = is_hit | is_too_close | has_no_return | is_lost

    cos, sin = _directions(scan.angle_min, scan.angle_increment, len(ranges))
    x, y, z = mount[:3, :1] * cos + mount[:3, 1:2] * sin
    origin, height = complex(*mount[:2, 3]), float(mount[2, 3])
    ends, heights = origin + (x + 1j * y) * lengths, height + z * lengths
    # Only a scanner that is tilted sees the ground, or what is overhead.
    is_hit &= (heights > min(LEAST_OBSTACLE, height - LEAST_OBSTACLE / 2)) & (
        heights < max(hull.height, height + LEAST_OBSTACLE)
    )
    is_own = (is_hit | is_lost) & hull.holds(ends)
    ends = deskewed(ends, scan.time_increment * np.arange(len(ranges)), start)
    if hull.relief:
        is_hit &= ~hull.relief.meets(ends, heights)
    is_kept = is_hit & ~is_own & (lengths < SENSOR_HORIZON)

    columns = int(min(max(math.tau / step, _LEAST_COLUMNS), _MOST_COLUMNS))
    # What is too close has no place, only a direction, and that must survive the deskewing.
    offsets = np.where(is_too_close | is_own, (x + 1j * y) * lengths, ends - origin)
    trusted = np.where(is_lost, _LOST_SHARE, 1.0)
    rays = Rays((trusted * offsets)[valid], (trusted * (heights - height))[valid])
    depths = rays.image(columns, (is_hit | is_too_close | is_lost)[valid])
    blind_within = np.zeros(depths.shape, np.float32)
    blind_within.ravel()[rays.pixels(columns)[has_no_return[valid]]] = driver.blind_within

    clusters = _clusters(ends, lengths, is_kept, step)
    is_speck = np.zeros(len(ranges), bool)
    is_speck[is_kept] = clusters.is_lone
    past_specks = np.fmax(lengths, _across_gaps(lengths, is_speck, _WIDEST_SPECKLE / step + 1))
    seen = Rays((offsets * past_specks / lengths)[valid], rays.rises)
    sight = seen.sight(~(is_own | is_too_close)[valid])

    too_close_within = scan.range_min if scan.range_min > _DECLARED else MOST_BLIND
    too_close = (x + 1j * y)[is_too_close] * too_close_within
    hits = ends[is_kept], heights[is_kept], clusters
    return Observation(origin, height, *hits, depths, blind_within, sight, too_close)
