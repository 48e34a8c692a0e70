"""Tracking what moves: legs, bodies, carts and other robots, by any number of sensors."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from koopman_reach_safe.geometry.pose import placed, relative
from koopman_reach_safe.numerics.arrays import Bools, Floats, Ints, Places, Vector
from koopman_reach_safe.sensing import kalman, steadiness
from koopman_reach_safe.sensing.background import Background
from koopman_reach_safe.sensing.cluster_shapes import PERSON, clusters_of, means_of, to_middles
from koopman_reach_safe.sensing.free_space import SCENERY, FreeSpaceCheck
from koopman_reach_safe.sensing.observation import Observation
from koopman_reach_safe.sensing.turnabouts import Turnabouts
from koopman_reach_safe.sensing.view import Movers

# In m. A narrower cluster may be one leg. A wider one than the second is scenery.
_LEG, _WIDEST = 0.2, 2.5
# In m. The standard deviation of a body's measured middle, and of that from one leg.
_BODY_ERROR, _LEG_ERROR = 0.04, 0.14
# In m. A cluster this near a track may be a part of it, or by the second further if that is unsure.
_GATE, _UNSURE = 0.32, 0.45
# In m. New clusters within the first, and tracks within the second, are the legs of one person.
_PAIR, _SAME = 0.45, 0.28
# So many clusters are tracked, the nearest first. More are rain, or leaves.
_MOST_CLUSTERS = 200
# In s. What has stood for the first counts as standing, and after the second as background.
_STANDS, _BACKGROUND = 0.45, 0.8
# In s. A mover that has stood for this long is an obstacle too.
_SETTLED = 1.0
# In s. A track ends so long after it was seen: one not known to move, a mover whose place is in
# plain sight, and one that is hidden.
_TENTATIVE, _MISSED, _HIDDEN = 0.25, 0.35, 4.0


class Verdict(NamedTuple):
    """For each hit (k,): its track's number or `SCENERY`, and whether it moves, or stands."""

    labels: Ints
    is_moving: Bools
    is_standing: Bools


