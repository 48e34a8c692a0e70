import pytest

from koopman_reach_safe.nodes.inputs.map_pulse import MapPulse


@pytest.mark.parametrize(
    ('times', 'timeout', 'stops_after'),
    [
        ([0], -1, None),
        ([0, 1, 2], -1, None),
        ([0, 1, 9, 12, 40], -1, None),
        ([0, 60, 120, 180, 240], -1, None),
        ([0, 1, 3, 4], -1, 6),
        ([0, 0.2, 0.4, 0.6], -1, 2),
        ([0, 1, 2, 3, 50], -1, 3),
        ([0, 1, 2, 3], 0, None),
        ([0], 5, 5),
    ],
)
def test_only_a_map_that_has_come_regularly_can_be_overdue(times, timeout, stops_after):
    pulse = MapPulse()
    assert pulse.has_stopped(1e6, timeout) == (timeout > 0)
    for time in times:
        pulse.note(time)
    assert not pulse.has_stopped(time + (stops_after or 1e6) - 0.1, timeout)
    assert pulse.has_stopped(time + (stops_after or 1e6) + 0.1, timeout) == bool(stops_after)
