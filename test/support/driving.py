"""Waiting on a controller's commands. This imports no ROS, so a test module may at its top."""


def speed(message):
    return getattr(message, 'twist', message).linear.x


def until_driving(probe, commands):
    probe.until_more(commands)
    probe.until(lambda: speed(commands[-1]) > 0, 'a command to drive')


def until_stopped(probe, commands, reason):
    probe.until_status(reason)
    last = probe.until_more(commands, 3)[-1]
    assert (last.linear.x, last.angular.z) == (0, 0)
