"""The description of a blend's members, as Python objects and as records for kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MEAN, TRIMMED, POOL, MODEL = range(4)
"""The forms in which a member joins quantiles. A `MODEL` has its own, and needs no rule."""
NO_RULE, EXPONENTIAL, STACKED, BERNSTEIN = range(4)
"""The rules by which a member weighs the agents."""

FEW = 12
"""The most agents that a model weighs. With more, a stream in a group keeps no state of its own,
unless they all give points."""


class Member(NamedTuple):
    """One combiner within a blend."""

    name: str
    form: int
    rule: int = NO_RULE
    discount: float = 1.0  # of past evidence, for each period
    rate: float = 0.0  # of the exponential rule
    trim: float = 0.0  # of the trimmed form
    prior: float = 1.0  # its share before any evidence, relative to the others'


Recipe = NDArray[np.void]
"""A record for each member, with all its fields but the name. A model comes last."""

_RECORD = np.dtype(list(Member.__annotations__.items())[1:], align=True)


def as_records(members: Sequence[Member]) -> Recipe:
    return np.array([member[1:] for member in members], _RECORD)
