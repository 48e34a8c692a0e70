"""The kinds of system, by the value of `system`, and the messages that carry each."""

from koopman_reach_safe.kinds.kind import Kind
from koopman_reach_safe.kinds.planar import PlanarKind
from koopman_reach_safe.message_fields import TWIST, TWIST_STAMPED
from koopman_reach_safe.parameters.axes import per_axis
from koopman_reach_safe.parameters.config import MessageConfig

KINDS: dict[str, Kind] = {'planar': PlanarKind(), 'field': Kind()}


def state_layout(config: MessageConfig) -> tuple[str, tuple[str, ...]]:
    """Return the type of the state's message, and the field of each state."""
    return config.state_type, KINDS[config.system].state_fields(config)


def command_layout(config: MessageConfig, input_count: int) -> tuple[str, tuple[str, ...]]:
    """Return the type of the command's message, and the field of each input."""
    fields = KINDS[config.system].command_fields(config, input_count)
    if config.command_type == TWIST and config.enable_stamped_cmd_vel:
        return TWIST_STAMPED, tuple(f'twist.{path}' for path in fields)
    return config.command_type, fields


def check_layouts(config: MessageConfig, state_count: int, input_count: int) -> None:
    """Refuse message fields that do not fit a system."""
    per_axis(state_layout(config)[1], state_count, 'state_fields', 'state')
    per_axis(command_layout(config, input_count)[1], input_count, 'command_fields', 'input')
