"""What a controller answers: an input, and which law chose it or why it is a stop."""

from dataclasses import dataclass

from koopman_reach_safe.numerics.arrays import Floats

DENSITY = 'density'
GUARD = 'guard'
PATH = 'path'
LQR = 'lqr'
ARRIVED = 'arrived'

STRAYED = (
    'The robot has strayed further from its model than its log ever showed, so it is slowed. '
    'If the ground or the load has changed, record a new log.'
)


@dataclass(frozen=True, eq=False)
class Command:
    """One step's answer.

    Attributes:
        u: The input to send, (m,).
        mode: 'density' for u = ρ̄/ρ, 'path' on a given path, 'guard' where either was slowed or
            replaced, 'lqr' in the target, 'arrived' for a planar robot at rest there, or 'stop: '
            and the reason.
        arrived: Whether the state is within the tolerances of the goal.
        warning: Why the robot is slowed although nothing is in its way, or ''.
    """

    u: Floats
    mode: str
    arrived: bool = False
    warning: str = ''
