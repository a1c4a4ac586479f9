"""The spread of an agent's errors, estimated so that a wild one is soon forgotten."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..densities import Density, Point, StudentT
from .window import Flags, median

_WILD = 5.0  # in robust sds
_SHOCK_DISCOUNT = 0.6
_PRIOR_DF = 3.0  # added to the count of errors, so that the first forecasts have a variance


class Spread(NamedTuple):
    matrix: Floats  # (variables, variables): the mean product of errors
    tame: Floats  # the part that is not wild, to which doubt about coefficients is in proportion
    df: float

    def around(self, centre: float, stretch: float = 1.0, doubt: float = 0.0) -> Density:
        """For one variable. `doubt` is the variance of `centre`, over that of a tame error."""
        scale = float(stretch * np.sqrt(self.matrix[0, 0] + max(doubt, 0) * self.tame[0, 0]))
        return StudentT(float(centre), scale, self.df) if scale > 0 else Point(float(centre))


def typical(values: Floats) -> Floats:
    """A robust sd about 0 of each column, leaving out its zeros. It is 1 if all are."""
    size = 1.4826 * median(np.abs(values), values != 0)
    return np.where(size > 0, size, 1.0)


def trust(z: Floats) -> Floats:
    """1 for a value within `_WILD` sds, falling fast enough that trust * z ** 2 goes to 0."""
    return (_WILD / np.maximum(np.abs(z), _WILD)) ** 4


def fading(discount: float, size: int) -> Floats:
    """Weights that end in 1."""
    return discount ** np.arange(size - 1, -1, -1.0)


def spread(
    errors: Floats, usual: Floats, discount: float, known: Flags | None = None, overlap: int = 1
) -> Spread:
    """From errors, (rows, variables), of which every `overlap`-th is independent.

    What is wild for errors of the `usual` size goes into a second mean, whose memory is short. So
    the spread widens at once in a crisis, stays wide while it lasts, and then narrows.
    """
    known = np.ones(errors.shape, np.bool_) if known is None else known
    errors, tame = errors * known, trust(errors / usual)
    later: Ints = np.cumsum(known[::-1], axis=0)[::-1] - known
    parts, counts = [], []
    for share, rate in ((tame, discount), (1 - tame, min(discount, _SHOCK_DISCOUNT))):
        weights = known * rate**later
        rooted = errors * np.sqrt(share * weights / weights.sum(axis=0))
        parts.append(rooted.T @ rooted)
        counts.append(weights.sum(axis=0).mean())
    matrix = parts[0] + parts[1]
    wild = np.mean(parts[1].diagonal() / np.maximum(matrix.diagonal(), 1e-300))
    count = 1 / ((1 - wild) ** 2 / counts[0] + wild**2 / counts[1])  # Satterthwaite's
    return Spread(matrix, parts[0], float(_PRIOR_DF + count / overlap))
