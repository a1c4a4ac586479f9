"""The model's data and unknowns, as arrays.

There are L variables, and K slots that hold the agents. The weights form G groups (1 if they are
shared, or else L), each over M source variables (L across variables, or else 1) and the K slots.
"""

from typing import NamedTuple

from ...arrays import Floats

RESIDUAL, STEP, TURBULENCE = range(3)


class Periods(NamedTuple):
    """The model's data, in standard units. Each array's first axis is time."""

    tables: Floats  # (L, K, scores): each slot's quantiles
    lines: Floats  # (2, L, K): the mean and sd of the normal that is integrated out of each
    roots: Floats  # (1 + K, L, L): Cholesky factors of the residual's and each slot's correlation
    tilts: Floats  # (L, M, K): the weights when the logits are 0; 0 for an empty slot
    moving: Floats  # (G, M, K): 1 for a logit that is in use, or else 0
    likelihoods: Floats  # (L, K): each slot's density at the outcome, up to a factor
    outcomes: Floats  # (L,)
    observed: Floats  # (L,): 1, or 0 for a missing outcome
    powers: Floats  # of each likelihood: see `overlaps.py`; 0 for a period that is passed over


class Particles(NamedTuple):
    """The unknowns at the start of a period. All but the logits begin as standard normals."""

    logits: Floats  # (n, G, M, K)
    regimes: Floats  # (n, 1 + G): the sign is the regime of the variances, and of each group
    variances: Floats  # (n, L, 3): the scores of RESIDUAL, STEP and TURBULENCE
    drifts: Floats  # (n, 2, G, M, K): in each regime; the 2 is 0 if the weights do not switch


class Draws(NamedTuple):
    """The standard normals from which all else that is random follows. Time comes first."""

    steps: Floats  # (n, G, M, K): take the logits on to the next period
    switches: Floats  # (n, 1 + G): and the regimes
    scores: Floats  # (n, 1 + K, L): of the residual and of each slot's draw
    tails: Floats  # (n,): of the scale that makes the residual a Student-t
