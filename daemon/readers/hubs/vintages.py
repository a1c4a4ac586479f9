"""Which of a date's vintages matter. A hub saves its whole series anew each week."""

from collections.abc import Collection, Iterable
from datetime import UTC, date, datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from ....config.times import parse_time

_LAST = datetime.max.replace(tzinfo=UTC)


class Vintage(NamedTuple):
    as_of: datetime | None
    value: float
    path: Path


def changes(
    vintages: Iterable[Vintage], backcasts: Collection[date]
) -> tuple[list[Vintage], list[Vintage]]:
    """Those that change the value, and those that are left out since they contradict a twin.

    A backcast is judged against later vintages only, so the first after each one's round is kept.
    """
    kept: list[Vintage] = []
    conflicts: list[Vintage] = []
    ordered = sorted(vintages, key=lambda vintage: vintage.as_of or _LAST)
    for _, twins in groupby(ordered, lambda vintage: vintage.as_of):
        first, *others = twins
        if others and any(other.value != first.value for other in others):
            conflicts.append(first)
        elif not kept or first.value != kept[-1].value or _judges(kept[-1], first, backcasts):
            kept.append(first)
    return kept, conflicts


def _judges(last: Vintage, vintage: Vintage, backcasts: Collection[date]) -> bool:
    if not (backcasts and last.as_of and vintage.as_of):
        return False
    return any(last.as_of < parse_time(start) <= vintage.as_of for start in backcasts)
