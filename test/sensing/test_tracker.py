"""What is called a mover, where it is said to go, and what is left for the learner."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import real_scans
from support.habits import HABITS, Habit
from support.sensors import ALL_ROUND, cloud_of, floor, panel

from koopman_reach_safe.geometry.pose import compose
from koopman_reach_safe.sensing.cloud import CloudReader
from koopman_reach_safe.sensing.observation import Hull
from koopman_reach_safe.sensing.obstacle_layer import ObstacleLayer
from koopman_reach_safe.sensing.scan import read_scan
from koopman_reach_safe.sensing.scanner import Poses, Scanner
from koopman_reach_safe.simulation.clutter import Clutter, Walker
from koopman_reach_safe.simulation.crowd import Crowd
from koopman_reach_safe.simulation.lidar import Lidar
from koopman_reach_safe.world.shapes import Ball, Box

LIDAR = Lidar(1.5 * math.pi, noise=0.01)
WALLS = [Box(x[:2], x[2:]) for x in [(-6, -6, 8, -5), (-6, 5, 8, 6), (7, -6, 8, 6)]]


def walks(*ways):
    """Each way has rows of t, x and y."""
    rows = [(t, who, x, y) for who, way in enumerate(ways) for t, x, y in way]
    return Crowd(np.array(rows, float), 1e3)


class Watch:
    def __init__(
        self, clutter, habit=None, pose_at=lambda time: (0.0, 0.0, 0.0), lidar=LIDAR, seed=0
    ):
        self.clutter, self.habit, self.pose_at = clutter, habit or Habit(), pose_at
        self.layer, self.time, self.lidar = ObstacleLayer(Hull(None, 0.2, 1.8)), 0.0, lidar
        self._scanner, self._poses = Scanner('scan', np.eye(4)), Poses()
        self._random = np.random.default_rng(seed)
        self._poses.add(-1.0, pose_at(-1.0))

    def until(self, end):
        while self.time < end - 1e-6:
            self.time += self.lidar.period
            for walker in self.clutter.walkers:
                walker.walk(self.lidar.period, lambda place: math.inf)
            if self.clutter.crowd:
                self.clutter.crowd.walk(self.lidar.period, 1e3)
            self._poses.add(self.time, self.pose_at(self.time))
            world = None, self.clutter
            scan, stamp = self.habit.scan(self.lidar, self.time, self.pose_at, world, self._random)
            self._scanner.feed(self.layer, self._poses, stamp, scan)
        return self.layer.view().movers


@pytest.mark.parametrize('velocity', [1.2j, -1.0, 1.0, 0.4 - 0.4j], ids=str)
@pytest.mark.parametrize('walls', [[], WALLS], ids=['open', 'room'])
def test_two_legs_are_one_mover_within_a_second_whichever_way_they_go(velocity, walls):
    end = 4 + 3 * velocity
    watch = Watch(Clutter(boxes=walls, crowd=walks([(0, 4, 0), (3, end.real, end.imag)])))
    assert len(watch.until(1.0).places) == 1
    movers = watch.until(2.0)
    assert abs(movers.places - watch.clutter.people) < 0.15
    assert abs(movers.velocities - velocity) < 0.25
    assert not (abs(watch.layer.remembered() - 4 - velocity) < 1.3).any()


@pytest.mark.parametrize('habit', HABITS)
def test_a_weaving_robot_tracks_a_walker_and_nothing_else_with_any_driver(habit):
    def pose_at(time):
        return 0.2 * time, 0.0, 0.4 * math.sin(1.5 * time)

    crowd = walks([(7, 4, -3), (13, 4, 3)])
    posts = [Ball((3.0, y), 0.1) for y in (-3.5, 3.5)]
    watch = Watch(Clutter(posts, WALLS, crowd=crowd), HABITS[habit], pose_at)
    assert not len(watch.until(6.9).places)
    movers = watch.until(10)
    assert len(movers.places) == 1
    assert abs(movers.velocities - 1j) < 0.35


@pytest.mark.parametrize('seed', [1, 6, 16, 32])
def test_near_walls_do_not_move_for_a_lidar_that_loses_beams_in_runs(seed):
    corridor = Clutter(boxes=[Box((-0.9, 0.45), (1.5, 0.6)), Box((-0.9, -0.6), (1.5, -0.45))])
    watch = Watch(corridor, HABITS['past the range, lossy in runs'], lidar=ALL_ROUND, seed=seed)
    assert not any(len(watch.until(time).places) for time in np.arange(0.1, 3, 0.1))


def test_two_who_part_have_a_track_each():
    walkers = [Walker((4, -2), (4 + side, 3), 1.0) for side in (-1, 1)]
    watch = Watch(Clutter(walkers=walkers), pose_at=lambda time: (4.0, -4.0, math.pi / 2))
    places = watch.until(2.4).places
    assert np.sort(places) == pytest.approx(np.sort(watch.clutter.people), abs=0.15)


def test_it_learns_whether_people_turn_back_and_knows_the_way_that_they_came():
    pacing = Watch(Clutter(walkers=[Walker((3, -2), (3, 2), 1.0)])).until(30.5)
    circle = [(t, 3 + 2 * math.cos(t / 2), 2 * math.sin(t / 2)) for t in np.arange(0, 32, 0.2)]
    passing = Watch(Clutter(crowd=walks(circle))).until(30.5)
    assert pacing.turnabouts == pytest.approx([0.25], abs=0.05)
    assert pacing.courses == pytest.approx([-1j], abs=0.1)
    assert passing.turnabouts < 0.04


def test_two_who_walk_side_by_side_have_a_track_each():
    watch = Watch(Clutter(crowd=walks(*([(0, 6, y), (5, 1, y)] for y in (-0.35, 0.35)))))
    assert np.sort(watch.until(3).places.imag) == pytest.approx([-0.35, 0.35], abs=0.1)


def test_a_track_goes_on_behind_a_crate_and_is_taken_up_again():
    crate = Box((2.0, -0.5), (2.5, 0.5))
    watch = Watch(Clutter(boxes=[crate], crowd=walks([(0, 3.5, -3), (6, 3.5, 3)])))
    before, hidden, after = map(watch.until, (1.8, 3.4, 5.0))
    assert hidden.unseen > 0.5
    assert abs(hidden.places - (3.5 + 0.4j)) < 0.5
    assert (after.numbers.tolist(), after.unseen.tolist()) == (before.numbers.tolist(), [0])


def test_a_track_ends_once_its_place_is_seen_to_be_empty():
    watch = Watch(Clutter(crowd=walks([(0, 3, -2), (2, 3, 0)])))
    assert len(watch.until(2.0).places)
    assert not len(watch.until(2.6).places)


def test_someone_who_stays_goes_to_the_learner_and_is_a_mover_again_on_setting_off():
    watch = Watch(Clutter(walkers=[Walker((3, -2), (3, 0), 1.0, pauses=(0, 14))]))
    watch.until(2.0)
    assert not len(watch.layer.snapshot('map').marks)
    assert abs(watch.until(4.5).velocities) < 0.1
    assert len(watch.layer.snapshot('map').marks) > 5
    assert not len(watch.until(15.9).places)
    assert watch.until(16.7).velocities.imag < -0.5


@pytest.mark.parametrize('velocity', [0.8j, -0.6 + 0j], ids=['across', 'head on'])
def test_a_carts_disc_holds_all_that_is_seen_of_it(velocity):
    watch, cart = Watch(Clutter()), np.array([[4.0, -2.0, 4.6, -0.8]])
    for time in np.arange(0.1, 2.5, 0.1):
        watch.clutter.boxes = cart + time * np.tile([velocity.real, velocity.imag], 2)
        movers = watch.until(time)
    assert abs(movers.velocities - velocity).min() < 0.3
    left, bottom, _, top = watch.clutter.boxes[0]
    face = left + 1j * np.linspace(bottom + 0.05, top - 0.05)
    assert (abs(face[:, None] - movers.places) < movers.radii).any(axis=1).all()


def test_a_lidar_at_5_hz_tracks_too():
    crowd = walks([(0, 3, -2), (4, 3, 2.8)])
    watch = Watch(Clutter(crowd=crowd), lidar=replace(LIDAR, beams=360, period=0.2))
    assert abs(watch.until(2.0).velocities - 1.2j) < 0.3


def test_a_cloud_shows_a_body_that_walks_and_not_the_panel_that_stands():
    layer, read = ObstacleLayer(Hull(None, 0.2, 1.8)), CloudReader()
    mount = np.eye(4)
    mount[2, 3] = 0.6
    for time in np.arange(0, 1.5, 0.1):
        body, wall = panel(2.5, time - 1, 0.1, 1.6), panel(5.0, 0, 0.1, 2.0, 8.0)
        is_lit = abs(wall[:, 1] / 2 - (time - 1)) > 0.2
        points = np.vstack([floor(), body, wall[is_lit]]) - (0, 0, 0.6)
        layer.take('points', time, (0, 0, 0), read(cloud_of(points), mount, layer.hull))
    assert abs(layer.view().movers.velocities - 1j) < 0.2


@pytest.mark.parametrize('lag', [0.0, 0.05, 0.15])
def test_two_sensors_of_unlike_resolution_share_one_track(lag):
    layer, random = ObstacleLayer(Hull(None, 0.2, 1.8)), np.random.default_rng(0)
    sensors = {
        'coarse': (replace(LIDAR, beams=270), 0.0),
        'fine': (replace(LIDAR, beams=1440), lag),
    }
    for now in np.arange(1, 2.55, 0.1):
        for name, (lidar, late) in sensors.items():
            body = Clutter([Ball((3.0, 1.2 * (now - late) - 2), 0.2)], WALLS)
            observation = read_scan(
                lidar.scan((0, 0, 0), None, body, random), np.eye(4), layer.hull
            )
            layer.take(name, now - late, (0, 0, 0), observation)
    movers = layer.view().movers.at(2.5)
    assert abs(movers.places - (3 + 1j)) < 0.1
    assert abs(movers.velocities - 1.2j) < 0.15


def test_what_the_robot_drives_past_never_moves():
    posts = [Ball((x, y), 0.06) for x in np.arange(-2, 6, 0.7) for y in (-1.0, 1.3)]
    watch = Watch(Clutter(posts, WALLS), pose_at=lambda time: (1.5 * time - 4, 0.0, 0.1 * time))
    assert not any(len(watch.until(time).places) for time in np.arange(0.1, 6, 0.1))
    assert not len(watch.layer.view().bystanders)


def test_legs_that_stand_where_a_mover_has_lately_been_are_bystanders():
    watch = Watch(Clutter(crowd=walks([(0, 3, -2), (4, 3, 2)], [(0, 2, 2), (30, 2, 2)])))
    for time, movers in (2.0, 1), (12.0, 0):
        assert len(watch.until(time).places) == movers
        assert len(watch.layer.view().bystanders)
        assert (abs(watch.layer.view().bystanders - (2 + 2j)) < 0.2).all()
    watch.until(20.0)
    assert not len(watch.layer.view().bystanders)


def test_movers_follow_the_localisation_and_the_controllers_clock():
    watch = Watch(Clutter(crowd=walks([(0, 3, -2), (4, 3, 2)])))
    watch.layer.anchor, watch.layer.clock_offset = (1.0, 2.0, math.pi / 2), 100.0
    movers = watch.until(2.0).at(103.0)
    assert abs(movers.places - complex(*compose(watch.layer.anchor, (3, 1, 0))[:2])) < 0.3


def test_a_real_lab_full_of_chairs_has_next_to_no_mover(shared_data):
    shown, held = real_scans.false_movers(shared_data / 'bags' / 'tb3_mcap_stamped')
    assert len(shown) > 500
    assert shown.mean() < 0.01
    assert not held.any()


def test_real_legs_have_a_track_within_half_a_second(shared_data):
    scans, poses = real_scans.read(shared_data / 'legs' / 'walkers.bag')
    running, _ = real_scans.tracked_shares(scans, poses, every=len(scans))
    assert len(running) > 2000
    assert running.mean() > 0.95
