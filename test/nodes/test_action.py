import pytest
from support.problems import BLIND, ROOM_GOAL, room, with_box

pytestmark = pytest.mark.ros('nav2_msgs')


def test_navigate_to_pose_with_feedback_pre_emption_cancel_and_abort(probe, room_files):
    from action_msgs.msg import GoalStatus
    from nav2_msgs.action import NavigateToPose
    from rclpy.action import ActionClient
    from std_msgs.msg import UInt8MultiArray
    from support.checks import ROBOT, SIMULATOR, Journey
    from support.ros import inputs

    from koopman_reach_safe.nodes.plumbing.messages import LATCHED

    journey, commands, feedback = Journey(probe), probe.listen(), []
    probe.start('learner_node', model=room_files / 'model.npz', solver='sweep', **ROBOT)
    controller = probe.start('controller_node', use_sim_time=True, action_timeout=600.0, **BLIND)
    probe.start('simulator_node', **SIMULATOR | {'sim_speed': 3.0}, map=room_files / 'room.yaml')
    client = ActionClient(probe.node, NavigateToPose, 'navigate_to_pose')
    probe.callback(client.destroy)
    probe.until_status('Waiting for a goal', 'learner_node')
    probe.until(client.server_is_ready)
    probe.until_status('no valid policy')

    def navigate(pose):
        goal = NavigateToPose.Goal(pose=probe.goal(pose))
        handle = probe.result(
            client.send_goal_async(goal, lambda sent: feedback.append(sent.feedback))
        )
        assert handle.accepted
        return handle

    def outcome(handle):
        return probe.result(handle.get_result_async())

    refused = outcome(navigate((3.0, 2.0)))
    assert refused.status == GoalStatus.STATUS_ABORTED
    assert 'inside an obstacle' in getattr(refused.result, 'error_msg', 'inside an obstacle')

    probe.send_map(with_box(room(), 2.8, 1.6, 3.2, 2.4, value=0))  # the aborted goal is now free
    probe.spin(2.0)
    assert not any(any(inputs(command)) for command in commands)
    probe.send_map(room())

    replaced = navigate((4.0, 3.4))
    probe.until_more(feedback)
    cancelled = navigate(ROOM_GOAL)
    assert outcome(replaced).status == GoalStatus.STATUS_ABORTED
    probe.until_more(feedback)
    probe.result(cancelled.cancel_goal_async())
    assert outcome(cancelled).status == GoalStatus.STATUS_CANCELED
    probe.until_silent(commands)
    assert inputs(commands[-1]) == (0, 0)
    assert not probe.until_more(probe.listen('policy', UInt8MultiArray, LATCHED))[-1].data

    feedback.clear()
    assert outcome(navigate(ROOM_GOAL)).status == GoalStatus.STATUS_SUCCEEDED
    journey.ends_untouched_at(ROOM_GOAL, room())
    assert 4.5 > feedback[0].distance_remaining > feedback[-1].distance_remaining
    assert feedback[0].current_pose.pose.position.x < feedback[-1].current_pose.pose.position.x

    probe.spin(11.0)  # Kilted's action server forgets a result after 10 s, by a timer of its own
    orphan = navigate((1.0, 1.0)).get_result_async()
    probe.until_more(feedback)
    assert controller.stop() == 0
    assert probe.result(orphan).status == GoalStatus.STATUS_ABORTED
