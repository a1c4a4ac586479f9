"""Scores of a forecast against its outcome: error, log score, CRPS, WIS and PIT."""

from collections.abc import Sequence
from math import isnan
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..config.settings import HUB_LEVELS
from .arrays import Floats
from .densities import Density, Mixture, StudentMixture
from .densities.base import pit_step
from .densities.batches import by_form
from .densities.mixtures import Pooled


class Scores(NamedTuple):
    """The five scores of one forecast. Lower is better for the CRPS and the WIS."""

    error: float  # the outcome less the mean, or less the median if there is no mean
    log_score: float  # higher is better
    crps: float
    wis: float
    pit: float


_WIS = Scores._fields.index("wis")


def score(
    density: Density, observed: float, levels: ArrayLike = HUB_LEVELS, own_levels: bool = True
) -> Scores:
    """Score one forecast against its outcome.

    Args:
        density: The forecast.
        observed: The outcome.
        levels: The quantile levels of the WIS. By default they are the forecast hubs' 23.
        own_levels: Whether a forecast that was given as quantiles is judged at its own levels.

    Returns:
        The error, the log score, the CRPS, the WIS and the PIT.
    """
    return score_all([density], observed, levels, own_levels)[0]


def score_all(
    densities: Sequence[Density],
    observed: float,
    levels: ArrayLike = HUB_LEVELS,
    own_levels: bool = True,
) -> list[Scores]:
    """Score several forecasts of one outcome. The other arguments are those of `score`."""
    table = score_table(densities, np.full(len(densities), observed, float), levels, own_levels)
    return list(map(Scores._make, table.tolist()))


def score_table(
    densities: Sequence[Density], observed: Floats, levels: ArrayLike, own_levels: bool = True
) -> Floats:
    """Score each forecast against its own outcome.

    The result has a row for each forecast and a column for each field of `Scores`. A row equals
    what `score` gives, to the last bit.
    """
    return _table(densities, observed, np.array(levels, float), own_levels)


def issued_score_table(
    densities: Sequence[Density], observed: Floats, levels: Floats, quantiles: Floats
) -> Floats:
    """Return `score_table` for forecasts whose `quantiles` at `levels` are already known."""
    table = _table(densities, observed, None, False)
    table[:, _WIS] = quantile_loss(quantiles, observed[:, None], levels)
    return table


def _table(
    densities: Sequence[Density], observed: Floats, levels: Floats | None, own_levels: bool
) -> Floats:
    """Return the table of scores. If `levels` is None, the WIS is left at 0."""
    observed = np.array(observed, float)  # a copy, so always of one numba type
    if observed.shape != (len(densities),):
        raise ValueError(f"{len(densities)} forecasts and {observed.size} outcomes; give one each")
    table = np.empty((len(densities), len(Scores._fields)))
    for places, form, numbers in by_form(densities):
        outcomes = observed[places]
        if form is None:
            density, outcome = densities[places], float(outcomes)
            loss = 0.0 if levels is None else wis(density, outcome, levels, own_levels)
            table[places] = _by_methods(density, outcome, loss)
            continue
        part = form.scores(numbers, outcomes)
        if levels is not None:
            stated = form.stated_levels if own_levels else None
            at = levels if stated is None else stated.copy()
            quantiles = form.summaries(numbers, at, False)
            part[:, _WIS] = quantile_loss(quantiles, outcomes[:, None], at)
        if isnan(part.sum()):
            own = np.arange(len(table))[places].tolist()
            for row in np.flatnonzero(np.isnan(part).any(axis=1)):
                part[row] = _by_methods(densities[own[row]], outcomes.item(row), part[row, _WIS])
        table[places] = part
    return table


def _by_methods(density: Density, observed: float, loss: float) -> Scores:
    """Score a density of any kind through its own methods. `loss` is its WIS."""
    pooled = type(density) is Mixture or type(density) is StudentMixture
    if pooled and (found := cast(Pooled, density).smooth_scores(observed)):
        scores = Scores(*found[:3], loss, found[3])
    else:
        mean = density.mean
        scores = Scores(
            error=observed - (float(density.quantile(0.5)) if mean is None else mean),
            log_score=float(density.log_density(observed)),
            crps=density.crps(observed),
            wis=loss,
            pit=pit(density, observed),
        )
    density.shrink()
    return scores


def wis(
    density: Density, observed: float, levels: ArrayLike = HUB_LEVELS, own_levels: bool = True
) -> float:
    """Return the weighted interval score of a forecast, at quantile `levels`.

    With `own_levels`, a forecast given as quantiles is judged at its own levels instead. Turn that
    off for quantiles that are only a method's way to hold a whole density.
    """
    stated = density.stated_levels if own_levels else None
    levels = np.asarray(levels if stated is None else stated)
    return float(quantile_loss(density.quantile(levels), observed, levels))


def quantile_loss(quantiles: Floats, observed: Floats | float, levels: Floats) -> Floats:
    """Return twice the mean pinball loss along the last axis, which is the WIS."""
    miss = np.subtract(observed, quantiles, order="C")  # a sum's last bit depends on the order
    total: Floats = (miss * (levels - (miss < 0))).sum(axis=-1)
    return 2 * total / len(levels)


def pit(density: Density, observed: float) -> float:
    """Return the CDF at the outcome, or the middle of its jump there."""
    step = pit_step(float(observed))
    below, above = density.cdf([observed - step, observed + step]).tolist()
    return float(below + above) / 2
