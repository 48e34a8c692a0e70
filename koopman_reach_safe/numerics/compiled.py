"""Numba compilation: cached on disk where that is possible, and announced."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar, cast


@contextmanager
def _hidden(module: str) -> Iterator[None]:
    """Make a module look as if it were not installed."""
    loaded = sys.modules.get(module)
    sys.modules[module] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[module]
        if loaded:
            sys.modules[module] = loaded


# Numba's optional hook into `coverage` fails on import beside the old one that colcon brings.
with _hidden('coverage'):
    import numba
    import numba.extending
    from numba.core import event

# For code that extends Numba, whose annotations do not describe how that is used.
extending: Any = numba.extending
types: Any = numba.types

_Function = TypeVar('_Function', bound=Callable[..., Any])
_First = TypeVar('_First')
_Second = TypeVar('_Second')
_log = logging.getLogger(__name__)


class _Announcer(event.Listener):
    """Says once why the program is about to pause. Loading from the cache raises no event."""

    announced = False

    def on_start(self, started: Any) -> None:
        ours = started.data['dispatcher'].py_func.__module__.startswith('koopman_reach_safe')
        if ours and not self.announced:
            self.announced = True
            _log.info('Compiling the numerical kernels. This can take a minute, once.')

    def on_end(self, ended: Any) -> None:
        """Nothing to say: the work that waited reports for itself."""


event.register('numba:compile', _Announcer())


def kernel(function: _Function, **more: object) -> _Function:
    """Compile a function on first use. It releases the GIL, so a node keeps spinning."""
    options: dict[str, Any] = {
        'nogil': True,
        'error_model': 'numpy',
        'fastmath': {'contract', 'reassoc', 'nsz'},
        **more,
    }
    try:
        # Numba caches beside the source, or in the user's cache folder if that is read-only.
        return cast('_Function', numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither is writable: compile in every process.
        return cast('_Function', numba.njit(**options)(function))


def lean_kernel(function: _Function) -> _Function:
    """Compile a function that makes no array, and so need not count references.

    Numba can leave that counting in an inner loop, where two threads then fight over the count.
    """
    return kernel(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """Compile a lean function into each kernel that calls it, which spares passing its arrays.

    LLVM does this, as Numba 0.57's own inliner takes minutes once such calls are nested.
    """
    return kernel(function, forceinline=True, _nrt=False)


def on_both_cores(
    first: Callable[[], _First], second: Callable[[], _Second]
) -> tuple[_First, _Second]:
    """Run two jobs that release the GIL at once. Neither may write what the other reads."""
    later = _helper(os.getpid()).submit(second)
    return first(), later.result()


def in_halves(job: Callable[[int, int], object], count: int) -> None:
    """Run a job from 0 to the middle of some count, and at once from there to its end."""
    on_both_cores(partial(job, 0, count // 2), partial(job, count // 2, count))


@cache
def _helper(process: int) -> ThreadPoolExecutor:
    """Return the second thread. It is kept by process, as a fork leaves threads behind."""
    return ThreadPoolExecutor(1)
