"""Statistics that judge a run of forecasts, on arrays."""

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
