"""Sums, means, growth and runs over a span, whose periods are either observed or drawn."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from functools import reduce
from math import fsum, inf
from typing import NamedTuple, TypeVar

import numpy as np

from ...config import limits
from ...config.calendars import Calendar
from ...config.names import VALUE
from ...filters import Density
from ...filters.evaluation import probability as chance
from ...filters.paths import ranks
from ...filters.paths.summaries import Column, growth, has_run, levels_from, log_change
from ...store.database import Row
from .choices import Given, Statistic, Values
from .copula import CoupledCurve, check_size, couple
from .dependence import OpenForecast
from .paths import open_curves
from .results import StreamResults, choose, refusal
from .scenarios import Scenario, unanswered
from .spans import ordinal_of, periods_in

_DRAWS = 20_000
_SUMMARY = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_GROWTHS = Statistic.growth, Statistic.average_growth
_IMPOSSIBLE = 0.01  # the share of a period's draws that may leave a level of 0 or less
_NAMED = 5  # missing periods

Choice = TypeVar("Choice", bound=StrEnum)


class _Series(NamedTuple):
    """One variable's outcomes and one combiner's open forecasts of it, by ordinal."""

    combiner: str | None
    variable: str
    observed: dict[int, float]
    open: dict[int, OpenForecast]
    scenario: Scenario | None = None


def aggregate(
    results: StreamResults,
    span: str | int | None = None,
    statistic: str = "mean",
    *,
    values: str | None = None,
    above: float | None = None,
    below: float | None = None,
    quantiles: Sequence[float] = (),
    combiner: str | None = None,
    variable: str | None = None,
    given: Given | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> list[Row]:
    """Return the distribution of a statistic over a span, for each combiner and variable.

    `Client.aggregate` describes the arguments.
    """
    calendar = results.known_calendar()
    wanted = _choice("statistic", statistic, Statistic)
    kind = _kind_of_values(wanted, values, calendar)
    low, high = _bounds(above, below)
    if not all(0 < level < 1 for level in quantiles):
        raise refusal("quantiles", "quantiles must each be between 0 and 1")
    rows = []
    for series in _each_series(results, combiner, variable, given):
        own = _span(results, series, span)
        size = len(own) if wanted == Statistic.average_growth else 1  # of what growth compares
        earlier = size - (kind != Values.level) if kind else 0
        needed = [*(calendar.shift(own[0], n) for n in range(-earlier, 0)), *own]
        coupled = _coupled(results, series, needed, draws, seed)
        drawn = iter(coupled.draw().T if coupled else ())
        densities = coupled.densities if coupled else []
        columns = [series.observed[n] if n in series.observed else next(drawn) for n in needed]
        if kind:
            outcome = _growth(dict(zip(needed, columns, strict=True)), size, kind, calendar)
        else:
            fold = {Statistic.min: np.minimum, Statistic.max: np.maximum}.get(wanted, np.add)
            outcome = reduce(fold, columns) / (len(own) if wanted == Statistic.mean else 1)
        outcome = np.atleast_1d(outcome).clip(-limits.MAGNITUDE, limits.MAGNITUDE)
        known = [series.observed[n] for n in own if n in series.observed]
        row = _about(results, series, own) | {"statistic": wanted.value}
        row |= _moments(outcome, wanted, known, densities)
        row |= zip(_SUMMARY, np.quantile(outcome, [*_SUMMARY.values()]).tolist(), strict=True)
        if len(quantiles):
            row |= {"levels": [*quantiles], "quantiles": np.quantile(outcome, quantiles).tolist()}
        if (above, below) != (None, None):
            row["probability"] = float(np.mean((low < outcome) & (outcome < high)))
        rows.append(row)
    return rows


def probability(
    results: StreamResults,
    span: str | int | None = None,
    *,
    above: float | None = None,
    below: float | None = None,
    running: int = 1,
    combiner: str | None = None,
    variable: str | None = None,
    given: Given | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> list[Row]:
    """Return the chance of a run of values within bounds, for each combiner and variable.

    With no span, a run may begin among the last outcomes, but it must reach an open period.
    `Client.probability` describes the arguments.
    """
    calendar = results.known_calendar()
    low, high = _bounds(above, below)
    if above is None and below is None:
        raise refusal("above", "give a value that the outcome is to be above or below, or both")
    if running < 1:
        raise refusal("running", f"running is {running}; it must be at least 1")
    rows = []
    for series in _each_series(results, combiner, variable, given):
        own = _span(results, series, span)
        for _ in range(min(running - 1, len(series.observed)) if span is None else 0):
            if (previous := calendar.shift(own[0], -1)) in series.observed:
                own.insert(0, previous)
        if running > len(own):
            ends = f"{calendar.label(own[0])}..{calendar.label(own[-1])}"
            raise refusal("running", f"running is {running}, but {ends} has {len(own)} period(s)")
        chances: dict[int, float] = {}
        events: dict[int, Column] = {}
        for ordinal in (n for n in own if n in series.observed):
            events[ordinal] = chances[ordinal] = low < series.observed[ordinal] < high
        if coupled := _coupled(results, series, own, draws, seed):
            # Evenly spaced levels give each period its exact chance, with no need of its values.
            levels = ((ranks(coupled.scores) + 0.5) / len(coupled.scores)).T
            ahead = (n for n in own if n not in series.observed)
            for ordinal, density, level in zip(ahead, coupled.densities, levels, strict=True):
                start = 1 - chance(density, low)
                chances[ordinal] = chance(density, low, high)
                events[ordinal] = (start < level) & (level < start + chances[ordinal])
        found = has_run([events[n] for n in own], running)
        row = _about(results, series, own) | {"above": above, "below": below, "running": running}
        each = {calendar.label(n): float(chances[n]) for n in own}
        rows.append(row | {"probability": float(np.mean(found)), "by_period": each})
    return rows


def _each_series(
    results: StreamResults, combiner: str | None, variable: str | None, given: Given | None
) -> Iterator[_Series]:
    """Yield each combiner and variable asked for, except those that a scenario cannot inform."""
    calendar = results.known_calendar()
    curves = open_curves(results)
    published = results.select("latest_forecasts", "combiner, variable", "ORDER BY ALL")
    outcomes = results.select("observations", "variable, period, value", variable=variable)
    variables = sorted({row["variable"] for row in (*published, *outcomes)}) or [VALUE]
    combiners = choose("combiner", combiner, (row["combiner"] for row in published), results.stream)
    scenarios = {
        name: Scenario(results, name, curves[name], given)
        for name in combiners
        if given and name in curves
    }
    answered = False
    for name in choose("variable", variable, variables, results.stream):
        own = (row for row in outcomes if row["variable"] == name)
        observed = {ordinal_of(calendar, row["period"]): row["value"] for row in own}
        for each in combiners:
            scenario = scenarios.get(each)
            if not given or (scenario and scenario.relates(name)):
                answered = True
                yield _Series(each, name, observed, curves.get(each, {}).get(name, {}), scenario)
        if not combiners and not given:
            yield _Series(None, name, observed, {})
    if given and not answered:
        raise unanswered(results)


def _span(results: StreamResults, series: _Series, span: str | int | None) -> list[int]:
    """Return a span's ordinals, by default the unbroken run of open periods after the outcomes."""
    calendar = results.known_calendar()
    if span is not None:
        return periods_in(span, calendar, results.zone)
    last = max(series.observed.keys() - calendar.strays, default=-inf)
    if not (own := [n for n in series.open if n > last][:1]):
        raise refusal("span", f"no forecast of {_name(results, series)} is open; name a span")
    while (following := calendar.shift(own[-1], 1)) in series.open and following > own[-1]:
        own.append(following)
    return own


