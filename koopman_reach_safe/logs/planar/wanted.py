"""Everything in a bag that could be a ground robot's pose, and the choice among it."""

from collections.abc import Mapping

from koopman_reach_safe.kinds import check_layouts
from koopman_reach_safe.logs.decoding import Wanted
from koopman_reach_safe.logs.planar.comparison import Comparison
from koopman_reach_safe.logs.topics import (
    Roles,
    Topic,
    best_named,
    is_named_as_command,
    is_request,
    name_rank,
)
from koopman_reach_safe.message_fields import (
    IMU,
    LINK_FIELDS,
    ODOMETRY,
    PLANAR_STATES,
    STEERED_COMMANDS,
    TRANSFORMS,
    TWIST,
    attitude_fields,
)
from koopman_reach_safe.numerics.arrays import Floats
from koopman_reach_safe.parameters.config import MessageConfig

_GYRO_FIELDS = ('angular_velocity.x', 'angular_velocity.y', 'angular_velocity.z')


class WantedPoses(Wanted):
    """Any pose message or link of TF may be the state, and a gyro helps to choose."""

    @classmethod
    def by(cls, config: MessageConfig) -> Wanted:
        """Return what the parameters call for."""
        named = Wanted.by(config)
        check_layouts(config, 3, min(max(len(config.command_fields), 2), 3))
        states = named.states
        if config.state_type == ODOMETRY and not config.state_fields:
            states = PLANAR_STATES | {TRANSFORMS: LINK_FIELDS}
        if config.pose_source == 'tf':
            states = {TRANSFORMS: LINK_FIELDS}
        elif config.pose_source == 'topic':
            states.pop(TRANSFORMS, None)
        states = {kind: fields + attitude_fields(fields) for kind, fields in states.items()}
        commands = named.commands
        if config.command_type == TWIST and not config.command_fields:
            commands = STEERED_COMMANDS | commands
        return cls(states, commands, {IMU: _GYRO_FIELDS}, config.robot_base_frame.lstrip('/'))

    def split(self, values: Floats) -> tuple[Floats, Floats | None]:
        """Return the poses, and the roll and pitch that may follow them."""
        return values[:, :3], values[:, 3:] if values.shape[1] > 3 else None

    def choose(
        self, tables: Mapping[Topic, Floats], allowed: Roles, present: Roles, where: str
    ) -> tuple[Topic, Topic, list[str]]:
        """Go by what the topics show, where there is a choice and their types tell their roles."""
        if self.states.keys() & self.commands.keys() or sum(map(len, present)) <= 2:
            return super().choose(tables, allowed, present, where)
        comparison = Comparison(tables, present.states)
        poses = [pose for pose in allowed.states if not is_request(pose)] or allowed.states
        # A Twist by another name may be a measured velocity, which explains any motion.
        named = [command for command in present.commands if is_named_as_command(command)]
        commands = [command for command in allowed.commands if command in named]
        pairs = comparison.pairs(poses, commands) if commands else []
        pairs = pairs or [(pose, command) for pose in poses for command in allowed.commands]
        likely_pose, likely_command = min(pairs, key=name_rank)
        named = list(dict.fromkeys([likely_command, *named]))
        rivals = comparison.rivals(likely_pose, likely_command, named)
        # Two names for one drive leave no doubt which robot is meant.
        pairs = [
            (pose, sent) for pose, sent in pairs if pose not in rivals or sent != likely_command
        ]
        _, command = best_named(pairs, where)

        same_drive = [likely_pose, *rivals]
        erratic = [other for other in same_drive if comparison.is_erratic(other, likely_pose)]
        same_drive = [other for other in same_drive if other not in erratic]
        pose, reason = comparison.truest([pose for pose in same_drive if pose in poses], command)
        notes = [
            f'The poses disagree: {other.name} shows {" and ".join(found)} of {pose.name}.'
            for other in same_drive
            if (found := comparison.differences(pose, other))
        ]
        notes += [f'The poses disagree: {other.name} jumps about.' for other in erratic]
        if reason:
            notes.append(f'Learned from {pose.name}, as {reason}.')
        return pose, command, notes + comparison.command_notes(pose, command, named)
