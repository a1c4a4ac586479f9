"""Tuning when glibc's allocator returns freed memory to the system. Elsewhere this does nothing."""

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
    """Return free pages to the system. By itself, glibc returns only those at a heap's top."""
    with suppress(AttributeError, TypeError):  # another C library, or Windows
        ctypes.CDLL(None).malloc_trim(0)
