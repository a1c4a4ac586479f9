"""What a path adds up to. It is given period by period: a number if observed, and else draws."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, islice
from typing import Any

import numpy as np

Column = Any
"""One period of the paths: a number, or an array with a number for each path."""

_LOG_LIMIT = 200.0  # so that heavy tails stay finite


def log_change(rate: Column, unit: float, is_log: bool) -> Column:
    """Of a rate in which 1 stands for `unit`, as 0.01 does in percentages.

    A fall of 100% or more leaves all but nothing.
    """
    if is_log:
        return rate * unit
    return np.log(np.maximum(1 + rate * unit, np.exp(-_LOG_LIMIT)))


def levels_from(log_changes: Iterable[Column]) -> Iterable[Column]:
    """The level before the first change, which is 1, and after each."""
    logs = accumulate(log_changes, initial=0.0)
    return (np.exp(np.clip(each, -_LOG_LIMIT, _LOG_LIMIT)) for each in logs)


def growth(levels: Iterable[Column], size: int, count: int) -> Column:
    """In percent, from the mean of the first `size` of `count` levels to that of the last."""
    rest = iter(levels)
    before = sum(islice(rest, size))
    return 100 * (sum(islice(rest, count - 2 * size, None)) / before - 1)


def has_run(events: Sequence[Column], length: int) -> Column:
    """Whether an event happens in so many periods running."""
    run: Column = 0
    found: Column = False
    for happens in events:
        run = (run + 1) * happens
        found = found | (run >= length)
    return found
