"""Joint draws over a stream's open periods."""

from collections import defaultdict
from collections.abc import Sequence

from ...store.database import Row
from .choices import Given
from .copula import check_size, couple
from .dependence import OpenForecast
from .results import NotFoundError, StreamResults, choose
from .scenarios import Scenario, unanswered
from .spans import ordinal_of, periods_in

DEFAULT_DRAWS = 1_000

Curves = dict[str, dict[str, dict[int, OpenForecast]]]
"""The open forecasts by combiner, variable and ordinal, with the ordinals in order."""


def paths(
    results: StreamResults,
    span: str | int | None = None,
    *,
    combiner: str | None = None,
    variable: str | None = None,
    given: Given | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> list[Row]:
    """Return the open `periods`, and joint `draws` over them, for each combiner and variable.

    `Client.paths` describes the arguments.
    """
    calendar = results.known_calendar()
    stream = results.stream
    curves = open_curves(results)
    size = DEFAULT_DRAWS if draws is None else draws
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
        if scenario := Scenario(results, name, curves[name], given) if given else None:
            related = {each: curve for each, curve in own.items() if scenario.relates(each)}
            found = scenario.couple(related, size, seed) if related else {}
        else:
            found = couple(results, name, own, size, seed).variables
        for each, coupled in found.items():
            periods, horizons, _, times = map(list, zip(*own[each].values(), strict=True))
            about = {"stream": stream, "variable": each, "combiner": name, "periods": periods}
            about |= scenario.about if scenario else {}
            drawn = coupled.draw()[:size].tolist()
            rows.append(about | {"horizons": horizons, "issued_at": times, "draws": drawn})
    if not rows:
        raise unanswered(results)
    return rows


def flatten(rows: Sequence[Row]) -> tuple[list[str], list[list[object]]]:
    """Return paths as a table: the column names, and a row for each draw of each period."""
    table = [
        [row["stream"], row["variable"], row["combiner"], sample, period, value]
        for row in rows
        for sample, path in enumerate(row["draws"], 1)
        for period, value in zip(row["periods"], path, strict=True)
    ]
    return ["stream", "variable", "combiner", "sample", "period", "value"], table


def open_curves(results: StreamResults) -> Curves:
    """Return a stream's open forecasts by combiner, variable and ordinal."""
    calendar = results.known_calendar()
    curves = Curves()
    rows = results.select(
        "open_forecasts", f"combiner, variable, {', '.join(OpenForecast._fields)}"
    )
    keyed = (
        (combiner, variable, ordinal_of(calendar, point[0]), OpenForecast(*point))
        for combiner, variable, *point in (row.values() for row in rows)
    )
    for combiner, variable, ordinal, point in sorted(keyed):
        curves.setdefault(combiner, {}).setdefault(variable, {})[ordinal] = point
    return curves
