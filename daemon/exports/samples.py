"""Ordering a submission's samples, so that those with one id form a path across periods."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...filters.arrays import Floats
from ...filters.paths import correlate, ranks
from ...filters.randomness import keyed_generator
from ...store import queries
from ...store.publishing import published
from ..outlook.dependence import ErrorHistory, OpenForecast
from ..outlook.results import StreamResults
from .rounds import Version, round_end

Curve = Sequence[Version]
"""One round's forecasts of one variable of a stream, in the order of their periods."""

Dependence = Callable[[Sequence[Curve]], list[Floats]]
"""A function that gives each curve's correlation matrix."""


class _PublishedResults(StreamResults):
    def _rows(self, view: str, where: str) -> str:
        return f"FROM {view}"  # as a file of any format has it


def correlations(
    folder: Path, combiner: str, curves: Sequence[Curve], zones: Mapping[str, str] = {}
) -> list[Floats]:
    """Return each curve's correlation across periods, from what was known when its round ended.

    `folder` holds the published file, and `zones` gives the streams' time zones.
    """
    places = defaultdict(list)
    for place, curve in enumerate(curves):
        places[curve[0].stream, curve[0].variable].append(place)
    found = {}
    with published.connect(folder) as connection:
        for (stream, variable), own in places.items():
            results = _PublishedResults(queries.reader(connection), stream)
            periods = {version.period for place in own for version in curves[place]}
            evidence = ErrorHistory(results, combiner, variable, periods, whole=True)
            for place in own:
                points = [
                    OpenForecast(v.period, v.horizon, v.number, v.issued_at) for v in curves[place]
                ]
                found[place] = evidence.correlation(points, round_end(curves[place][0], zones))
    return [found[place] for place in range(len(curves))]


def sample_ranks(curve: Curve, correlation: Floats, count: int) -> list[list[int]]:
    """Return the ranks of `count` samples for each forecast of a curve.

    The first's are in order.
    """
    rng = keyed_generator(str(curve[0].round), "samples")
    shocks = rng.standard_normal((len(curve), count)).T
    if count > len(curve):  # so few samples would be correlated by chance
        basis, triangle = np.linalg.qr(shocks - shocks.mean(axis=0))
        shocks = basis * np.sign(triangle.diagonal())
    scores = correlate(shocks, correlation)
    return ranks(scores[scores[:, 0].argsort()]).T.tolist()
