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

    def cached_property(func: object) -> object:
        """Not a subclass, which pydantic would take for a field."""
        made = functools.cached_property(func)  # noqa: TID251
        made.lock = nullcontext()
        return made
