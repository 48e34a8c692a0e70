"""A client of Nav2's actions, and what the nodes must do for it."""

import math

import numpy as np
from action_msgs.msg import GoalStatus
from nav2_msgs import action
from nav_msgs.msg import Path
from rclpy.action import ActionClient
from support.checks import Journey
from support.problems import room

from koopman_reach_safe.nodes.plumbing.messages import planar_pose

SUCCEEDED, ABORTED, CANCELED = (
    GoalStatus.STATUS_SUCCEEDED,
    GoalStatus.STATUS_ABORTED,
    GoalStatus.STATUS_CANCELED,
)
_TYPES = {
    'navigate_through_poses': action.NavigateThroughPoses,
    'follow_path': action.FollowPath,
    'compute_path_to_pose': action.ComputePathToPose,
}


class Navigator:
    """Each order returns its handle. `feedback` has that of the newest."""

    def __init__(self, probe):
        self._probe, self._clients, self.feedback = probe, {}, []

    def _send(self, name, goal):
        probe = self._probe
        if name not in self._clients:
            self._clients[name] = ActionClient(probe.node, _TYPES[name], name)
            probe.callback(self._clients[name].destroy)
            probe.until(self._clients[name].server_is_ready, name)
            probe.spin(0.3)
        self.feedback = heard = []
        sent = self._clients[name].send_goal_async(goal, lambda x: heard.append(x.feedback))
        handle = probe.result(sent)
        assert handle.accepted
        handle.outcome = handle.get_result_async()
        return handle

    def through(self, poses, frame='map'):
        goal, stamped = (
            action.NavigateThroughPoses.Goal(),
            [self._probe.goal(x, frame) for x in poses],
        )
        getattr(goal.poses, 'goals', goal.poses).extend(stamped)
        return self._send('navigate_through_poses', goal)

    def follow(self, poses, frame='map'):
        """As Nav2's planners do, it names the frame only once."""
        path = Path(
            poses=[self._probe.goal(pose, '') for pose in np.asarray(poses, float).tolist()]
        )
        path.header.frame_id = frame
        return self.follow_message(path)

    def follow_message(self, path):
        return self._send('follow_path', action.FollowPath.Goal(path=path))

    def plan(self, goal, start=None, frame='map'):
        asked = action.ComputePathToPose.Goal(
            goal=self._probe.goal(goal, frame), use_start=bool(start)
        )
        asked.start = self._probe.goal(start or (0.0, 0.0))
        return self._send('compute_path_to_pose', asked)

    def result(self, handle, status=SUCCEEDED):
        outcome = self._probe.result(handle.outcome)
        assert outcome.status == status, outcome.result.error_msg
        return outcome.result

    def refusal(self, handle):
        result = self.result(handle, ABORTED)
        return result.error_code, result.error_msg


def poses_of(path):
    return np.array([planar_pose(each.pose) for each in path.poses])


def check_route(probe, navigator):
    """From the room's left: round the pillar, by a repeated pose, and on to the first again."""
    poses = [(3.0, 0.8, 0.0), (4.0, 2.0, 0.0), (4.0, 2.0, 0.0), (3.0, 3.2, 0.0), (2.0, 2.0, 0.0)]
    journey, goal = Journey(probe), (3.0, 0.8, 0.5)
    result = navigator.result(navigator.through([*poses, goal]))
    probe.until(lambda: len(journey.poses) and math.dist(journey.poses[-1, :2], goal[:2]) < 0.06)
    journey.is_untouched(room())
    driven = journey.poses
    for pose in poses:
        is_near = np.linalg.norm(driven[:, :2] - pose[:2], axis=1) < 0.5
        assert is_near.any(), f'it skipped {pose}'
        driven = driven[is_near.argmax() :]
    remaining = [each.number_of_poses_remaining for each in navigator.feedback]
    assert remaining == sorted(remaining, reverse=True)
    assert len(set(remaining)) > 2
    assert navigator.feedback[0].distance_remaining > navigator.feedback[-1].distance_remaining
    statuses = [each.waypoint_status for each in getattr(result, 'waypoint_statuses', [])]
    assert statuses in ([], [1] * 6)
