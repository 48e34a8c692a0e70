"""The truest pose of a ground robot's bag and the command that it obeyed, by what they show.

The command is the one that explains the motion best. That test would be wrong for the pose: wheel
odometry echoes the commands however much the wheels slip. So a witness decides between poses.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

import numpy as np

from koopman_reach_safe.logs.clock import align
from koopman_reach_safe.logs.planar.motion import (
    Explanation,
    Travel,
    explain,
    ratio,
    turn_rates,
    window_starts,
)
from koopman_reach_safe.logs.topics import Topic, is_request, state_rank
from koopman_reach_safe.message_fields import IMU, STEERED_COMMANDS, TRANSFORMS
from koopman_reach_safe.numerics.arrays import Floats

# A command that leaves more than this share of a pose's motion unexplained is not its cause.
# Another drive's commands leave 0.99, and a skid-steer robot's own leave up to 0.65 on ice.
_UNRELATED = 0.8
# Two poses whose speeds or turn rates differ by more than this share disagree.
_DISAGREEMENT = 0.05
# In s. A pose that comes less often, such as AMCL's, or for less long, is no rival to odometry.
_SLOWEST_POSE, _SHORTEST_POSE = 0.35, 30.0
# In s. A command that comes this much later than its twin has passed through a multiplexer.
_RELAY = 0.015
# A pose that is often this many times as fast as the likeliest is jumping, as no wheel slips so.
_ERRATIC = 3.0
# Factors on an error, and shares added to it, that keep a command or a pose level with the best.
_COMMAND_TIE, _COMMAND_SLACK, _POSE_TIE, _POSE_SLACK = 1.03, 0.005, 1.25, 0.02
_MEASURED = re.compile('truth|mocap|vicon|optitrack|qualisys')
_FUSED = re.compile('filtered|ekf|ukf|fus(ed|ion)')


class Comparison:
    """A bag's poses, commands and gyros on one clock.

    Args:
        tables: For each topic, rows of recorder's time, stamp and fields, in order of arrival.
        poses: The topics that hold a pose.
    """

    def __init__(self, tables: Mapping[Topic, Floats], poses: Sequence[Topic]) -> None:
        self._tables, likeliest = tables, tables[min(poses, key=state_rank)]
        self._clock = align(likeliest[:, 0], likeliest[:, 1])[1]
        travels = {pose: Travel.of_poses(self._times(pose), tables[pose][:, 2:5]) for pose in poses}
        first, self._end = self._clock(likeliest[[0, -1], 0]).tolist()
        self._starts = window_starts(first, self._end)
        self._velocities = {
            pose: way.known_velocities(self._starts) for pose, way in travels.items()
        }
        self._explain = cache(self._explanation)

    def _times(self, topic: Topic) -> Floats:
        return self._clock(self._tables[topic][:, 0])

    def _explanation(self, pose: Topic, command: Topic) -> Explanation:
        """Read the last field as a turn rate, and as a steering angle, and take the better."""
        speeds, turns = self._tables[command][:, [2, -1]].T
        as_angle = [speeds * turns]
        readings = as_angle if command.type in STEERED_COMMANDS else [turns, *as_angle]
        travels = (
            Travel.of_rates(self._times(command), np.column_stack([speeds, rates]), self._end)
            for rates in readings
        )
        return min(explain(self._velocities[pose], told, self._starts) for told in travels)

    def _obeyed(self, pose: Topic, commands: Sequence[Topic]) -> list[Topic]:
        """Return the commands that explain a pose best and, of those, come last."""
        found = {command: self._explain(pose, command) for command in commands}
        least = min(each.error for each in found.values())
        most = _COMMAND_TIE * least + _COMMAND_SLACK
        best = {name: each for name, each in found.items() if each.error <= most}
        soonest = min(each.delay for each in best.values())
        chosen = [name for name, each in best.items() if each.delay < soonest + _RELAY]
        return chosen if least < _UNRELATED else []

    def pairs(self, poses: Sequence[Topic], commands: Sequence[Topic]) -> list[tuple[Topic, Topic]]:
        """Return each pose with the commands that it obeys, if it obeys any."""
        return [(pose, command) for pose in poses for command in self._obeyed(pose, commands)]

    def rivals(self, pose: Topic, command: Topic, commands: Sequence[Topic]) -> list[Topic]:
        """Return the other poses that show the same drive well enough to learn from."""

        def is_rival(other: Topic) -> bool:
            least = min(self._explain(other, each).error for each in commands)
            times = self._times(other)
            frequent = np.median(np.diff(times)) < _SLOWEST_POSE
            lasting = np.ptp(times) > min(_SHORTEST_POSE, float(np.ptp(self._starts)) / 2)
            most = min(_POSE_TIE * least + _POSE_SLACK, _UNRELATED)
            return bool(frequent and lasting and self._explain(other, command).error < most)

        others = (other for other in self._velocities if other != pose and not is_request(other))
        return sorted(filter(is_rival, others), key=state_rank)

    def is_erratic(self, other: Topic, pose: Topic) -> bool:
        """Tell whether the other pose moves far more than a pose of the same drive can."""
        speeds = (np.abs(self._velocities[each][:, 0]) for each in (other, pose))
        high, usual = (np.percentile(np.nan_to_num(speed), 90) for speed in speeds)
        return bool(high > _ERRATIC * usual)

    def differences(self, pose: Topic, other: Topic) -> list[str]:
        """Say how the other pose differs beyond chance, such as '0.67 times the speed'."""
        found = map(ratio, self._velocities[other].T, self._velocities[pose].T)
        return [
            f'{times:.2f} times the {what}'
            for (times, error), what in zip(found, ('speed', 'turn rate'), strict=True)
            if abs(times - 1) > max(_DISAGREEMENT, 3 * error)
        ]

    @cached_property
    def _gyros(self) -> list[Floats]:
        """The turn rate (w,) that each gyro has felt."""
        felt = []
        for topic, table in self._tables.items():
            if topic.type == IMU:
                rates = turn_rates(table[:, 2:])[:, None]
                travel = Travel.of_rates(self._times(topic), rates[:, [0, 0]], -math.inf)
                felt.append(travel.known_velocities(self._starts)[:, 1])
        return felt

    def _agrees_with_a_gyro(self, pose: Topic) -> bool:
        ratios = (ratio(self._velocities[pose][:, 1], felt)[0] for felt in self._gyros)
        return any(abs(abs(times) - 1) < _DISAGREEMENT for times in ratios)

    def truest(self, poses: Sequence[Topic], command: Topic) -> tuple[Topic, str]:
        """Return the pose to learn from, of some in order of preference, and why if any differ."""
        frames = [pose for pose in poses if pose.type == TRANSFORMS]
        meekest = min(poses, key=lambda pose: self._explain(pose, command).departure)

        def is_as_tf(pose: Topic) -> bool:
            return any(not self.differences(pose, tf) for tf in frames)

        witnesses: dict[str, Callable[[Topic], object]] = {
            'it agrees with the gyro': self._agrees_with_a_gyro,
            'it is named as ground truth': lambda pose: _MEASURED.search(pose.name),
            # The wheels' driver may be what publishes TF.
            'it agrees with TF': lambda pose: is_as_tf(pose) and not is_as_tf(meekest),
            'it is named as a fused estimate': lambda pose: _FUSED.search(pose.name),
            'it agrees with TF, and nothing speaks for the others': is_as_tf,
        }
        reason = ''
        for words, vouches_for in witnesses.items():
            if not any(self.differences(poses[0], other) for other in poses):
                return poses[0], reason
            vouched = list(filter(vouches_for, poses))
            if 0 < len(vouched) < len(poses):
                poses, reason = vouched, words
        distinct = [poses[0], *(other for other in poses if self.differences(poses[0], other))]
        if len(distinct) == 1:
            return poses[0], reason
        boldest = max(distinct, key=lambda pose: self._explain(pose, command).departure)
        return boldest, 'wheel odometry only echoes the commands, and it does so least'

    def command_notes(self, pose: Topic, command: Topic, commands: Sequence[Topic]) -> list[str]:
        """Say which other commands explain the motion clearly worse, or better."""
        error = self._explain(pose, command).error
        others = {other: self._explain(pose, other).error for other in commands}
        return [
            f'The commands disagree: {command.name} leaves {error:.0%} of the motion unexplained, '
            f'and {other.name} {min(left, 1):.0%}.'
            for other, left in others.items()
            if abs(left - error) > _DISAGREEMENT
        ]
