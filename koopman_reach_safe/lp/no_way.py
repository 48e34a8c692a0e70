"""The refusal of a solved problem that has no way from where the robot must start."""

from koopman_reach_safe.errors.base import ReachSafeError
from koopman_reach_safe.policy.policy import Policy
from koopman_reach_safe.policy.route import Route
from koopman_reach_safe.policy.site_rules import CutOff, barring_lanes

# A share of the floor that the goal lies on. Lanes that cut off more are most likely a slip.
_MOST_CUT_OFF = 0.5
_TURN_IT = "Swap its ends in 'one_way_lanes', or leave a way back."


def no_start(policy: Policy) -> ReachSafeError:
    """Return the refusal of a policy that has no way from `start_boxes`."""
    box = policy.config.start_boxes
    if policy.world.lanes and (
        lanes := barring_lanes(policy, [(box[k] + box[k + 2]) / 2 for k in (0, 1)])
    ):
        return ReachSafeError(
            f"No start in 'start_boxes' can reach the goal, because of the {lanes}. {_TURN_IT}"
        )
    return ReachSafeError(
        "No start in 'start_boxes' can reach the goal: obstacles, or a lack of data, cut them "
        "off. Check the boxes and the goal, or lower 'robot_radius' or 'resolution'."
    )


def check_joined(route: Route, onward: Policy) -> None:
    """Refuse a route whose next leg has no way from its waypoint."""
    if not onward.has_way_near(route.aim, onward.config.goal_radius):
        lanes = barring_lanes(onward, route.aim)
        why = f', because of the {lanes}. {_TURN_IT}' if lanes else '. Move one of the two.'
        raise ReachSafeError(f'The robot cannot reach {route.after().name} from {route.name}{why}')


def check_lanes(policy: Policy) -> None:
    """Refuse lanes that cut most of the floor off from the goal, where no start is known."""
    if not policy.world.lanes or policy.config.start_boxes:
        return
    cut_off = CutOff(policy)
    if cut_off.share > _MOST_CUT_OFF and (lanes := cut_off.lanes()):
        raise ReachSafeError(
            f'{cut_off.share:.0%} of the floor has no way to the goal, because of the {lanes}. '
            f"{_TURN_IT} If the robot starts elsewhere, mark that with 'start_boxes'."
        )
