"""How much an outcome counts when forecasts several steps ahead overlap.

Errors h steps ahead share h - 1 shocks with the next, so a model that counted each in full would be
far too sure. `tvw` and the cointegrated models move once a period, and follow `pace`. `bps` moves
once an outcome, and follows `bps_overlap`.
"""

from typing import NamedTuple

from ...config.methods.combiners import BpsSettings
from ..arrays import Floats
from .panels import Place, steps_ahead

NEVER = -(2**62)  # in place of the last period learned, if none has had a number
LONGEST_GAP = 120  # periods, which bounds the work for one far from the rest
_LONGEST_WINDOW = 4  # times the periods learned, once those in between are counted


class Pace(NamedTuple):
    """How far a model moves before a panel's period, and how much that period's outcome counts."""

    period: int  # the panel's number, which a state keeps as the last that it learned
    steps: int  # how far ahead it forecasts
    gap: int  # periods since the last one learned
    overlap: int  # learned periods whose outcomes were not known when this one was forecast
    power: float  # of the outcome's likelihood


def pace(last: int, panel: object) -> Pace:
    """Return a panel's pace, given the number of the `last` period that was learned.

    An error h steps ahead holds h shocks, and counts for the share of them that are new. That is 1
    / h when every period is learned, and 1 when every h-th is.
    """
    place: Place | None = getattr(panel, "place", None)
    if place is None:
        return Pace(last + (last != NEVER), steps=1, gap=1, overlap=0, power=1.0)
    steps = steps_ahead(panel)
    gap = 1 if last == NEVER else max(place.period - last, 1)
    overlap = min(max(steps - gap, 0), LONGEST_GAP)
    return Pace(place.period, steps, min(gap, LONGEST_GAP), overlap, min(gap / steps, 1.0))


def bps_overlap(panel: object, settings: BpsSettings) -> int:
    """Return how many outcomes like this panel's `bps` counts as one whole observation.

    The paper counts each in full. With `skip_overlaps`, only outcomes that do not overlap are seen.
    """
    return steps_ahead(panel) if settings.priors == "scaled" and not settings.skip_overlaps else 1


def is_overfull(powers: Floats, window: int) -> bool:
    """Return whether a window must drop its oldest period. Skipped periods take room too."""
    return int((powers > 0).sum()) > window or len(powers) > _LONGEST_WINDOW * window
