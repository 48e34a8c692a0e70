import pytest

from koopman_reach_safe.errors import stops
from koopman_reach_safe.nodes.controller.mission import Mission, Phase, Times

NOW = Times(10.0, 10.0)


def test_only_the_newest_goals_policy_is_allowed_and_before_any_only_an_order():
    mission, names = Mission(), ('', 'a', 'b', 'unheard')
    assert list(filter(mission.allows, names)) == ['']
    mission.ask('a', NOW)
    mission.ask('b', NOW)
    assert list(filter(mission.allows, names)) == ['b']
    mission.answer('b', same_goal=False)
    assert list(filter(mission.allows, names)) == ['b']


def test_a_policy_for_a_new_map_does_not_wake_a_robot_that_has_arrived():
    mission = Mission()
    mission.answer('', same_goal=False)
    mission.end('arrived')
    mission.answer('', same_goal=True)
    assert mission.ended
    mission.answer('', same_goal=False)
    assert not mission.ended


EVENTS = {
    'ask': lambda mission: mission.ask('a', NOW),
    'other': lambda mission: mission.ask('b', NOW),
    'policy': lambda mission: mission.answer('a', same_goal=False),
    'cancel': lambda mission: mission.end(stops.CANCELLED),
    'clean_up': Mission.lose_policy,
    'refuse': lambda mission: mission.hear_learner('a', 'in a wall'),
    'refuse_file': lambda mission: mission.hear_learner('', 'in a wall'),
}
REFUSED = stops.NO_POLICY.format(error='in a wall')


def after(events):
    mission = Mission()
    for event in events.split():
        EVENTS[event](mission)
    return mission


@pytest.mark.parametrize(
    ('events', 'phase', 'idle'),
    [
        ('', Phase.WAITING, stops.NO_GOAL),
        ('ask', Phase.WAITING, ''),
        ('ask policy', Phase.DRIVING, ''),
        ('ask policy other', Phase.WAITING, ''),
        ('ask policy cancel', Phase.ENDED, stops.CANCELLED),
        ('ask policy cancel policy', Phase.ENDED, stops.CANCELLED),
        ('ask policy cancel other', Phase.WAITING, ''),
        ('ask cancel', Phase.ENDED, stops.CANCELLED),
        ('ask cancel policy', Phase.ENDED, stops.CANCELLED),
        ('ask policy clean_up', Phase.WAITING, ''),
        ('ask policy cancel clean_up', Phase.ENDED, stops.CANCELLED),
        ('ask refuse', Phase.WAITING, REFUSED),
        ('ask other refuse', Phase.WAITING, ''),
        ('ask policy refuse', Phase.DRIVING, ''),
        ('refuse_file', Phase.WAITING, REFUSED),
        ('ask refuse_file', Phase.WAITING, ''),
    ],
)
def test_the_life_of_a_goal(events, phase, idle):
    mission = after(events)
    assert (mission.phase, mission.why_idle(lambda: True, '')) == (phase, idle)
    assert bool(mission.refusal) == (idle == REFUSED)


def test_without_a_learner_a_goal_that_waits_says_what_is_missing():
    assert after('ask').why_idle(lambda: False, '') == stops.NO_LEARNER
    assert after('ask').why_idle(lambda: False, 'no file').endswith('no file')
    assert after('ask policy').why_idle(lambda: False, 'no file') == ''


def test_a_stop_is_timed_from_the_goal_the_last_motion_or_a_clock_that_was_set_back():
    mission, stood = after('ask'), []
    steps = [(stops.STALE, 12), (stops.BLOCKED, 15), ('density', 16), (stops.STALE, 17)]
    for mode, time in [*steps, (stops.STALE, 3), (stops.STALE, 4)]:
        mission.note_mode(mode, Times(time, 0.0))
        stood.append(mission.stood_for(Times(time, 0.0)).ros)
    assert stood == [2, 5, 0, 1, 0, 1]


def test_the_first_tick_of_simulation_time_is_no_wait():
    mission = Mission()
    mission.ask('a', Times(0.0, 7.0))
    assert mission.stood_for(Times(500.0, 8.0)) == (0, 1)


def test_only_a_robot_that_moves_carries_on_and_only_for_a_while():
    for mode, carries_on in (('density', True), (stops.BLOCKED, False)):
        mission = after('ask policy')
        mission.note_mode(mode, NOW)
        mission.ask('b', NOW)
        mission.ask('c', Times(12.0, 12.0))
        times = [Times(time, time) for time in (12.0, 13.1, 5.0)]
        assert list(map(mission.carries_on, times)) == [carries_on, False, False]
    assert not after('ask policy cancel other').carries_on(NOW)
