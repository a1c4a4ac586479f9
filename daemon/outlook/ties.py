"""The normal scores that tie a combiner's open forecasts, over time and across variables."""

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
from .dependence import Evidence, Point
from .results import StreamResults, refusal

_PERIODS = 1_000  # that are drawn together
_LEAST_DRAWS = 500  # which are made however few are asked for, as `draw_paths` needs them


class Tied(NamedTuple):
    """One variable's forecasts of some periods, and the normal scores that tie them."""

    densities: list[Density]
    scores: Floats  # (draws, periods)
    rng: np.random.Generator

    def draw(self) -> Floats:
        return draw_paths(self.densities, self.scores, self.rng)


class Ties(NamedTuple):
    """Several variables' forecasts, and the correlations from which their scores were drawn."""

    variables: dict[str, Tied]
    over_time: dict[str, Floats]  # of each variable's scores
    across: list[tuple[list[int], Floats]]  # of each period's shocks: their places, and the matrix

    def correlation(self) -> Floats:
        """Of all scores, in the order of their places: variable by variable."""
        root = block_diag(*map(np.linalg.cholesky, self.over_time.values()))
        shocks = np.zeros_like(root)
        for places, matrix in self.across:
            shocks[np.ix_(places, places)] = matrix
        return np.asarray(root @ shocks @ root.T)


def check_size(draws: int, periods: Sequence[int]) -> None:
    """`periods` has the length of each curve that is to be drawn."""
    if not 1 <= draws <= limits.DRAWS:
        raise refusal("draws", f"draws is {draws}; it must be from 1 to {limits.DRAWS}")
    if (most := max(periods, default=0)) > _PERIODS:
        raise refusal("span", f"{most} periods are open; name a span with at most {_PERIODS}")
    if max(draws, _LEAST_DRAWS) * sum(periods) > limits.NUMBERS_DRAWN:
        advice = "ask for fewer, or name a combiner or a shorter span"
        raise refusal("draws", f"draws would give over {limits.NUMBERS_DRAWN} numbers; {advice}")


def tie(
    results: StreamResults,
    combiner: str,
    curves: Mapping[str, Mapping[int, Point]],
    size: int,
    seed: int,
) -> Ties:
    """Tie a combiner's curves, each over time, and to each other through each period's shocks."""
    rng, size = keyed_generator(seed, results.stream, combiner, "paths"), max(size, _LEAST_DRAWS)
    ordinals = sorted({ordinal for own in curves.values() for ordinal in own})
    stored = results.densities(combiner, ordinals[0], ordinals[-1])
    densities, shocks = defaultdict(list), defaultdict(list)
    keys = ((variable, ordinal) for variable, own in curves.items() for ordinal in own)
    places, by_period = {key: place for place, key in enumerate(keys)}, []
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
    tied, over_time = {}, {variable: np.ones((1, 1)) for variable in curves}
    for variable, own in curves.items():
        points, scores = list(own.values()), np.column_stack(shocks[variable])
        if len(points) > 1:
            evidence = Evidence(results, combiner, variable, [point.period for point in points])
            over_time[variable] = evidence.correlation(points)
            scores = correlate(scores, over_time[variable])
        tied[variable] = Tied(densities[variable], scores, rng)
    return Ties(tied, over_time, by_period)


def _published(results: StreamResults, point: Point) -> Packed:
    """A period that reopens, when its outcome is withdrawn, may have only its quantiles."""
    columns = "'quantiles' AS kind, levels, quantiles AS values"
    return pack(results.select("forecasts", columns, version=point.version)[0])
