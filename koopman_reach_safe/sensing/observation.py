"""What one message of a sensor shows, in the robot's frame. A place is x + iy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.errors.limits import SENSOR_HORIZON
from koopman_reach_safe.geometry.outline import Outline
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints, Places, as_rows
from koopman_reach_safe.sensing.relief import Relief

# Elevations of 2°. The number is odd, so that level beams lie in the middle of a row.
ROWS = 91
# Bearings of 3°. One beam shows how far a sector is seen, so a few failed ones blind none.
SECTORS = 120
# In m. Returns this near the outline are the robot's own, with their noise.
_SKIN = 0.02
# In m. Values are ranked in these steps, as small integers sort several times faster.
_RANK_STEP = 0.002


class Hull(NamedTuple):
    """The robot's body: an outline or else a radius, its height, and any terrain that it is on."""

    outline: Outline | None
    radius: float
    height: float
    relief: Relief | None = None

    @property
    def reach(self) -> float:
        """The distance from the pose to the furthest point."""
        return self.outline.reach if self.outline else self.radius

    def holds(self, places: Places, skin: float = _SKIN) -> Bools:
        """Tell which places are within it."""
        inside: Bools = np.abs(places) < self.reach + skin
        if self.outline and inside.any():
            inside[inside] = self.outline.distances(as_rows(places[inside])) < skin
        return inside


def ranked(values: Floats) -> Ints:
    """Return the order of some lengths, the least first."""
    return np.argsort((values / _RANK_STEP).clip(-32000, 32000).astype(np.int16), kind='stable')


def bearing_bins(offsets: Places, count: int) -> Ints:
    """Return in which of so many equal sectors some offsets lie. The first is straight ahead."""
    return np.asarray(np.rint(np.angle(offsets) * (count / math.tau)).astype(np.int32) % count)


class Rays(NamedTuple):
    """Where beams end, seen from the sensor along the robot's axes."""

    offsets: Places
    rises: Floats

    @property
    def lengths(self) -> Floats:
        """From the sensor to each end."""
        return np.asarray(np.sqrt(self.offsets.real**2 + self.offsets.imag**2 + self.rises**2))

    def pixels(self, columns: int) -> Ints:
        """Return the number of each one's direction, in an image of `ROWS` rows."""
        elevations = np.arctan2(self.rises, np.abs(self.offsets))
        rows = np.rint(elevations * ((ROWS - 1) / math.pi)).astype(np.int32) + ROWS // 2
        return np.asarray(rows * columns + bearing_bins(self.offsets, columns))

    def image(self, columns: int, is_stopped: Bools) -> Floats:
        """Return the nearest obstacle in each direction, or else the longest beam, or NaN."""
        lengths = self.lengths
        pixels, order = self.pixels(columns), ranked(lengths)
        order = np.append(order[~is_stopped[order]], order[is_stopped[order]][::-1])
        image = np.full(ROWS * columns, np.nan, np.float32)
        image[pixels[order]] = lengths[order]  # the last of a pixel's values stays
        # A column may fall between two beams, or its one beam may have failed.
        rows = image.reshape(ROWS, columns)[pixels.min() // columns : pixels.max() // columns + 1]
        ring = np.concatenate([rows[:, -1:], rows, rows[:, :1]], axis=1)
        beside = np.minimum(ring[:, :-2], ring[:, 2:])
        np.copyto(rows, beside, where=np.isnan(rows))
        return image.reshape(ROWS, columns)

    def sight(self, chosen: Bools) -> Floats:
        """Return how far some of them reach over the ground, in each of the `SECTORS`."""
        offsets, sight = self.offsets[chosen], np.zeros(SECTORS)
        distances = np.abs(offsets)
        order = ranked(distances)
        sight[bearing_bins(offsets, SECTORS)[order]] = distances[order]
        return sight.clip(0, SENSOR_HORIZON)


class Clusters(NamedTuple):
    """For each hit (k,), the returns that lie together with it.

    Attributes:
        is_lone: Whether they are so few that they may be speckle.
        is_faint: Whether they are so few that a real thing may show them only in some observations.
        centres: Their mean place.
        widths: In m.
        numbers: The same for the hits of one piece of it, which no gap divides.
    """

    is_lone: Bools
    is_faint: Bools
    centres: Places
    widths: Floats
    numbers: Ints


@dataclass(frozen=True, eq=False)
class Observation:
    """Obstacles, and the space between them and the sensor.

    Attributes:
        origin: The sensor's place.
        height: The sensor's, above the pose.
        hits: The places (k,) of obstacles.
        heights: Theirs, (k,).
        clusters: What each is a part of.
        depths: How far the beams went, by elevation and bearing, or NaN, (`ROWS`, columns).
        blind_within: In each of those directions, what is nearer than this may not have shown.
        sight: How far from the sensor the ground is watched, (`SECTORS`,).
        too_close: For each beam that met something too close, the furthest offset of that.
    """

    origin: complex
    height: float
    hits: Places
    heights: Floats
    clusters: Clusters
    depths: Floats
    blind_within: Floats
    sight: Floats
    too_close: Places

    @property
    def is_lone(self) -> Bools:
        """Which hits may be speckle, (k,)."""
        return self.clusters.is_lone

    def passing(self, places: Places, heights: Floats) -> tuple[Floats, Floats]:
        """Return how far the beams went past some points, and how deep in the blind range they lie.

        The first is NaN where no beam passed near. The beams to either side count too, so that an
        edge is not taken for gone.
        """
        rays, columns = Rays(places - self.origin, heights - self.height), self.depths.shape[1]
        pixels, lengths = rays.pixels(columns), rays.lengths
        column = pixels % columns
        beside = np.array([pixels - column + (column + side) % columns for side in (-1, 0, 1)])
        past = self.depths.ravel()[beside].min(axis=0) - lengths
        return past, self.blind_within.ravel()[beside].max(axis=0) - lengths

    def beyond(self, places: Places, heights: Floats) -> Floats:
        """Return how far the beams went past some points, or NaN where they cannot tell."""
        past, blindness = self.passing(places, heights)
        return np.where(blindness > 0, np.nan, past)

    def faces(self, places: Places) -> Bools:
        """Tell which places lie at a bearing that is in view."""
        return np.asarray(self.sight[bearing_bins(places - self.origin, SECTORS)] > 0)

    def watches(self, places: Places) -> Bools:
        """Tell which places are in sight."""
        offsets = places - self.origin
        return np.asarray(np.abs(offsets) < self.sight[bearing_bins(offsets, SECTORS)])
