"""Standard units for each period, taken from the agents' forecasts and their past errors.

Every figure here is a median or a bounded mean, so that one wild agent or outcome moves little.

The kernels take a record as one flat array (`ErrorRecord.pack`), the panel as its agents' `tables`
of quantiles, (agents, scores), and `agents` as their places in the record.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints, kernel
from ...densities.base import ABOVE, BELOW, MIDDLE, stand_in_scale
from . import bias

_MEMORY = 0.95  # discount on past errors
_MEAN_ERROR = np.sqrt(2 / np.pi)  # of a standard normal
_WILD_AGENT = 20.0  # in usual errors from the consensus
_WILD_OUTCOME = 6.0  # in usual errors beyond the agents' medians
_LONGEST_TAIL = 50.0  # in usual errors from the agent's median
_LEAST_SHARE = 0.1

# A packed record holds its bias, these three, and then each agent's error and count in turn.
_PRIMED, _LAST, _MISS, _ERRORS = range(bias.SIZE, bias.SIZE + 4)
_stand_in_scale = kernel(stand_in_scale)


class ErrorRecord(NamedTuple):
    """Discounted summaries of the agents' past errors."""

    errors: Floats = np.zeros(0)  # (agents,): mean absolute error, as a normal's sd; 0 if unknown
    counts: Floats = np.zeros(0)  # (agents,)
    shared: bias.Bias = bias.Bias()
    last: Floats = np.zeros(0)  # (1,): the last outcome; empty before the first
    miss: float = 0.0  # by how much the nearest agent missed it

    def pack(self) -> Floats:
        """Return the record as one new array. Appending two zeros to it adds an agent."""
        packed = np.empty(_ERRORS + 2 * len(self.errors))
        moments, *shared = self.shared
        last = self.last.tolist() or [0.0]
        packed[:_ERRORS] = [*moments.ravel().tolist(), *shared, len(self.last), *last, self.miss]
        packed[_ERRORS::2] = self.errors
        packed[_ERRORS + 1 :: 2] = self.counts
        return packed

    @classmethod
    def unpack(cls, packed: Floats) -> "ErrorRecord":
        *shared, primed, _, miss = packed[9:_ERRORS].tolist()
        return cls(
            packed[_ERRORS::2].copy(),
            packed[_ERRORS + 1 :: 2].copy(),
            bias.Bias(packed[:9].reshape(3, 3), *shared),
            packed[_LAST : _LAST + int(primed)],
            miss,
        )


class PeriodUnits(NamedTuple):
    """One period's origin and unit, and the limits beyond which a value is wild."""

    usable: NDArray[np.bool_]  # (agents in the panel,): false for one that is wildly off
    consensus: float = 0.0  # the agents' draws are measured from here
    centre: float = 0.0  # and the outcome from here, which corrects the consensus for its bias
    unit: float = 1.0
    usual: float = np.inf  # the size of an ordinary error
    outcomes: tuple[float, float] = (-np.inf, np.inf)  # to which an outcome is clipped

    def draws(self, tables: Floats) -> Floats:
        """Return each agent's quantiles in standard units, or zeros if it is set aside."""
        agents = np.arange(len(tables))
        usable, consensus, _, unit, usual, _ = self
        return by_slot(tables, agents, len(agents), usable, consensus, unit, usual)[0]

    def clip(self, observed: float) -> float:
        return min(max(observed, self.outcomes[0]), self.outcomes[1])


@kernel
def frame(
    record: Floats, tables: Floats, agents: Ints, observed: float, debiased: bool
) -> PeriodUnits:
    """Choose a panel's units. `observed` is NaN unless the panel is to be learned from.

    With no past, the first outcome gives point forecasts a scale and shows who is wild, unless the
    spreads that other agents state show that it is wild itself.
    """
    count, priming = len(agents), not (record[_PRIMED] or np.isnan(observed))
    medians, stated, errors = np.empty(count), np.empty(count), np.empty(count)
    for j in range(count):
        medians[j] = tables[j, MIDDLE]
        stated[j] = stated_spread(tables, j)
        errors[j] = record[_ERRORS + 2 * agents[j]]
    if priming and not _is_wild(observed, medians, stated):
        for j in range(count):
            errors[j] = 0.0 if stated[j] > 0 else abs(observed - medians[j]) / _MEAN_ERROR
    middle = _middle(medians, errors, record[_LAST] if record[_PRIMED] else observed)
    distances = np.empty(count)
    for j in range(count):
        distances[j] = abs(medians[j] - middle)
    typical = _low_median(distances, -1.0)
    spread, usual = _scales(middle, distances, typical, stated, errors)

    usable, kept = np.empty(count, np.bool_), 0
    for j in range(count):
        usable[j] = max(distances[j], stated[j]) <= _WILD_AGENT * max(usual, typical)
        kept += usable[j]
    if kept < count:
        for j in range(count):
            usable[j] = usable[j] if kept else distances[j] <= typical
            if not usable[j]:  # every summary below passes over zeros
                distances[j] = stated[j] = errors[j] = 0.0
        spread, usual = _scales(middle, distances, typical, stated, errors)

    kept, supplied, total, lowest, highest = 0, 0.0, 0.0, np.inf, -np.inf
    for j in range(count):
        if usable[j]:
            kept += 1
            supplied += (min(stated[j], spread) / spread) ** 2
            total += medians[j] - middle
            lowest, highest = min(lowest, medians[j]), max(highest, medians[j])
    # The agents' independent draws supply some of the spread, and the residual the rest.
    unit = spread * np.sqrt(max(1 - supplied / kept**2, _LEAST_SHARE))
    consensus = middle + total / kept
    shift = bias.correction(record, consensus, usual) if debiased else 0.0
    margin = _WILD_OUTCOME * usual
    outcomes = lowest + shift - margin, highest + shift + margin
    return PeriodUnits(usable, consensus, consensus + shift, unit, usual, outcomes)


