"""People who keep out of each other's way, and the robot's, by ORCA from the RVO2 library."""

import numpy as np

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.numerics.arrays import Floats, Places, as_rows
from koopman_reach_safe.simulation.crowd import PERSON_RADIUS, Crowd

try:
    from pyrvo import RVOSimulator
except ImportError as error:
    raise ReachSafeError(
        f"People who react need RVO2, which does not load ({error}). Install the extra 'orca', as "
        'in: pip install pyrvo.'
    ) from None

# In m. ORCA heeds those within this distance.
_NEIGHBOURHOOD = 10.0
# In s, m and m/s. People look this far ahead, keep this much room each, and hurry at this speed.
_FORESIGHT, _ROOM, _HURRYING = 2.0, 0.05, 1.8


def orca_velocities(
    places: Places,
    velocities: Places,
    wanted: Places,
    radii: Floats,
    top_speeds: Floats,
    horizon: float,
    period: float,
) -> Places:
    """Return the velocities (k,) that ORCA gives some discs for the next period."""
    simulator, count = RVOSimulator(), len(places)
    simulator.set_time_step(period)
    motions = (as_rows(each).tolist() for each in (places, velocities, wanted))
    for place, velocity, wish, radius, top in zip(*motions, radii, top_speeds, strict=True):
        agent = simulator.add_agent(place, _NEIGHBOURHOOD, count, horizon, horizon, radius, top)
        simulator.set_agent_velocity(agent, velocity)
        simulator.set_agent_pref_velocity(agent, wish)
    simulator.do_step()
    found = [complex(*simulator.get_agent_velocity(agent).to_tuple()) for agent in range(count)]
    return np.array(found, complex)


class ReactingCrowd(Crowd):
    """Each heads for where the recording has them a moment later. The robot is a disc to them."""

    def __init__(self, recording: Floats, robot: complex, reach: float) -> None:
        super().__init__(recording, robot)
        self._robot, self._reach = robot, reach

    def _steps(self, duration: float, robot: complex) -> Places:
        here, velocity, self._robot = self.numbers, (robot - self._robot) / duration, robot
        wanted = (self._recorded(here, self._time + _FORESIGHT / 2) - self.places) / (
            _FORESIGHT / 2
        )
        motions = (self.places, robot), (self._velocities[here], velocity), (wanted, velocity)
        radii = np.append(np.full(len(here), PERSON_RADIUS), self._reach) + _ROOM
        places, velocities, wanted = (np.append(*each) for each in motions)
        tops = np.full(len(radii), _HURRYING)
        chosen = orca_velocities(places, velocities, wanted, radii, tops, _FORESIGHT, duration)
        return duration * chosen[:-1]
