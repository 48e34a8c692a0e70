from koopman_reach_safe.nodes.controller.mission import Mission


def test_only_the_newest_goals_policy_is_allowed_until_it_has_come():
    mission = Mission()
    assert mission.allows('any')
    mission.ask('a')
    mission.ask('b')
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


def test_a_policy_for_a_new_map_does_not_wake_a_robot_that_has_arrived():
    mission = Mission()
    mission.answer('', same_goal=False)
    mission.ended = 'arrived'
    mission.answer('', same_goal=True)
    assert mission.ended
    mission.answer('', same_goal=False)
    assert not mission.ended
