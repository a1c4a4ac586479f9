"""Summaries of paths, in which a period is a number if observed, and else an array of draws."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, islice
from typing import Any

import numpy as np

Column = Any
"""One period of the paths: a number, or an array with a number for each path."""

_LOG_LIMIT = 200.0  # so that heavy tails stay finite


def log_change(rate: Column, unit: float, is_log: bool) -> Column:
    """Turn a growth rate into a log change. `unit` is 0.01 for a rate in percent.

    A fall of 100% or more leaves all but nothing.
    """
    if is_log:
        return rate * unit
    return np.log(np.maximum(1 + rate * unit, np.exp(-_LOG_LIMIT)))


def levels_from(log_changes: Iterable[Column]) -> Iterable[Column]:
    """Yield the level before the first change, which is 1, and after each change."""
    logs = accumulate(log_changes, initial=0.0)
    return (np.exp(np.clip(each, -_LOG_LIMIT, _LOG_LIMIT)) for each in logs)


def growth(levels: Iterable[Column], size: int, count: int) -> Column:
    """Return the percent growth from the mean of the first `size` of `count` levels to the last."""
    rest = iter(levels)
    before = sum(islice(rest, size))
    return 100 * (sum(islice(rest, count - 2 * size, None)) / before - 1)


def has_run(events: Sequence[Column], length: int) -> Column:
    """Return whether an event happens in `length` periods running."""
    run: Column = 0
    found: Column = False
    for happens in events:
        run = (run + 1) * happens
        found = found | (run >= length)
    return found
