"""What the nodes ask of Linux, so that the controller's steps come on time."""

import ctypes
import os
import platform
import struct

_SCHED_SETATTR = {'x86_64': 314, 'aarch64': 274}
# In ns. From Linux 6.12, a thread with a shorter slice than this takes over as soon as it wakes.
_SLICE = 20_000_000
# That leaves a quarter of a core that another thread wants all of.
_NICER = 5


def keep_freed_memory() -> None:
    """Have glibc reuse large blocks. Faulting in fresh pages for each policy would stall steps."""
    trim_threshold, mmap_max, arena_max = -1, -4, -8
    if mallopt := getattr(ctypes.CDLL(None), 'mallopt', None):
        for option, value in ((trim_threshold, -1), (mmap_max, 0), (arena_max, 1)):
            mallopt(option, value)


def give_way() -> None:
    """Have this thread, and those that it starts, let any other run first. They are not starved.

    That needs no privilege. A policy that the user has chosen stays.
    """
    call = platform.system() == 'Linux' and _SCHED_SETATTR.get(platform.machine())
    if call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        niceness = min(os.nice(0) + _NICER, 19)
        attributes = struct.pack('IIQiIQQQ', 48, os.SCHED_BATCH, 0, niceness, 0, _SLICE, 0, 0)
        ctypes.CDLL(None).syscall(*map(ctypes.c_long, (call, 0)), attributes, ctypes.c_long(0))
