"""Waiting on a controller's commands. This imports no ROS, so a test module may at its top."""


def speed(message):
    return getattr(message, 'twist', message).linear.x


def until_driving(probe, commands):
    probe.until_more(commands)
    probe.until(lambda: speed(commands[-1]) > 0, 'a command to drive')


def stays_at_rest(probe, commands, seconds=3.0):
    """Tell whether no command to move comes, for longer than a solve and its transfer take."""
    probe.catch_up()
    since = len(commands)
    probe.spin(seconds)
    return not any(speed(command) or command.angular.z for command in commands[since:])


def until_stopped(probe, commands, reason):
    said = probe.statuses['controller_node']

    def command_under_the_reason():
        """A busy controller may stop for it and resume, before the test's fault has reached it."""
        probe.until_status(reason)
        probe.catch_up()
        since = len(said) - 1
        last = probe.until_more(commands, 3)[-1]
        probe.catch_up()
        return all(reason in mode for mode in said[since:]) and last

    last = probe.until(command_under_the_reason, f'{reason} to last')
    assert (last.linear.x, last.angular.z) == (0, 0)
