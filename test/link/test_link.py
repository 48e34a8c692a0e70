"""A sender and a receiver, on a simulated clock and a channel that delays and loses packets."""

import heapq
import random
from itertools import count

import numpy as np
import pytest
from support.problems import planner, room, simulated_model, with_box

from koopman_reach_safe import Policy, ReachSafeError, solve
from koopman_reach_safe.link import parts
from koopman_reach_safe.link.receiver import Receiver
from koopman_reach_safe.link.sender import Sender
from koopman_reach_safe.policy import policy as policy_module
from koopman_reach_safe.simulation.evaluation import evaluate
from koopman_reach_safe.world.occupancy import OccupancyMap

HALL = OccupancyMap(room().cells, 0.2, (0.0, 0.0, 0.0))
GOAL, HERE, FAR_AWAY = (20.0, 4.0), (2.0, 2.0, 0.0), (17.0, 14.0, 0.0)
TICK = 0.004


class Pair:
    """Both ends and the channel. It is the receiver's follower too."""

    def __init__(self, loss=0.0, delay=0.002, load_time=0.0):
        self.sender, self.receiver = Sender(), Receiver(self)
        self.loss, self.delay, self.load_time, self.now, self.sent = loss, delay, load_time, 0.0, 0
        self.position, self.wanted, self.taken, self.errors = HERE, 'a', [], []
        self._events, self._numbers, self._dice = [], count(), random.Random(0)  # noqa: S311

    def allows(self, goal_id):
        return goal_id == self.wanted

    def load(self, job, done):
        self._later(self.load_time, done, job())

    def position_in(self, policy):
        return self.position

    def take_up(self, policy):
        self.taken.append(policy)

    def refuse(self, error):
        self.errors.append(error)

    def _later(self, seconds, *call):
        heapq.heappush(self._events, (self.now + seconds, next(self._numbers), *call))

    def _send(self, message, to):
        if message:
            assert len(message) < 1250
            self.sent += len(message)
            if self._dice.random() >= self.loss:
                self._later(self.delay, to, message)

    def _hear(self, message):
        self.receiver.hear(message, self.now)

    def _answer(self, request):
        for chunk in self.sender.answer(request, self.now):
            self._send(chunk, self._hear)

    def offer(self, policy, goal_id='a'):
        self.sender.offer(policy, goal_id, self.now)

    def run(self, seconds, until=lambda: False):
        for tick in range(round(seconds / TICK)):
            self.now += TICK
            while self._events and self._events[0][0] <= self.now:
                _, _, call, argument = heapq.heappop(self._events)
                call(argument)
            if tick % 12 == 0:
                self._send(self.sender.notice(self.now), self._hear)
            self._send(self.receiver.advance(self.now), self._answer)
            if until():
                return


@pytest.fixture(scope='module')
def policies():
    solver = planner(goal=GOAL)
    return solver.solve(HALL), solver.solve(with_box(HALL, 3.0, 2.0, 3.4, 2.4))


def assert_alike(found, policy, nodes=slice(None)):
    np.testing.assert_array_equal(found.action[nodes], policy.action[nodes])
    np.testing.assert_array_equal(found.arrival[nodes], policy.arrival[nodes])
    np.testing.assert_array_equal(found.cost_to_go[nodes] == 0, policy.cost_to_go[nodes] == 0)
    np.testing.assert_allclose(found.density[nodes], policy.density[nodes], 0.0625, 1e-6)
    cheapest = policy.config.state_cost * np.median(policy.density[policy.density > 0])
    np.testing.assert_allclose(
        found.cost_to_go[nodes], policy.cost_to_go[nodes], 3e-7, cheapest / 30
    )


@pytest.mark.parametrize(('loss', 'delay'), [(0, 0.002), (0.02, 0.002), (0.3, 0.002), (0.02, 0.2)])
def test_a_policy_comes_near_the_robot_first_and_then_whole(policies, loss, delay):
    pair, policy = Pair(loss, delay), policies[0]
    pair.offer(policy)
    pair.run(30, lambda: pair.taken)
    (found,) = pair.taken
    assert_alike(found, policy, np.hypot(*(policy.grid.all_nodes - HERE).T[:2]) < 3)
    assert [pair.receiver.has_gaps(found, x) for x in (HERE, FAR_AWAY)] == [False, True]
    assert found.can_arrive([HERE, FAR_AWAY]).tolist() == [True, False]
    pair.run(20)
    assert_alike(found, policy)
    assert (found.config, found.goal_id, len(pair.taken)) == (policy.config, 'a', 1)
    assert found.world.map.same_as(HALL)
    assert pair.sent < len(policy.to_bytes()) / 10
    assert not pair.receiver.is_busy


