"""How outcomes become log weights. A name that has no record has a log weight of 0.

The streams and horizons of a group err together, so a period counts as one observation however
many forecasts it judges. Each rule sums regrets, and whoever is absent has none.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..ledger import Ledger
from .table import losses, slopes

_WORST = 4.0  # in scales: the most by which one outcome sets an agent apart from the middle one
_TRUST, _LEAST_NOISE = 1.0, 0.1
BERNSTEIN_BOUND = 1.0
BERNSTEIN_RATES = 0.5 ** np.arange(1, 9) / BERNSTEIN_BOUND


class Record(NamedTuple):
    """Each name's mean evidence in each period."""

    names: list[str]
    means: Floats  # (periods, names)

    @classmethod
    def of(cls, ledger: Ledger, kind: str, count: str) -> "Record":
        names, sums = ledger.under(kind)
        return cls(names, sums / fullness(ledger.column(count))[:, None])

    def total(self, discount: float, power: int = 1) -> Floats:
        return discount ** np.arange(len(self.means) - 1, -1, -1) @ self.means**power

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))


def fullness(counts: Floats) -> Floats:
    """How many outcomes make up each period. One that is partly reported counts in part."""
    full = np.maximum(counts, 1)
    full[1:] = np.maximum(full[1:], counts[:-1])
    return full


def leads(quantiles: Floats, outcome: float) -> Floats:
    """By how much each agent's CRPS beat the average agent's. A hopeless one is no yardstick."""
    each = losses(quantiles, outcome)
    lead = np.sort(each)[(len(each) - 1) // 2] - each
    ordinary = np.minimum(lead[lead > -_WORST], _WORST)
    return np.minimum(np.maximum(lead, -_WORST), _WORST) - ordinary.sum() / len(ordinary)


def exponential(record: Record, rate: float, discount: float) -> dict[str, float]:
    """Bayes' rule with forgetting, and with CRPS in place of the log score."""
    return record.named(rate * record.total(discount))


def regrets(quantiles: Floats, issued: Floats, outcome: float) -> Floats:
    """How far the loss's tangent at the issued quantiles falls on the way to each agent's.

    They are scaled down together if need be, which keeps their weighted sum at 0.
    """
    each = (issued - quantiles) @ slopes(issued, outcome)
    return each / max(1.0, np.abs(each).max() / BERNSTEIN_BOUND)


def bernstein(record: Record, discount: float) -> dict[str, float]:
    """Bernstein online aggregation, at every rate of a grid at once.

        w[j] = sum over rates e of e exp(e R[j] - e^2 V[j])

    R and V sum the regrets and their squares. The sum of the exponentials over agents and rates
    never exceeds their number n, so R[j] <= e V[j] + log(n) / e at every rate.
    """
    rates = BERNSTEIN_RATES[:, None]
    exponents = rates * record.total(discount) - rates**2 * record.total(discount, 2)
    return record.named(np.logaddexp.reduce(exponents + np.log(rates / rates.sum())))


def standing(record: Record, discount: float) -> dict[str, float]:
    """Each lead against its own noise, since combinations differ by far less than agents do."""
    noise = np.sqrt(record.total(discount**2, 2) + _LEAST_NOISE**2)
    return record.named(_TRUST * record.total(discount) / noise)
