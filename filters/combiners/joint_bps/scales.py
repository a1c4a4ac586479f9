"""A scale factor for each variable's noise, relative to the size that the agents imply.

V has too many terms to be learned quickly, so one factor for each variable is tracked apart: a
hidden Markov chain on a grid, fed the combination's past errors. Its prior favours a factor of 1,
because estimating a fault that is not there costs accuracy.
"""

import numpy as np

from ...arrays import Floats

_POWERS = np.arange(-12, 21) / 4  # of 2
_SOUND = 0.8  # prior probability of a factor of 1
_SWITCH = 0.01  # probability, in a whole observation, that the factor is drawn afresh
_DF = 8.0
_SLAB = np.exp(-np.abs(_POWERS))
PRIOR = _SOUND * (_POWERS == 0) + (1 - _SOUND) * _SLAB / _SLAB.sum()


def factors(beliefs: Floats) -> Floats:
    """Return each variable's factor, from its probabilities on the grid, (variables, grid)."""
    return 2 ** (beliefs * _POWERS).sum(axis=1)


def update(
    beliefs: Floats, errors: Floats, supplied: Floats, residual: float, worth: float = 1.0
) -> Floats:
    """Update the grid's probabilities with errors that count for `worth` of an observation.

    An error's variance is what the agents' draws have `supplied`, plus `residual` times factor^2.
    """
    variances = supplied[:, None] + residual * 4**_POWERS
    fits = -np.log(variances) / 2 - (_DF + 1) / 2 * np.log1p(errors[:, None] ** 2 / variances / _DF)
    odds = beliefs * np.exp(worth * (fits - fits.max(axis=1, keepdims=True)))
    switch = worth * _SWITCH
    return (1 - switch) * odds / odds.sum(axis=1, keepdims=True) + switch * PRIOR
