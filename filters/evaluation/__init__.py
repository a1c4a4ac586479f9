"""Statistics that judge a run of forecasts, on arrays.

`accuracy` compares forecasters, and `calibration` tests their PITs. `events` gives the probability
of an event, and `portfolio` values forecasts of returns to an investor.

>>> coverage([0.02, 0.3, 0.5, 0.8], level=0.9)
0.75
>>> diebold_mariano([1, 2, 1, 3, 1], baseline=[3, 3, 4, 4, 3]).p_value < 0.05
True
"""

from .accuracy import (
    Verdict,
    clark_west,
    cumulative_difference,
    diebold_mariano,
    relative_skill,
    sign_ratio,
)
from .calibration import berkowitz, coverage, pit_histogram
from .events import probability, recession_probability
from .portfolio import Investor, sharpe_ratio

__all__ = [
    "Investor",
    "Verdict",
    "berkowitz",
    "clark_west",
    "coverage",
    "cumulative_difference",
    "diebold_mariano",
    "pit_histogram",
    "probability",
    "recession_probability",
    "relative_skill",
    "sharpe_ratio",
    "sign_ratio",
]
