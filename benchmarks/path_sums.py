"""How well the paths forecast sums, in a backtest's folder, beside other ways of tying periods.

    python benchmarks/path_sums.py FOLDER PERIODS

Each curve of so many periods that `auto` issued at one time is tied with what was known by then.
Backcasts are left out.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from densecast.daemon.outlook.dependence import ErrorHistory, OpenForecast
from densecast.daemon.outlook.results import StreamResults
from densecast.filters import Quantiles, Samples
from densecast.filters.paths import correlate, error_correlation, ranks
from densecast.store import queries
from densecast.store.publishing import published

DRAWS = 1_000
ISSUED = """
    SELECT period, horizon, version, issued_at, levels, quantiles, value
    FROM forecasts JOIN observations USING (stream, variable, period, period_start)
    WHERE stream = ? AND combiner = 'auto' AND cause = 'forecast' AND horizon >= 0
    ORDER BY period_start
"""


def sums(results: StreamResults, length: int) -> Iterator[tuple[str, Samples, float]]:
    """For each curve and each way of tying it: the sum's forecast, and its outcome."""
    rng, curves = np.random.default_rng(0), defaultdict(list)
    for row in results.database.execute(ISSUED, results.stream):
        curves[row[3]].append(row)
    if not curves:
        return
    periods = {row[0] for curve in curves.values() for row in curve}
    evidence = ErrorHistory(results, "auto", "value", periods, whole=True)
    walk = error_correlation(np.arange(length) + 1, np.zeros(length), np.empty((0, length)))
    levels = (np.arange(DRAWS) + 0.5) / DRAWS
    for time, curve in curves.items():
        if len(curve) != length:
            continue
        shocks = rng.standard_normal((DRAWS, length))
        values = np.column_stack([Quantiles(*row[4:6]).quantile(levels) for row in curve])
        learned = evidence.correlation([OpenForecast(*row[:4]) for row in curve], time)
        for way, scores in {
            "paths": correlate(shocks, learned),
            "independent": shocks,
            "random walk": correlate(shocks, walk),
            "by rank": shocks[:, [0] * length],
        }.items():
            drawn = np.take_along_axis(values, ranks(scores), axis=0).sum(axis=1)
            yield way, Samples(drawn), sum(row[6] for row in curve)


def main(folder: Path, length: int) -> None:
    scores = defaultdict(list)
    with published.connect(folder) as connection:
        for (stream,) in connection.sql("SELECT DISTINCT stream FROM forecasts").fetchall():
            results = StreamResults(queries.reader(connection), stream)
            for way, forecast, outcome in sums(results, length):
                low, high = forecast.quantile([0.05, 0.95])
                scores[way].append((low <= outcome <= high, forecast.crps(outcome)))
    for way, own in scores.items():
        coverage, crps = np.mean(own, axis=0)
        print(f"{way:12} {len(own)} sums, {coverage:.1%} in the 90% interval, CRPS {crps:.1f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
