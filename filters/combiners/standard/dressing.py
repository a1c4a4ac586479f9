"""Spreads for point forecasts, so that every agent in a panel has a log score."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...densities import Density, StudentT
from ..protocol import Panel
from . import Roster, Seen

_PRIOR_ERRORS = 2.0  # how many of a point agent's own errors the panel's usual error is worth
_PRIOR_DF = 4.0
_WORST_LAG = 6.0  # the most log score that an agent loses to the best in one period


class Dressed(NamedTuple):
    """A panel whose densities all have a spread, with the limits for scoring them."""

    densities: list[Density]  # in the panel's order
    usable: NDArray[np.bool_]
    outcomes: tuple[float, float]  # to which an outcome is clipped
    worst_lag: float

    def log_scores(self, observed: float) -> Floats:
        """Return each agent's log density at the outcome, less the best agent's."""
        outcome = np.clip(observed, *self.outcomes)
        scores = np.array([density.log_density(outcome) for density in self.densities])
        scores = np.where(self.usable, np.maximum(scores, -1e300), -np.inf)
        return np.maximum(scores - scores.max(), -self.worst_lag)


def dress(panel: Panel, roster: Roster, seen: Seen, *, guarded: bool) -> Dressed:
    """Turn each point into a Student-t as wide as its agent's past errors.

    `seen` is in standard units. Unless `guarded`, every agent and outcome counts as it is.
    """
    errors, counts = roster.record.errors[seen.agents], roster.record.counts[seen.agents]
    scales = (counts * errors + _PRIOR_ERRORS * seen.frame.usual) / (counts + _PRIOR_ERRORS)
    densities = [
        density if table[0] < table[-1] else StudentT(float(table[0]), scale, _PRIOR_DF + count)
        for density, table, scale, count in zip(
            panel.values(), seen.tables, scales.tolist(), counts.tolist(), strict=True
        )
    ]
    if guarded:
        return Dressed(densities, seen.frame.usable, seen.frame.outcomes, _WORST_LAG)
    return Dressed(densities, np.full(len(panel), True), (-np.inf, np.inf), np.inf)
