"""Pure rules that find strays: dates, periods and times that look like mistakes."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from .calendars import Calendar
from .periods import day_of
from .times import DAY

LEEWAY = 8 * DAY
"""How far a time may be ahead of the wall clock. A bare week, and the date of a hub's round, can
mean the end of the present week, in any time zone."""

RECENT = 12
"""How many periods show the gaps that are usual for a stream."""

HORIZONS = 52
"""The most periods that one submission can make strays of."""

_FAR = 10  # times the longest of those gaps


def is_ahead(time: int | None, received: int) -> bool:
    """Return whether a time is too far after its receipt.

    A backtest, which receives at 0, has none.
    """
    return time is not None and received > 0 and time > received + LEEWAY


def reach(ordinals: Sequence[int]) -> float:
    """Return the largest gap after these sorted periods that is not suspicious.

    It is infinite if there are fewer than two periods.
    """
    gaps = [later - earlier for earlier, later in pairwise(ordinals[-RECENT:])]
    return _FAR * max(gaps, default=float("inf"))


def beyond_reach(ordinals: Sequence[int]) -> Sequence[int]:
    """Return the sorted periods that follow the last suspiciously large gap, if that is recent."""
    for first in range(len(ordinals) - 1, max(len(ordinals) - HORIZONS - 1, 0), -1):
        if ordinals[first] - ordinals[first - 1] > reach(ordinals[max(first - RECENT, 0) : first]):
            return ordinals[first:]
    return ()


def far_periods(ordinals: Sequence[int]) -> Sequence[int]:
    """Return the last one or two sorted periods, if each follows a suspiciously large gap.

    Three such periods are a new spacing, and not strays.
    """
    for count in (2, 1):
        rest, last = ordinals[:-count], ordinals[-count:]
        most = reach(rest)
        if rest and all(later - earlier > most for earlier, later in pairwise([rest[-1], *last])):
            return last
    return ()


@lru_cache(maxsize=16)  # the streams of a hub have the same periods
def fitted(
    calendar: Calendar, ordinals: tuple[int, ...], heeds_patterns: bool = True
) -> tuple[Calendar, tuple[int, ...]]:
    """Return the calendar of these periods alone, which are in order, and the dates off it.

    A gap that has occurred twice establishes a spacing. Dates off it change it once they are a
    pattern too: when two are in neighbouring periods, or a gap between them has occurred twice.
    Without `heeds_patterns`, they never change it.
    """
    if calendar.unit not in ("day", "second"):
        return calendar, ()
    blank = Calendar(calendar.unit)
    usual = _established(blank, ordinals, heeds_patterns)
    places = [at for at, each in enumerate(ordinals) if not usual.fits(each)] if usual else []
    off = tuple(ordinals[at] for at in places)
    crowded = any(later - earlier <= 2 for earlier, later in pairwise(places))
    if not usual or (heeds_patterns and (crowded or _repeated_gap(off))):
        return blank.including(ordinals), ()
    return usual, off


def _established(blank: Calendar, ordinals: Sequence[int], heeds_patterns: bool) -> Calendar | None:
    """Return the calendar of the dates that are the commonest gap apart, if a gap has recurred."""
    if not (gap := _repeated_gap(ordinals)):
        return None
    pairs = [*pairwise(ordinals)]
    regular = sorted({each for pair in pairs if pair[1] - pair[0] == gap for each in pair})
    if (blank.unit, gap) == ("day", 1):  # only a weekend can be off it, if two have been skipped
        weekends = sum(b - a == 3 and day_of(b).weekday() == 0 for a, b in pairs)
        working = (each for each in regular if day_of(each).weekday() < 5)
        return blank.including(working) if weekends > 1 else None
    if not heeds_patterns and (blank.unit == "second" or gap < 28):  # months differ in length
        [(phase, _)] = Counter(each % gap for each in regular).most_common(1)
        regular = [each for each in regular if each % gap == phase]
    return blank.including(regular)


def _repeated_gap(ordinals: Sequence[int]) -> int | None:
    """Return the commonest gap (the shortest, on a tie), if it has occurred twice."""
    counts = Counter(later - earlier for earlier, later in pairwise(ordinals))
    gap = min(counts, key=lambda each: (-counts[each], each), default=0)
    return gap if counts[gap] > 1 else None
