"""The choice of the learning term's decay and window, from the outcomes so far.

The paper searches a grid for the least squared error over the sample that it then reports. Here
each point of a grid keeps a record of the errors that it would have made, and the best so far is
used. Its forecast is the agents' means, weighted by its learning term alone.
"""

import numpy as np

from ....config.methods.tvw import TvwSettings
from ...arrays import Floats
from .dynamics import FARTHEST_LOGIT

DECAYS = np.arange(2, 20) / 20
_DISCOUNT = 0.99  # of the records, for each outcome
_LARGEST_ERROR = 6.0  # in usual errors


def no_records(settings: TvwSettings) -> Floats:
    """(decays, windows) of squared errors. It is empty unless the choice is asked for."""
    return np.zeros((len(DECAYS), settings.learning_window * settings.tune_learning))


def choose(records: Floats, settings: TvwSettings) -> tuple[float, int]:
    """The decay and window. The settings' own stand until some other has done better."""
    if not records.size or np.ptp(records) <= 1e-9 * records.max():
        return settings.learning_decay, settings.learning_window
    # Windows longer than the past have equal records, and the longest is taken.
    decay, window = np.argwhere(records <= records.min() * (1 + 1e-9))[-1]
    return float(DECAYS[decay]), int(window) + 1


def judge(
    records: Floats, losses: Floats, shares: Floats, errors: Floats, rate: float, power: float
) -> Floats:
    """Add one period. `losses` (periods, L, K) are those known when it was forecast, newest first.

    `shares` and `errors` are each slot's, (L, K), in usual errors and 0 if it was not observed.
    """
    steps = rate * (1 - DECAYS[:, None]) * DECAYS[:, None] ** np.arange(len(losses))
    totals = np.cumsum(steps[:, :, None, None] * losses, axis=1)
    least = np.where(shares > 0, totals, np.inf).min(axis=3, keepdims=True)
    odds = shares * np.exp((least - totals).clip(-FARTHEST_LOGIT, 0))
    misses = (odds * errors).sum(axis=3) / (odds.sum(axis=3) + 1e-300)
    return _DISCOUNT * records + power * np.minimum(misses**2, _LARGEST_ERROR**2).sum(axis=2)
