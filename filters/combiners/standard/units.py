"""Standard units for each period, taken from the agents' forecasts and their past errors.

Every figure here is a median or a bounded mean, so that one wild agent or outcome moves little.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...densities.base import ABOVE, BELOW, MIDDLE, stand_in_scale
from . import bias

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
    last: Floats = np.zeros(0)  # (1,): the last outcome; empty before the first
    miss: float = 0.0  # by how much the nearest agent missed it


class Frame(NamedTuple):
    """One period's units."""

    usable: NDArray[np.bool_]  # (agents in the panel,): false for one that is wildly off
    consensus: float = 0.0  # the agents' draws are measured from here
    centre: float = 0.0  # and the outcome from here, which corrects the consensus for its bias
    unit: float = 1.0
    usual: float = np.inf  # the size of an ordinary error
    outcomes: tuple[float, float] = (-np.inf, np.inf)  # to which an outcome is clipped

    def draws(self, tables: Floats) -> Floats:
        medians, reach = tables[:, MIDDLE, None], _LONGEST_TAIL * self.usual
        bounded = np.minimum(np.maximum(tables, medians - reach), medians + reach)
        return (bounded - self.consensus) / self.unit * self.usable[:, None]

    def clip(self, observed: float) -> float:
        return min(max(observed, self.outcomes[0]), self.outcomes[1])


def frame(record: Record, tables: Floats, agents: Ints) -> Frame:
    """The units for a panel's quantile tables. `agents` are their places in the record."""
    medians, stated, errors = tables[:, MIDDLE], _stated(tables), record.errors[agents]
    middle = _middle(record, medians, errors)
    distance = np.abs(medians - middle)
    typical = sorted(distance.tolist())[(len(distance) - 1) // 2]
    spread, usual = _scales(middle, distance, typical, stated, errors)
    usable = np.maximum(distance, stated) <= _WILD_AGENT * max(usual, typical)
    if not usable.all():
        usable = usable if usable.any() else distance <= typical
        medians, stated = medians[usable], stated[usable]
        spread, usual = _scales(middle, distance[usable], typical, stated, errors[usable])
    # The agents' independent draws supply some of the spread, and the residual the rest.
    supplied = ((np.minimum(stated, spread) / spread) ** 2).sum() / len(stated) ** 2
    unit = spread * float(np.sqrt(max(1 - supplied, _LEAST_SHARE)))
    consensus = middle + float((medians - middle).mean())
    shift, margin = bias.correction(record.shared, consensus, usual), _WILD_OUTCOME * usual
    outcomes = float(medians.min()) + shift - margin, float(medians.max()) + shift + margin
    return Frame(usable, consensus, consensus + shift, unit, usual, outcomes)


def prime(record: Record, tables: Floats, agents: Ints, observed: float) -> Record:
    """With no past, the first outcome gives point forecasts a scale and shows who is wild."""
    errors, miss = record.errors.copy(), np.abs(observed - tables[:, MIDDLE]) / _MEAN_ERROR
    errors[agents] = np.where(_stated(tables) > 0, 0.0, miss)
    return record._replace(errors=errors, last=np.array([observed], float))


def remember(record: Record, units: Frame, tables: Floats, agents: Ints, observed: float) -> Record:
    """One large miss counts for little. The second of two running counts in full."""
    errors, counts = record.errors.copy(), record.counts.copy()
    corrected = tables[:, MIDDLE] + (units.centre - units.consensus)
    past, miss = errors[agents], np.abs(observed - corrected) / _MEAN_ERROR
    bound = np.maximum(_WILD_OUTCOME * np.where(past > 0, past, units.usual), record.miss)
    counts[agents] = _MEMORY * counts[agents] + 1
    errors[agents] = past + (np.minimum(miss, bound) - past) / counts[agents]
    reach = positive_median(bound)
    believed = min(max(units.clip(observed), units.centre - reach), units.centre + reach)
    shared = bias.update(record.shared, units.consensus, units.usual, believed)
    return Record(errors, counts, shared, np.array([observed], float), float(miss.min()))


def _stated(tables: Floats) -> Floats:
    """Each agent's spread, as a normal's sd."""
    return (tables[:, ABOVE] - tables[:, BELOW]) / 2


def _middle(record: Record, medians: Floats, errors: Floats) -> float:
    """The median. Of two in the middle, it is the one with the better record and smaller leap."""
    pair = np.lexsort((errors, medians))[[(len(medians) - 1) // 2, len(medians) // 2]]
    if not len(record.last):
        return float(medians[pair].mean())
    doubt = errors[pair] + np.abs(medians[pair] - record.last) / _WILD_AGENT
    return float(medians[pair[doubt.argmin()]])


def _scales(
    middle: float, distance: Floats, typical: float, stated: Floats, errors: Floats
) -> tuple[float, float]:
    """The panel's spread, and the size of an ordinary error."""
    spread = positive_median(np.where(stated > 0, stated, errors)) or positive_median(distance)
    least = _LEAST_SHARE * max(min(errors[errors > 0].tolist(), default=0.0), typical)
    spread = max(spread or stand_in_scale(middle), least, 1e-15 * abs(middle), 1e-120)
    return spread, max(spread, positive_median(errors))


def positive_median(values: Floats) -> float:
    """The low median of the values above 0, or 0 if there are none."""
    ordered = sorted(values[values > 0].tolist())
    return ordered[(len(ordered) - 1) // 2] if ordered else 0.0
