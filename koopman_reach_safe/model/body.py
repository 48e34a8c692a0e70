"""Something that moves under inputs: a model that is run, or a simulated plant."""

from abc import ABC, abstractmethod

from koopman_reach_safe.geometry.attitude import LEVEL
from koopman_reach_safe.numerics.arrays import Vector


class Body(ABC):
    """One run of a system. It may have more to it than its state, such as momentum.

    Attributes:
        attitude: Its roll and pitch. Its plant sets them, unless it `feels_the_ground` itself.
        is_grounded: Whether its belly has touched the ground.
    """

    attitude = LEVEL
    feels_the_ground = is_grounded = False

    @abstractmethod
    def advance(self, state: Vector, command: Vector, duration: float) -> Vector:
        """Return the state after a short time under a command whose dead time is over."""

    def measure(self, state: Vector) -> Vector:
        """Return the state as its sensors have it, before white noise."""
        return state