def test_only_what_has_changed_is_sent_again_and_none_of_it_shows_before_its_policy(policies):
    pair = Pair(0.02)
    pair.offer(policies[0])
    pair.run(3)
    whole, pair.sent = pair.sent, 0
    pair.offer(policies[1])
    pair.run(3, lambda: pair.taken[1:] or assert_alike(pair.taken[0], policies[0]))
    assert pair.taken[1].can_arrive([FAR_AWAY, (3.2, 2.2, 0.0)]).tolist() == [True, False]
    assert pair.sent < whole / 6
    pair.run(3)
    assert_alike(pair.taken[1], policies[1])
    assert pair.sent < 0.7 * whole


@pytest.mark.parametrize('slowness', [{'delay': 0.15}, {'load_time': 2.0}])
def test_policies_that_come_faster_than_they_can_be_fetched_do_not_starve_the_robot(
    policies, slowness
):
    pair = Pair(0.02, **slowness)
    for number in range(60):
        pair.offer(policies[number % 2])
        pair.run(0.1)
    assert len(pair.taken) > 1


def test_the_tiles_of_another_goal_never_stand_in(policies):
    pair = Pair()
    pair.offer(policies[0])
    pair.run(3)
    pair.offer(planner(goal=(4.0, 12.0)).solve(HALL), 'b')
    pair.run(1)
    assert len(pair.taken) == 1
    pair.wanted = 'b'
    pair.run(3, lambda: pair.taken[1:])
    pair.loss = 1.0
    pair.run(4)
    assert pair.receiver.is_cut_off(pair.now)
    assert pair.receiver.has_gaps(pair.taken[1], FAR_AWAY)
    assert_alike(pair.taken[0], policies[0])
    pair.loss, pair.sender = 0.0, Sender()  # a learner that is started anew
    pair.offer(policies[1], 'b')
    pair.run(3)
    assert_alike(pair.taken[2], policies[1])


def test_a_system_with_no_position_gets_its_policy_whole():
    policy = solve(simulated_model('offroad_2d'), config='offroad_2d', solver='sweep')
    pair = Pair(0.02)
    pair.position = None
    pair.offer(policy)
    pair.run(5, lambda: pair.taken)
    assert_alike(pair.taken[0], policy)


def test_garbage_is_ignored_and_a_damaged_tile_is_refused(policies, monkeypatch):
    pair, dice = Pair(), random.Random(0)  # noqa: S311
    pair.offer(policies[0])
    for size in range(100):
        for kind in (b'', b'N', b'C'):
            pair.receiver.hear(kind + dice.randbytes(size), pair.now)
        assert not pair.sender.answer(dice.randbytes(size), pair.now)
        pair.run(TICK)
    pair.run(1)
    assert (len(pair.taken), pair.errors) == (1, [])
    monkeypatch.setattr(parts.Tiling, 'packed', lambda *_: b'no tile')
    pair.offer(policies[1])
    pair.run(1)
    assert len(pair.taken) == 1
    assert 'damaged' in str(*pair.errors)


def test_a_large_policy_is_saved_in_tiles_and_drives_as_well(room_policy, tmp_path, monkeypatch):
    monkeypatch.setattr(policy_module, 'MOST_PLAIN_BYTES', 1000)
    room_policy.save(path := tmp_path / 'policy.npz')
    loaded = Policy.load(path)
    assert path.stat().st_size < len(room_policy.to_bytes()) / 8
    assert_alike(loaded, room_policy)
    exact, rounded = (evaluate(each, {'runs': 10}).figures() for each in (room_policy, loaded))
    assert rounded['reached'] == 10
    assert rounded['mean_cost'] == pytest.approx(exact['mean_cost'], rel=0.01)

    with np.load(path) as whole:
        np.savez(path, **dict(whole) | {'tiles': whole['tiles'][:-9]})
    with pytest.raises(ReachSafeError, match='truncated, damaged'):
        Policy.load(path)
