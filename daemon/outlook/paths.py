"""Joint draws over a stream's open periods."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...config import limits
from ...config.packing import Packed, pack
from ...filters import Density
from ...filters.arrays import Floats
from ...filters.joint.correlation import Correlation
from ...filters.paths import correlate, draw_paths
from ...filters.randomness import keyed_generator
from ...store.database import Row
from ..engine.methods.densities import assemble, marginal
from .dependence import Evidence, Point
from .results import NotFoundError, StreamResults, choose, refusal
from .spans import ordinal_of, periods_in

DEFAULT_DRAWS = 1_000
_PERIODS = 1_000  # that are drawn together
_LEAST_DRAWS = 500  # which are made however few are asked for, as `draw_paths` needs them

Curves = dict[str, dict[str, dict[int, Point]]]
"""The open forecasts by combiner, variable and ordinal, with the ordinals in order."""


class Tied(NamedTuple):
    """One variable's forecasts of some periods, and the normal scores that tie them."""

    densities: list[Density]
    scores: Floats  # (draws, periods)
    rng: np.random.Generator

    def draw(self) -> Floats:
        return draw_paths(self.densities, self.scores, self.rng)


def paths(
    results: StreamResults,
    span: str | int | None = None,
    *,
    combiner: str | None = None,
    variable: str | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> list[Row]:
    """A row for each combiner and variable: its open `periods`, and `draws` over them."""
    calendar, stream = results.known_calendar(), results.stream
    curves, size = open_curves(results), DEFAULT_DRAWS if draws is None else draws
    within = None if span is None else set(periods_in(span, calendar, results.zone))
    chosen: Curves = defaultdict(dict)
    for name in choose("combiner", combiner, curves, stream) if curves else ():
        for each in choose("variable", variable, curves[name], stream):
            kept = {n: p for n, p in curves[name][each].items() if within is None or n in within}
            if kept:
                chosen[name][each] = kept
    if not chosen:
        raise NotFoundError(f"no forecast of {stream!r}{f' in {span}' * bool(within)} is open")
    check_size(size, [len(points) for own in chosen.values() for points in own.values()])
    rows = []
    for name, own in chosen.items():
        for each, tied in tie(results, name, own, size, seed).items():
            periods, horizons, _, times = map(list, zip(*own[each].values(), strict=True))
            about = {"stream": stream, "variable": each, "combiner": name, "periods": periods}
            drawn = tied.draw()[:size].tolist()
            rows.append(about | {"horizons": horizons, "issued_at": times, "draws": drawn})
    return rows


def flatten(rows: Sequence[Row]) -> tuple[list[str], list[list[object]]]:
    """The names of the columns, and a row for each draw of each period."""
    table = [
        [row["stream"], row["variable"], row["combiner"], sample, period, value]
        for row in rows
        for sample, path in enumerate(row["draws"], 1)
        for period, value in zip(row["periods"], path, strict=True)
    ]
    return ["stream", "variable", "combiner", "sample", "period", "value"], table


def open_curves(results: StreamResults) -> Curves:
    calendar, curves = results.known_calendar(), Curves()
    rows = results.select("open_forecasts", f"combiner, variable, {', '.join(Point._fields)}")
    keyed = (
        (combiner, variable, ordinal_of(calendar, point[0]), Point(*point))
        for combiner, variable, *point in (row.values() for row in rows)
    )
    for combiner, variable, ordinal, point in sorted(keyed):
        curves.setdefault(combiner, {}).setdefault(variable, {})[ordinal] = point
    return curves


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
) -> dict[str, Tied]:
    """Tie a combiner's curves, each over time, and to each other through each period's shocks."""
    rng, size = keyed_generator(seed, results.stream, combiner, "paths"), max(size, _LEAST_DRAWS)
    ordinals = sorted({ordinal for own in curves.values() for ordinal in own})
    stored = results.densities(combiner, ordinals[0], ordinals[-1])
    densities, shocks = defaultdict(list), defaultdict(list)
    for ordinal in ordinals:
        said = {
            variable: stored.get((ordinal, own[ordinal].horizon, variable))
            or _published(results, own[ordinal])
            for variable, own in sorted(curves.items())
            if ordinal in own
        }
        across = assemble(said).correlation() if len(said) > 1 else np.ones((1, 1))
        for variable, column in zip(said, Correlation(across).draw(size, rng).T, strict=True):
            densities[variable].append(marginal(*said[variable], variable))
            shocks[variable].append(column)
    tied = {}
    for variable, own in curves.items():
        points, scores = list(own.values()), np.column_stack(shocks[variable])
        if len(points) > 1:
            evidence = Evidence(results, combiner, variable, [point.period for point in points])
            scores = correlate(scores, evidence.correlation(points))
        tied[variable] = Tied(densities[variable], scores, rng)
    return tied


def _published(results: StreamResults, point: Point) -> Packed:
    """A period that reopens, when its outcome is withdrawn, may have only its quantiles."""
    columns = "'quantiles' AS kind, levels, quantiles AS values"
    return pack(results.select("forecasts", columns, version=point.version)[0])
