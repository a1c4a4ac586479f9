"""When the C library gives freed memory back to the system. Only glibc is told."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # the names of mallopt's parameters


def reuse() -> None:
    """Keep freed arrays for the next ones, since fresh pages cost more than filling them does."""
    with suppress(AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_TRIM_THRESHOLD, 64 * 2**20)
        mallopt(_ARENA_MAX, 1)  # or what one thread has freed is of no use to the next


def release() -> None:
    """glibc by itself gives back only the top of a heap, so the holes below it add up."""
    with suppress(AttributeError, TypeError):  # another C library, or Windows
        ctypes.CDLL(None).malloc_trim(0)
