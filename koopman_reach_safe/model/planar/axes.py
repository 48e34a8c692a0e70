"""The body velocities of a ground robot, and the inputs that ask for them."""

AXES, UNITS = ('forward', 'left', 'turn'), ('m/s', 'm/s', 'rad/s')


def direct_axes(input_count: int) -> list[int]:
    """Return which body velocity (forward, left, turn) each input asks for."""
    return [0, 2] if input_count == 2 else [0, 1, 2]


def driving_inputs(input_count: int) -> list[int]:
    """Return the input behind each body velocity. Without vy, it is the turn that drifts."""
    return [0, 1, input_count - 1]


def input_names(input_count: int) -> tuple[str, ...]:
    """Return the symbol of each input."""
    return ('v', 'ω') if input_count == 2 else ('vx', 'vy', 'ω')
