"""Memory that the process has freed, and that the C library would keep."""

import ctypes
from contextlib import suppress


def release() -> None:
    """glibc by itself gives back only the top of a heap, so the holes below it add up."""
    with suppress(AttributeError, TypeError):  # another C library, or Windows
        ctypes.CDLL(None).malloc_trim(0)
