"""How a forecast's lead, the time from its issue to its period's end, affects spread and weight.

Leads are compared in *steps*: 6 asinh(lead in periods). Near a period's end a step is a sixth of a
period, or half a month of a quarter. Far from it, a step is a sixth of the lead itself.

A combiner learns from each period's last panel. Earlier panels know less, so it is also tried on
those as they are replaced, and judged once the outcome is in. Where it has missed by more than it
expected, later forecasts at that lead get the missing variance, as if from news still to come.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import asinh, exp, log, sqrt
from operator import mul
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri, stdtrit

from ...config.caching import cached_property
from ..arrays import Floats, Ints, exact_kernel
from ..densities import Density, Quantiles
from ..densities.student import student_quantile
from .pools import LEVELS

_STEPS = 6  # to a period, near its end
_DRIFT = 0.15  # by how much the log of a spread may differ from one step to the next
_NOISE = 0.5  # the variance of the log of a root mean square of n normal errors, times n
_DOUBT = 2.0  # in standard errors: a fault of this size is half corrected
_DISCOUNT, _REMEMBERED = 0.97, 60  # periods
_KEPT = 90  # periods, so that as many are left to remember when the newest are taken back
_WORST = 5.0  # in median misses
_NEGLIGIBLE = 1.02  # a ratio of spreads
_PATIENCE = 1.5  # steps by which a forecast may lag revised ones, and keep 1/e of its weight
_GRACE = 4.0  # steps by which it may lag one that is no revision, and lose nothing

_Z95 = float(ndtri(0.95))
LOW, MIDDLE, HIGH = LEVELS.searchsorted(np.array([0.05, 0.5, 0.95]) - 1e-9).tolist()
HEAVY_TAILED = student_quantile(6.0, LEVELS)
"""The quantiles at `LEVELS` of an error whose size has to be estimated, in units of `spreads`."""
HEAVY_TAILED *= 2 * _Z95 / (HEAVY_TAILED[HIGH] - HEAVY_TAILED[LOW])


def in_steps(periods: float) -> float:
    """Convert a lead from periods to steps."""
    return _STEPS * asinh(periods)


def spreads(quantiles: Floats) -> Floats:
    """Return the sd of the normal with the same 90% interval, for rows of quantiles at `LEVELS`."""
    return (quantiles[..., HIGH] - quantiles[..., LOW]) / (2 * _Z95)


class Miss(NamedTuple):
    """How the forecast from one panel of one period turned out."""

    period: int
    step: int
    is_last: bool  # the combiner has learned from this panel, so its spread is its own affair
    miss: float  # the median's distance from the outcome
    sd: float  # the spread that the combiner gave
    unit: float  # the spread that the agents gave, or 0 if any gave a point


class _AtLead(NamedTuple):
    """The typical miss and stated spread at one lead."""

    step: int
    periods: float  # discounted
    log_miss: float
    log_sd: float


class Misses:
    """An immutable table of a combiner's recent misses at each lead, on one stream and horizon.

    Each row is a `Miss`, and the rows are in order of period.
    """

    def __init__(self, table: ArrayLike = ()) -> None:
        self.table: Floats = np.reshape(np.asarray(table, float), (-1, len(Miss._fields)))
        self._extras: dict[tuple[int, bool], float] = {}
        self._summaries: dict[bool, list[_AtLead]] = {}

    def replacing(self, period: int, misses: list[Miss]) -> "Misses":
        """Return a table in which `misses` take the place of that period's rows."""
        first, past = self.table[:, 0].searchsorted([period, period + 1]).tolist()
        table = np.concatenate([self.table[:first], Misses(misses).table, self.table[past:]])
        is_known = past > first  # then the table gains no period
        return Misses(table if is_known else table[_ages(table) < _KEPT])

    def extra(self, step: int, unit: float) -> float:
        """Return the sd to add, in quadrature, to a forecast with this lead and `unit`."""
        is_relative = unit > 0 and self._has_units
        if (step, is_relative) not in self._extras:
            self._extras[step, is_relative] = self._extra(step, is_relative)
        return self._extras[step, is_relative] * (unit if is_relative else 1.0)

    @cached_property
    def _has_units(self) -> bool:
        return bool(self.table[:, -1].all())

    def _extra(self, step: int, is_relative: bool) -> float:
        if is_relative not in self._summaries:
            self._summaries[is_relative] = self._summarise(is_relative)
        if not (found := self._summaries[is_relative]):
            return 0.0
        steps, periods, log_misses, log_sds = zip(*found, strict=True)
        shares, count = borrow([each - step for each in steps], periods, log_misses)
        log_miss, log_sd = (sum(map(mul, shares, logs)) for logs in (log_misses, log_sds))
        ratio = spread_factor(log_miss - log_sd, count, _NOISE)
        if ratio < _NEGLIGIBLE:
            return 0.0
        caution = stdtrit(count + 1, 0.95) / _Z95  # as the misses are few
        return float(caution * exp(log_sd) * sqrt(ratio**2 - 1))

    def _summarise(self, is_relative: bool) -> list[_AtLead]:
        ages, by_lead, found = _ages(self.table), defaultdict(list), []
        recent = ages < _REMEMBERED
        for row, age in zip(self.table[recent].tolist(), ages[recent].tolist(), strict=True):
            _, step, is_last, miss, sd, unit = row
            unit = unit if is_relative else 1.0
            by_lead[step, is_last].append((miss / unit, sd / unit, _DISCOUNT**age))
        for (step, is_last), rows in sorted(by_lead.items()):
            misses, sds, weights = zip(*rows, strict=True)
            if miss := _typical(misses, weights):
                sd = miss if is_last else max(_typical(sds, weights), miss / 1e3)
                found.append(_AtLead(step, sum(weights), log(miss), log(sd)))
        return found


