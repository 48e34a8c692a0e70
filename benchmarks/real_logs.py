"""How well real robots are predicted, from their commands alone."""

import numpy as np
from support.prediction import DRIVES, held_out_errors, read_drive

from benchmarks.common import header, row, timed
from koopman_reach_safe import fit


def off_road():
    """Fitted to the first 70% of each log. Mean position error after 2 s on the rest."""
    header('Log', 'Assumed to obey', 'The model', 'Share', 'Whole log', 'Fitted in', 'Warns')
    for name in DRIVES:
        times, poses, commands = read_drive(name)
        learned, obeying = held_out_errors(times, poses, commands)
        seconds, model = timed(lambda: fit(times, poses, commands))  # noqa: B023
        row(
            f'`{name}`',
            *(f'{obeying:.2f} m', f'{learned:.2f} m', f'{learned / obeying:.2f}'),
            *(f'{np.ptp(times) / 60:.0f} min', f'{seconds:.1f} s'),
            '; '.join(text.split(':')[0] for text in model.evidence.warnings),
        )


PARTS = (off_road,)
