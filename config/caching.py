"""`cached_property` without Python 3.11's lock, which Python 3.12 dropped.

That lock is shared by all instances, so two threads deadlock if their properties nest in opposite
orders, as those of a mixture and of its components do.
"""

import functools
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property  # noqa: TID251
else:

    class cached_property(functools.cached_property):  # noqa: TID251
        def __init__(self, func: object) -> None:
            super().__init__(func)
            self.lock = nullcontext()