def borrow(
    gaps: Sequence[float], counts: Sequence[float], logs: Sequence[float]
) -> tuple[list[float], float]:
    """Weigh the logs of spreads that were measured `gaps` steps away, each over `counts` periods.

    A neighbour that plainly differs from the step's own measurement counts for little, since one
    release can cut a spread tenfold. Returns the shares, and how many periods they are worth.
    """
    own = [0.0 if gap else count for gap, count in zip(gaps, counts, strict=True)]
    own_log = sum(map(mul, own, logs)) / sum(own) if any(own) else None
    precisions = []
    for gap, count, value in zip(gaps, counts, logs, strict=True):
        difference = value - own_log if gap and own_log is not None else 0.0
        precisions.append(1 / (_NOISE / count + (_DRIFT * gap) ** 2 + difference**2))
    total = sum(precisions)
    return [each / total for each in precisions], min(_NOISE * total, max(counts))


def spread_factor(fault: float, periods: float, variance: float) -> float:
    """Return the factor that corrects a spread whose log seems `fault` too small.

    The fault is a mean over `periods`, each of which has this `variance`. It is shrunk by its
    standard error, so chance alone moves the spread little.
    """
    t_squared = fault**2 * periods / variance
    return exp(fault * t_squared / (t_squared + _DOUBT**2))


def nearness(gap: int) -> float:
    """Return the weight of the agents' record at a lead that is `gap` steps away."""
    return 1 / (1 + gap**2 / 2)


@exact_kernel
def widen(table: Floats, extra: float, points_too: bool) -> None:
    """Add independent noise of sd `extra`, approximately, to rows of quantiles at `LEVELS`."""
    for row in table:
        middle = row[MIDDLE]
        for k in range(len(row) if points_too or row[LOW] != row[HIGH] else 0):
            gap = np.hypot(row[k] - middle, extra * HEAVY_TAILED[k])
            row[k] = middle + np.sign(HEAVY_TAILED[k]) * gap


def widened(density: Density, extra: float) -> Density:
    """Add independent noise of sd `extra` to a density, and keep its mean."""
    if not extra:
        return density
    quantiles = np.array(density.quantile(LEVELS))
    widen(quantiles[None], extra, points_too=True)
    old, new = density.mean, Quantiles(LEVELS, quantiles).mean
    return Quantiles(LEVELS, quantiles + (0.0 if old is None or new is None else old - new))


def freshness(steps: Floats, is_revision: NDArray[np.bool_]) -> Floats:
    """Return the share of its weight that each forecast keeps, given all their leads in steps.

    That others have revised since is a sign of news which it has missed. Forecasts that merely
    come in over some days, as to a hub, are all fresh.
    """
    lags = np.maximum(steps[:, None] - steps, 0.0)
    behind = lags**2 @ is_revision / max(len(steps) - 1, 1)
    far_behind = np.maximum(lags.max(axis=1) - _GRACE, 0.0) ** 2
    return np.exp(-np.maximum(behind, far_behind) / _PATIENCE**2)


def _ages(table: Floats) -> Ints:
    """Return, for each row, how many of the table's periods come after it."""
    periods = table[:, 0]
    places = np.concatenate([[0], periods[1:] != periods[:-1]]).cumsum()
    return (places[-1] - places)[: len(table)]


def _typical(sizes: Sequence[float], weights: Sequence[float]) -> float:
    """Return a weighted root mean square, in which an outlier counts for little."""
    if not (positive := [size for size in sizes if size > 0]):
        return 0.0
    usual = median(positive)
    squares = [min(size / usual, _WORST) ** 2 for size in sizes]
    return usual * sqrt(sum(map(mul, squares, weights)) / sum(weights))
