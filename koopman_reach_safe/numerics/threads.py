"""The threads of BLAS. This loads no NumPy, which reads the setting when it is imported."""

import os


def keep_blas_to_one_thread() -> None:
    """Do so unless the user has chosen. Beside a busy core, more threads slow a fit fivefold."""
    if not os.environ.get('OMP_NUM_THREADS'):
        os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')