@kernel
def by_slot(
    tables: Floats,
    agents: Ints,
    slots: int,
    usable: NDArray[np.bool_],
    consensus: float,
    unit: float,
    usual: float,
) -> tuple[Floats, Floats, Floats]:
    """Return a panel's `draws`, `shares` and `members`, as `Seen` describes them."""
    draws, shares = np.zeros((slots, tables.shape[1])), np.zeros(slots)
    members, kept, reach = np.zeros((slots, len(agents))), 0, _LONGEST_TAIL * usual
    for j in range(len(agents)):
        shares[agents[j] % slots] += usable[j]
        kept += usable[j]
    for j in range(len(agents)):
        if usable[j]:
            slot, median = agents[j] % slots, tables[j, MIDDLE]
            members[slot, j] = 1 / shares[slot]
            factor = members[slot, j] / unit
            for k in range(tables.shape[1]):
                bounded = min(max(tables[j, k], median - reach), median + reach)
                draws[slot, k] += (bounded - consensus) * factor
    for slot in range(slots):
        shares[slot] /= kept
    return draws, shares, members


@kernel
def remember(
    record: Floats,
    tables: Floats,
    agents: Ints,
    observed: float,
    consensus: float,
    centre: float,
    usual: float,
    outcomes: tuple[float, float],
    steps: int,
) -> None:
    """Add an outcome to a record, in place, given its period's `PeriodUnits`.

    One large miss counts for little. The second of two running counts in full.
    """
    bounds, nearest = np.empty(len(agents)), np.inf
    for j in range(len(agents)):
        at = _ERRORS + 2 * agents[j]
        past = record[at]
        miss = abs(observed - (tables[j, MIDDLE] + (centre - consensus))) / _MEAN_ERROR
        bounds[j] = max(_WILD_OUTCOME * (past if past > 0 else usual), record[_MISS])
        record[at + 1] = _MEMORY * record[at + 1] + 1
        record[at] = past + (min(miss, bounds[j]) - past) / record[at + 1]
        nearest = min(nearest, miss)
    reach = _low_median(bounds, 0.0)
    clipped = min(max(observed, outcomes[0]), outcomes[1])
    bias.update(record, consensus, usual, min(max(clipped, centre - reach), centre + reach), steps)
    record[_PRIMED] = 1.0
    record[_LAST] = observed
    record[_MISS] = nearest


@kernel
def stated_spread(tables: Floats, agent: int) -> float:
    """Return half the width of an agent's central 68%, which for a normal is its sd."""
    return float(tables[agent, ABOVE] - tables[agent, BELOW]) / 2


@kernel
def positive_median(values: Floats) -> float:
    """Return the low median of the values above 0, or 0 if there are none."""
    return _low_median(values.ravel(), 0.0)


@kernel
def _low_median(values: Floats, floor: float) -> float:
    """Return the low median of the values above `floor`, or 0. It counts, and does not sort."""
    below = 0
    for k in range(len(values)):
        below += values[k] <= floor
    rank, median = below + (len(values) - below - 1) // 2, np.inf
    if below == len(values):
        return 0.0
    for j in range(len(values)):
        up_to = 0
        for k in range(len(values)):
            up_to += values[k] <= values[j]
        median = min(median, values[j] if up_to > rank else np.inf)
    return median


@kernel
def _is_wild(observed: float, medians: Floats, stated: Floats) -> bool:
    """Return whether an outcome is far from every agent. It is not if none states a spread."""
    nearest = np.inf
    for j in range(len(medians)):
        nearest = min(nearest, abs(observed - medians[j]))
    return 0 < _WILD_OUTCOME * _low_median(stated, 0.0) < nearest


@kernel
def _middle(medians: Floats, errors: Floats, last: float) -> float:
    """Return the median of the agents' medians. `last` is the last outcome, or NaN.

    Of two agents in the middle, it takes the one with the smaller past error and the smaller leap
    from `last`. That tells a wild agent from a single sound one.
    """
    count, low, high = len(medians), 0, 0
    for j in range(count):
        rank = 0
        for k in range(count):
            first = (errors[k] < errors[j]) | ((errors[k] == errors[j]) & (k < j))
            rank += (medians[k] < medians[j]) | ((medians[k] == medians[j]) & first)
        low = j if rank == (count - 1) // 2 else low
        high = j if rank == count // 2 else high
    if np.isnan(last):
        return float(medians[low] + medians[high]) / 2
    low_doubt = errors[low] + abs(medians[low] - last) / _WILD_AGENT
    high_doubt = errors[high] + abs(medians[high] - last) / _WILD_AGENT
    return float(medians[low] if low_doubt <= high_doubt else medians[high])


@kernel
def _scales(
    middle: float, distances: Floats, typical: float, stated: Floats, errors: Floats
) -> tuple[float, float]:
    """Return the panel's spread, and the size of an ordinary error."""
    spreads, smallest = np.empty(len(stated)), 0.0
    for j in range(len(stated)):
        spreads[j] = stated[j] if stated[j] > 0 else errors[j]
        if errors[j] > 0 and (errors[j] < smallest or not smallest):
            smallest = errors[j]
    spread = _low_median(spreads, 0.0) or _low_median(distances, 0.0) or _stand_in_scale(middle)
    spread = max(spread, _LEAST_SHARE * max(smallest, typical), 1e-15 * abs(middle), 1e-120)
    return spread, max(spread, _low_median(errors, 0.0))
