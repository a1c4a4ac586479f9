"""A ledger read as a time series.

The streams and horizons of a group err together, so a period counts as one observation however
many forecasts it judges.
"""

from statistics import median_low
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..ledger import Ledger

_LONGEST_GAP = 24.0  # in periods: a longer one fades the past no further


class Record(NamedTuple):
    """The whole ledger, or the part of it that is about one horizon."""

    ledger: Ledger
    ages: Floats  # (periods,): how many periods before the last, unobserved ones included
    counts: Floats  # (periods,): of outcomes
    full: Floats  # (periods,): the outcomes that make a whole period

    @classmethod
    def of(cls, ledger: Ledger) -> "Record":
        gaps, ages = np.diff(ledger.periods), np.zeros(len(ledger.periods))
        if len(gaps):
            steps = np.clip(np.rint(gaps / median_low(gaps.tolist())), 1, _LONGEST_GAP)
            ages[:-1] = steps[::-1].cumsum()[::-1]
        return cls(ledger, ages, ages, ages).counted_by("count")

    def counted_by(self, name: str) -> "Record":
        """A period with fewer outcomes than the last is partly reported, and counts in part."""
        counts = self.ledger.column(name)
        full = np.maximum(counts, 1)
        full[1:] = np.maximum(full[1:], counts[:-1])
        return Record(self.ledger, self.ages, counts, full)

    def total(self, sums: Floats, discount: float) -> Floats:
        """The discounted sum of each period's mean."""
        return discount**self.ages / self.full @ sums

    def squares(self, sums: Floats, discount: float) -> Floats:
        """The discounted sum of the squares of each period's mean."""
        return discount**self.ages / self.full**2 @ sums**2

    def periods(self, discount: float) -> float:
        return float(self.total(self.counts, discount))
