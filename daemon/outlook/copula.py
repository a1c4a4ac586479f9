"""The Gaussian copula that couples a combiner's open forecasts, over time and across variables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...config import limits
from ...config.packing import Packed, pack
from ...filters import Density
from ...filters.arrays import Floats
from ...filters.joint.correlation import Correlation
from ...filters.paths import correlate, draw_paths
from ...filters.randomness import keyed_generator
from ..engine.methods.densities import assemble, marginal
from .dependence import ErrorHistory, OpenForecast
from .results import StreamResults, refusal

_PERIODS = 1_000  # that are drawn together
_LEAST_DRAWS = 500  # which are made however few are asked for, as `draw_paths` needs them


class CoupledCurve(NamedTuple):
    """One variable's densities for some periods, with correlated normal scores for them."""

    densities: list[Density]
    scores: Floats  # (draws, periods)
    rng: np.random.Generator

    def draw(self) -> Floats:
        """Return the paths that the scores stand for, as (draws, periods)."""
        return draw_paths(self.densities, self.scores, self.rng)


class CoupledCurves(NamedTuple):
    """Several variables' coupled curves, and the correlations behind their scores."""

    variables: dict[str, CoupledCurve]
    over_time: dict[str, Floats]  # of each variable's scores
    across: list[tuple[list[int], Floats]]  # of each period's shocks: their places, and the matrix

    def correlation(self) -> Floats:
        """Return the correlation matrix of all the scores, ordered by variable and then period."""
        root = block_diag(*map(np.linalg.cholesky, self.over_time.values()))
        shocks = np.zeros_like(root)
        for places, matrix in self.across:
            shocks[np.ix_(places, places)] = matrix
        return np.asarray(root @ shocks @ root.T)


def check_size(draws: int, periods: Sequence[int]) -> None:
    """Refuse too many draws or periods. `periods` has the length of each curve to be drawn."""
    if not 1 <= draws <= limits.DRAWS:
        raise refusal("draws", f"draws is {draws}; it must be from 1 to {limits.DRAWS}")
    if (most := max(periods, default=0)) > _PERIODS:
        raise refusal("span", f"{most} periods are open; name a span with at most {_PERIODS}")
    if max(draws, _LEAST_DRAWS) * sum(periods) > limits.NUMBERS_DRAWN:
        advice = "ask for fewer, or name a combiner or a shorter span"
        raise refusal("draws", f"draws would give over {limits.NUMBERS_DRAWN} numbers; {advice}")


def couple(
    results: StreamResults,
    combiner: str,
    curves: Mapping[str, Mapping[int, OpenForecast]],
    size: int,
    seed: int,
) -> CoupledCurves:
    """Draw `size` normal scores for a combiner's curves, given by variable and ordinal.

    Each period's shocks are correlated across variables, and then each variable's over time.
    """
    rng, size = keyed_generator(seed, results.stream, combiner, "paths"), max(size, _LEAST_DRAWS)
    ordinals = sorted({ordinal for own in curves.values() for ordinal in own})
    stored = results.densities(combiner, ordinals[0], ordinals[-1])
    densities, shocks = defaultdict(list), defaultdict(list)
    keys = ((variable, ordinal) for variable, own in curves.items() for ordinal in own)
    places = {key: place for place, key in enumerate(keys)}
    by_period = []
    for ordinal in ordinals:
        said = {
            variable: stored.get((ordinal, own[ordinal].horizon, variable))
            or _published(results, own[ordinal])
            for variable, own in sorted(curves.items())
            if ordinal in own
        }
        across = assemble(said).correlation() if len(said) > 1 else np.ones((1, 1))
        by_period.append(([places[variable, ordinal] for variable in said], across))
        for variable, column in zip(said, Correlation(across).draw(size, rng).T, strict=True):
            densities[variable].append(marginal(*said[variable], variable))
            shocks[variable].append(column)
    coupled = {}
    over_time = {variable: np.ones((1, 1)) for variable in curves}
    for variable, own in curves.items():
        points = list(own.values())
        scores = np.column_stack(shocks[variable])
        if len(points) > 1:
            evidence = ErrorHistory(results, combiner, variable, [point.period for point in points])
            over_time[variable] = evidence.correlation(points)
            scores = correlate(scores, over_time[variable])
        coupled[variable] = CoupledCurve(densities[variable], scores, rng)
    return CoupledCurves(coupled, over_time, by_period)


def _published(results: StreamResults, point: OpenForecast) -> Packed:
    """Return a version's quantiles as a density. A reopened period may have nothing better."""
    columns = "'quantiles' AS kind, levels, quantiles AS values"
    return pack(results.select("forecasts", columns, version=point.version)[0])
