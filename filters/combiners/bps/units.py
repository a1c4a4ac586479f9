"""Standard units for each period, taken from the agents' forecasts and their past errors.

Every figure here is a median or a bounded mean, so that one wild agent or outcome moves little.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...densities.base import SCORES, stand_in_scale
from . import bias

_LOW, _MIDDLE, _HIGH = np.searchsorted(SCORES, [-1.0, 0.0, 1.0])
_MEMORY = 0.95  # discount on past errors
_MEAN_ERROR = np.sqrt(2 / np.pi)  # of a standard normal
_WILD_AGENT = 20.0  # in usual errors from the consensus
_WILD_OUTCOME = 6.0  # in usual errors beyond the agents' medians
_LONGEST_TAIL = 50.0  # in usual errors from the agent's median
_LEAST_SHARE = 0.1


class Record(NamedTuple):
    """Discounted summaries of the past."""

    errors: Floats = np.zeros(0)  # (agents,): mean absolute error, as a normal's sd; 0 if unknown
    counts: Floats = np.zeros(0)  # (agents,)
    shared: bias.Bias = bias.Bias()


class Frame(NamedTuple):
    """One period's units."""

    usable: NDArray[np.bool_]  # (agents in the panel,): false for one that is wildly off
    consensus: float = 0.0  # the agents' draws are measured from here
    centre: float = 0.0  # and the outcome from here, which corrects the consensus for its bias
    unit: float = 1.0
    usual: float = np.inf  # the size of an ordinary error
    outcomes: tuple[float, float] = (-np.inf, np.inf)  # to which an outcome is clipped

    def draws(self, tables: Floats) -> Floats:
        medians, reach = tables[:, _MIDDLE, None], _LONGEST_TAIL * self.usual
        bounded = np.minimum(np.maximum(tables, medians - reach), medians + reach)
        return (bounded - self.consensus) / self.unit * self.usable[:, None]

    def clip(self, observed: float) -> float:
        return min(max(observed, self.outcomes[0]), self.outcomes[1])


def frame(record: Record, tables: Floats, agents: Ints) -> Frame:
    """The units for a panel's quantile tables. `agents` are their places in the record."""
    medians, stated = tables[:, _MIDDLE], (tables[:, _HIGH] - tables[:, _LOW]) / 2
    errors = record.errors[agents]
    middle = _median(medians)
    distance = np.abs(medians - middle)
    spread = _low_median(np.where(stated > 0, stated, errors)) or _low_median(distance)
    least = _LEAST_SHARE * min(errors[errors > 0].tolist(), default=0.0)
    spread = max(spread or stand_in_scale(middle), least, 1e-15 * abs(middle), 1e-120)
    usual = max(spread, _low_median(errors))
    usable = np.maximum(distance, stated) <= _WILD_AGENT * max(usual, _median(distance))
    usable |= not usable.any()
    medians, stated = medians[usable], stated[usable]
    # The agents' independent draws supply some of the spread, and the residual the rest.
    supplied = ((np.minimum(stated, spread) / spread) ** 2).sum() / len(stated) ** 2
    unit = spread * float(np.sqrt(max(1 - supplied, _LEAST_SHARE)))
    consensus = middle + float((medians - middle).mean())
    shift, margin = bias.correction(record.shared, consensus, usual), _WILD_OUTCOME * usual
    outcomes = float(medians.min()) + shift - margin, float(medians.max()) + shift + margin
    return Frame(usable, consensus, consensus + shift, unit, usual, outcomes)


def remember(record: Record, units: Frame, tables: Floats, agents: Ints, observed: float) -> Record:
    errors, counts = record.errors.copy(), record.counts.copy()
    corrected = tables[:, _MIDDLE] + (units.centre - units.consensus)
    past, miss = errors[agents], np.abs(observed - corrected) / _MEAN_ERROR
    bound = np.where(past > 0, _WILD_OUTCOME * np.maximum(past, units.unit), np.inf)
    counts[agents] = _MEMORY * counts[agents] + 1
    errors[agents] = past + (np.minimum(miss, bound) - past) / counts[agents]
    shared = bias.update(record.shared, units.consensus, units.usual, units.clip(observed))
    return Record(errors, counts, shared)


def _median(values: Floats) -> float:
    ordered = sorted(values.tolist())
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _low_median(values: Floats) -> float:
    """Of the values above 0, or 0 if there are none."""
    ordered = sorted(values[values > 0].tolist())
    return ordered[(len(ordered) - 1) // 2] if ordered else 0.0