def _coupled(
    results: StreamResults, series: _Series, needed: Sequence[int], draws: int | None, seed: int
) -> CoupledCurve | None:
    """Couple the forecasts of the `needed` periods that have no outcome, or return None if none."""
    ahead = [ordinal for ordinal in needed if ordinal not in series.observed]
    if missing := [results.known_calendar().label(n) for n in ahead if n not in series.open]:
        more = f" and {len(missing) - _NAMED} more" * (len(missing) > _NAMED)
        by = f" by {series.combiner}" * bool(series.combiner)
        lack = f"{_name(results, series)} has no outcome, and no forecast{by}"
        raise refusal("span", f"{lack}, for {', '.join(missing[:_NAMED])}{more}")
    drawn = series.scenario.periods([series.variable]) if series.scenario else len(ahead)
    size = min(_DRAWS, limits.NUMBERS_DRAWN // max(drawn, 1)) if draws is None else draws
    check_size(size, [len(ahead)])
    if not ahead or series.combiner is None:
        return None
    curve = {series.variable: {ordinal: series.open[ordinal] for ordinal in ahead}}
    if series.scenario:
        return series.scenario.couple(curve, size, seed)[series.variable]
    return couple(results, series.combiner, curve, size, seed).variables[series.variable]


def _growth(columns: dict[int, Column], size: int, kind: Values, calendar: Calendar) -> Column:
    """Return each draw's percent growth in the mean level of the last `size` periods."""
    unit = 1.0 if kind in (Values.fraction, Values.log) else 0.01
    is_log = kind in (Values.log, Values.log_percent, Values.log_annualised)
    least = 0 if kind == Values.level else -inf if is_log else -1 / unit
    for ordinal, column in columns.items():
        if np.mean(column <= least) > _IMPOSSIBLE:
            fault = f"{calendar.label(ordinal)} is, or may well be, {least:g} or less"
            raise refusal("values", f"{fault}, which a value that is '{kind}' cannot be")
    if kind == Values.level:
        return growth(columns.values(), size, len(columns))
    share = calendar.months / 12 if kind.endswith("annualised") else 1
    changes = (share * log_change(column, unit, is_log) for column in columns.values())
    return growth(levels_from(changes), size, len(columns) + 1)


def _moments(
    outcome: Column, statistic: Statistic, known: Sequence[float], densities: Sequence[Density]
) -> Row:
    """Return the statistic's mean and sd, or None for a moment that some period lacks.

    The mean of a sum or a mean is exact, rather than taken from the draws.
    """
    means, variances = zip(*(each.moments() for each in densities), (0.0, 0.0), strict=True)
    if None in means:
        return {"mean": None, "sd": None}
    mean = float(outcome.mean())
    if statistic in (Statistic.sum, Statistic.mean):
        count = len(known) + len(densities) if statistic == Statistic.mean else 1
        mean = fsum([*known, *filter(None, means)]) / count
    return {"mean": mean, "sd": None if None in variances else float(outcome.std())}


def _about(results: StreamResults, series: _Series, own: Sequence[int]) -> Row:
    """Return the columns that say what a row of the answer is about."""
    observed = sum(n in series.observed for n in own)
    label = results.known_calendar().label
    return {
        "stream": results.stream,
        "variable": series.variable,
        "combiner": series.combiner,
        "first": label(own[0]),
        "last": label(own[-1]),
        "n_observed": observed,
        "n_forecast": len(own) - observed,
    } | (series.scenario.about if series.scenario else {})


def _name(results: StreamResults, series: _Series) -> str:
    return repr(results.stream) + f" ({series.variable})" * (series.variable != VALUE)


def _kind_of_values(statistic: Statistic, values: str | None, calendar: Calendar) -> Values | None:
    """Validate `values`, which growth needs and other statistics refuse.

    No default would be safe: annualised rates taken as quarterly give four times the growth.
    """
    if statistic not in _GROWTHS:
        if values is not None:
            raise refusal("values", f"values is for {' and '.join(_GROWTHS)}, not {statistic}")
        return None
    if values is None:
        raise refusal("values", f"growth must be told what the values are: {', '.join(Values)}")
    kind = _choice("values", values, Values)
    if kind.endswith("annualised") and not calendar.months:
        raise refusal("values", f"values is {kind}, but the stream's periods are not whole months")
    return kind


def _choice(field: str, given: str, choices: type[Choice]) -> Choice:
    try:
        return choices(given)
    except ValueError:
        message = f"{field} is {given!r:.60}; it must be one of {', '.join(choices)}"
        raise refusal(field, message) from None


def _bounds(above: float | None, below: float | None) -> tuple[float, float]:
    for field, bound in (("above", above), ("below", below)):
        if bound is not None and not abs(float(bound)) <= limits.MAGNITUDE:
            raise refusal(field, f"{field} is {bound}; it must be a finite number")
    low = -inf if above is None else above
    high = inf if below is None else below
    if low >= high:
        raise refusal("above", f"no outcome is above {low:g} and below {high:g}")
    return low, high