class Tracker:
    """Follows every cluster that is no background, and calls it a mover on evidence of motion."""

    def __init__(self) -> None:
        self._time, self._count = -math.inf, 0
        self._turnabouts = Turnabouts()
        self.start_over()

    def start_over(self) -> None:
        """Forget all, as after a jump of the pose."""
        self._tracks = np.zeros(0, kalman.TRACK)
        self._backgrounds: dict[str, Background] = defaultdict(Background)
        self._checks: dict[str, FreeSpaceCheck] = defaultdict(FreeSpaceCheck)

    @property
    def _is_mover(self) -> Bools:
        return steadiness.are_movers(self._tracks, self._time)

    def movers(self) -> Movers:
        """Return what moves, or did so lately."""
        tracks = self._tracks[self._is_mover]
        motion = tracks['place'] + tracks['to_middle'], tracks['velocity'], tracks['radius']
        habits = tracks['course'], np.full(len(tracks), self._turnabouts.rate)
        return Movers(
            self._time, *motion, self._time - tracks['seen_at'], tracks['number'], *habits
        )

    def under_way(self) -> Ints:
        """Return the numbers of the tracks that move now."""
        is_under_way = self._is_mover & (self._tracks['moved_at'] > self._time - _SETTLED)
        return np.asarray(self._tracks['number'][is_under_way])

    def forget(self, sensor: str) -> None:
        """Drop what seemed to move while a sensor was misread. What does move is soon found."""
        self._tracks = self._tracks[:0]
        self._checks.pop(sensor, None)

    def take(
        self,
        sensor: str,
        time: float,
        pose: Vector,
        observation: Observation,
        is_unmapped: Bools,
        is_solid: Bools,
        noise: Vector,
    ) -> Verdict:
        """Take in an observation from a pose with some noise, and judge its hits.

        `is_unmapped` and `is_solid` say which hits the map lacks, and which are surely no speckle.
        """
        period = self._advance_to(time)
        places, background = placed(pose, observation.hits), self._backgrounds[sensor]
        stood, labels = background.stood(places), np.full(len(places), SCENERY)
        foreground = np.flatnonzero(is_unmapped & (stood < _BACKGROUND))
        lag = self._time - time  # behind another sensor
        self._tracks['place'] -= lag * self._tracks['velocity']
        hits, owners, measured = self._measure(pose, observation, foreground, noise)
        tracks, sizes = self._tracks, np.bincount(owners, minlength=len(self._tracks))
        tracks['place'] += lag * tracks['velocity']
        steadiness.count_strides(tracks, measured, sizes, time, hash(sensor))
        labels[hits] = tracks['number'][owners]
        numbers, widths = observation.clusters.numbers, observation.clusters.widths
        is_asked = np.where(labels == SCENERY, widths > _WIDEST, np.bincount(numbers)[numbers] > 1)
        check = self._checks[sensor]
        check.note(time, pose, observation, labels, is_asked)
        is_worth_it = tracks['strides'].any() or self._is_mover.any()
        moved = check.moved(noise) if is_worth_it else labels[:0]
        signs = steadiness.Signs(
            has_moved=np.isin(tracks['number'], moved) & (tracks['seen_at'] == self._time),
            is_solid=np.bincount(owners, is_solid[hits], len(tracks)) > 0,
            is_in_clutter=background.stood_near(tracks['place']) >= _BACKGROUND,
        )
        steadiness.judge(tracks, signs, self._time, period)
        self._turnabouts.note(tracks, self._is_mover & (tracks['seen_at'] == self._time), period)

        still_for = np.full(len(places), np.inf)
        still_for[hits] = np.where(self._is_mover, self._time - tracks['moved_at'], np.inf)[owners]
        background.add(time, places[still_for == np.inf])
        self._prune(pose, observation, period)
        is_moving = still_for < _SETTLED
        return Verdict(labels, is_moving, ~is_moving & ((stood > _STANDS) | (still_for < np.inf)))

    def _advance_to(self, time: float) -> float:
        """Predict the tracks, and return by how long. Another sensor's observation may be older."""
        if abs(time - self._time) > _HIDDEN or time < self._time - _SETTLED:
            self._tracks, self._time = self._tracks[:0], time
        period = max(time - self._time, 0.0)
        self._tracks, self._time = self._tracks.copy(), self._time + period
        kalman.predict(self._tracks, period)
        return period

    def _associate(self, middles: Places, widths: Floats) -> Ints:
        """Return the track of each cluster: the nearest, or a new one that neighbours share."""
        tracks, owners = self._tracks, np.full(len(middles), -1)
        if len(tracks) and len(middles):
            spreads = np.sqrt(tracks['place_variance']).clip(max=_UNSURE)
            distances = np.abs(middles[:, None] - tracks['place'])
            distances[distances > _GATE + widths[:, None] / 2 + spreads] = np.inf
            owners = np.where(distances.min(axis=1) < np.inf, distances.argmin(axis=1), -1)
            owners[self._are_others(middles, widths, owners, distances)] = -1
        if len(strays := np.flatnonzero(owners < 0)):
            is_near = np.abs(middles[strays, None] - middles[strays]) < _PAIR
            firsts, which = np.unique(is_near.argmax(axis=1), return_inverse=True)
            owners[strays] = len(tracks) + which
            born = kalman.new_tracks(middles[strays[firsts]], self._count)
            self._tracks, self._count = np.append(tracks, born), self._count + len(born)
        return owners

    def _are_others(self, middles: Places, widths: Floats, owners: Ints, gaps: Floats) -> Bools:
        """Tell which clusters are too wide and far to be one person with their mover's nearest."""
        is_owned = owners[:, None] == np.arange(len(self._tracks))
        nearest = np.where(is_owned, gaps, np.inf).argmin(axis=0)[owners]
        is_apart = np.abs(middles - middles[nearest]) > _GATE
        return np.asarray(is_apart & (widths + widths[nearest] > _PAIR) & self._is_mover[owners])

    def _measure(
        self, pose: Vector, observation: Observation, hits: Ints, noise: Vector
    ) -> tuple[Ints, Ints, Places]:
        """Correct the tracks. Return the hits of use, their tracks, and the measured places."""
        places = placed(pose, observation.hits[hits])
        viewer = complex(placed(pose, np.array(observation.origin)))
        which, means, widths = clusters_of(observation.clusters.numbers[hits], places)
        used = np.flatnonzero(widths < _WIDEST)
        used = used[np.argsort(np.abs(means[used] - viewer))[:_MOST_CLUSTERS]]
        owners = np.full(len(means), -1)
        owners[used] = self._associate(means[used], widths[used])
        measured = self._correct(owners[used], means[used], widths[used], viewer, noise)

        is_used, tracks = owners[which] >= 0, self._tracks
        hits, places, owners = hits[is_used], places[is_used], owners[which[is_used]]
        radii = tracks['radius'].copy()
        radii[owners] = PERSON
        np.maximum.at(radii, owners, abs(places - (tracks['place'] + tracks['to_middle'])[owners]))
        tracks['radius'] = np.maximum(radii, (radii + tracks['radius']) / 2)  # it holds every hit
        tracks['height'][owners] = observation.heights[hits]
        tracks['seen_at'][owners], tracks['missed'][owners] = self._time, 0.0
        return hits, owners, measured

    def _correct(
        self, owners: Ints, means: Places, widths: Floats, viewer: complex, noise: Vector
    ) -> Places:
        """Take in the clusters of each track, and return the places that they measure."""
        tracks, count = self._tracks, len(self._tracks)
        parts, measured = np.bincount(owners, minlength=count), means_of(owners, means, count)
        is_one_leg = (parts == 1) & (np.bincount(owners, widths, count) < _LEG)
        of_the_pose = noise[0] ** 2 + (noise[1] * np.abs(tracks['place'] - viewer)) ** 2
        variances = np.where(is_one_leg, _LEG_ERROR, _BODY_ERROR) ** 2 + of_the_pose
        kalman.correct(tracks, measured, np.where(parts, variances, np.inf))
        # This stays out of the filter, as it leaps whenever two legs merge into one cluster.
        offsets = means_of(owners, to_middles(means, widths, viewer), count)
        tracks['to_middle'] += (parts > 0) * (offsets - tracks['to_middle']) / 2
        return measured

    def _prune(self, pose: Vector, observation: Observation, period: float) -> None:
        tracks = self._tracks
        unseen, is_mover = self._time - tracks['seen_at'], self._is_mover
        if len(lost := np.flatnonzero(is_mover & (unseen > 0))):
            past = observation.beyond(relative(pose, tracks['place'][lost]), tracks['height'][lost])
            tracks['missed'][lost] += period * (past > 0)
        tracks['velocity'][(unseen > 0) & (self._time - tracks['moved_at'] > _HIDDEN)] = 0.0
        is_kept = (unseen < np.where(is_mover, _HIDDEN, _TENTATIVE)) & (tracks['missed'] < _MISSED)
        # Of two at one place a mover stays, or else the older.
        order = np.lexsort([tracks['number'], unseen > _TENTATIVE, ~is_mover])
        tracks = tracks[order[is_kept[order]]]
        is_twin = np.abs(tracks['place'][:, None] - tracks['place']) < _SAME
        self._tracks = tracks[~np.tril(is_twin, -1).any(axis=1)]
