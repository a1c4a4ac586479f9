"""How much wider or narrower a forecast should have been, at each horizon."""

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats
from ..ledger import Ledger
from ..pools import LEVELS
from .rules import fullness
from .table import SCORED

_PRIOR = 10.0  # periods in which forecasts are taken to have been calibrated
_WORST = 4.0  # in expected misses
_NORMAL = float(np.sqrt(2 / np.pi) / np.abs(ndtri(LEVELS[SCORED])).mean())


def excess(issued: Floats, outcome: float) -> float:
    """The median's miss as a share of the miss that the forecast expected, less 1."""
    values = issued.tolist()
    half = len(values) // 2
    expected = _NORMAL * (sum(values[half:]) - sum(values[:half])) / len(values)
    miss = abs(outcome - (values[half - 1] + values[half]) / 2)
    return (miss / expected if miss < _WORST * expected else _WORST) - 1


def stretch(ledger: Ledger, horizon: str, discount: float) -> float:
    """The mean ratio of miss to expected miss, shrunk toward 1."""
    counts = ledger.column(f"count:{horizon}")
    weights = discount ** np.arange(len(counts) - 1, -1, -1) / fullness(counts)
    return 1 + float(weights @ ledger.column(f"excess:{horizon}") / (weights @ counts + _PRIOR))
