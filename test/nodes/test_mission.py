import pytest

from koopman_reach_safe.nodes.controller.mission import Mission, Phase
from koopman_reach_safe.notices import stops


def test_only_the_newest_goals_policy_is_allowed_until_it_has_come():
    mission = Mission()
    assert mission.allows('any')
    mission.ask('a', 0.0)
    mission.ask('b', 0.0)
    assert [mission.allows(name) for name in ('', 'a', 'b', 'unheard')] == [
        False,
        False,
        True,
        False,
    ]
    mission.answer('b', same_goal=False)
    assert [mission.allows(name) for name in ('', 'a', 'b', 'unheard')] == [
        False,
        False,
        True,
        True,
    ]


def test_a_goal_that_is_asked_for_again_no_longer_counts_as_replaced():
    mission = Mission()
    for name in 'aba':
        mission.ask(name, 0.0)
    assert [name for name in ('', 'a', 'b', 'unheard') if mission.has_replaced(name)] == ['b']


def test_a_policy_for_a_new_map_does_not_wake_a_robot_that_has_arrived():
    mission = Mission()
    mission.answer('', same_goal=False)
    mission.end('arrived')
    mission.answer('', same_goal=True)
    assert mission.ended
    mission.answer('', same_goal=False)
    assert not mission.ended


EVENTS = {
    'ask': lambda mission: mission.ask('a', 0.0),
    'other': lambda mission: mission.ask('b', 0.0),
    'policy': lambda mission: mission.answer('a', same_goal=True),
    'cancel': lambda mission: mission.end(stops.CANCELLED),
    'clean_up': Mission.lose_policy,
    'refuse': lambda mission: mission.hear_learner('a', 'in a wall'),
    'refuse_file': lambda mission: mission.hear_learner('', 'in a wall'),
    'relent': lambda mission: mission.hear_learner('a', ''),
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
        ('ask policy ask', Phase.DRIVING, ''),
        ('ask policy other', Phase.WAITING, ''),
        ('ask policy cancel', Phase.ENDED, stops.CANCELLED),
        ('ask policy cancel policy', Phase.ENDED, stops.CANCELLED),
        ('ask policy cancel ask', Phase.DRIVING, ''),
        ('ask policy cancel other', Phase.WAITING, ''),
        ('ask cancel', Phase.ABANDONED, stops.CANCELLED),
        ('ask cancel ask', Phase.WAITING, ''),
        ('ask cancel policy', Phase.ENDED, stops.CANCELLED),
        ('ask policy clean_up', Phase.WAITING, ''),
        ('ask policy cancel clean_up', Phase.ABANDONED, stops.CANCELLED),
        ('ask refuse', Phase.WAITING, REFUSED),
        ('ask refuse relent', Phase.WAITING, ''),
        ('ask refuse ask', Phase.WAITING, ''),
        ('ask refuse policy', Phase.DRIVING, ''),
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
    mission = Mission()
    mission.ask('a', 10.0)
    steps = [(stops.STALE, 12), (stops.BLOCKED, 15), ('density', 16), (stops.STALE, 17)]
    steps += [(stops.STALE, 3), (stops.STALE, 4)]
    assert [mission.stood_for(*step) for step in steps] == [2, 5, 0, 1, 0, 1]
