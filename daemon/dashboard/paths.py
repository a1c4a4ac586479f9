"""The Paths view: a sum, a mean or growth over several periods, and the chance of a run."""

from typing import Any

import pandas as pd

from ...config import InputError
from ..outlook import aggregates, paths
from ..outlook.choices import Statistic, Values
from ..outlook.results import StreamResults
from . import plots
from .cards import Card, chart, counted, number_format, remark, tile, with_numbers
from .curve import period_axis
from .series import ShownSeries

_DRAWN = 30  # paths
_UNSTATED = "(choose)"
_HINTS = {"above": "a value", "below": "a value", "running": "1"}


def cards(series: ShownSeries) -> list[Card]:
    """Add the answers as tiles, and return their charts, or the reason for a refusal."""
    if series.results is None:
        note = "Use the daemon's dashboard, or `densecast aggregate` and `densecast probability`."
        return [remark("A report cannot draw paths", note)]
    which: dict[str, Any] = {"combiner": series.combiner, "variable": series.variable}
    which["span"] = series.ask("over", "all that are open, or 2026, or a..b")
    statistic = series.choose("statistic", [*Statistic], Statistic.mean)
    values = series.choose("values", [_UNSTATED, *Values]) if "growth" in statistic else _UNSTATED
    typed = {key: series.ask(key, hint) for key, hint in _HINTS.items()}
    if series.latest.empty or (series.open.empty and which["span"] is None):
        note = "Paths run over periods that have a forecast, and no outcome yet."
        return [remark("No forecast is open", note)]
    try:
        bounds: dict[str, Any] = {
            key: _number(key, typed[key], float) for key in ("above", "below")
        }
        kind = None if values == _UNSTATED else values
        [row] = aggregates.aggregate(
            series.results, statistic=statistic, values=kind, **bounds, **which
        )
        tiles = [_figure(series, row)]
        found = []
        if "probability" in row:
            running = _number("running", typed["running"] or "1", int)
            [run] = aggregates.probability(series.results, running=running, **bounds, **which)
            tiles += _chances(series, row, run)
            found.append(_each_period(series, run))
        if row["n_forecast"]:
            found.insert(0, _drawn(series, series.results, f"{row['first']}..{row['last']}"))
    except InputError as error:
        return [remark("That cannot be answered", str(error))]
    series.tiles += tiles
    return found


def _number(key: str, text: str | None, kind: type) -> Any:
    try:
        return None if text is None else kind(text)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number, such as -1234.5"
        raise InputError(f"{key} is {text!r:.60}; it must be {wanted}") from None


def _span(series: ShownSeries, row: dict[str, Any]) -> str:
    return " to ".join(dict.fromkeys(series.label(row[end]) for end in ("first", "last")))


def _figure(series: ShownSeries, row: dict[str, Any]) -> dict[str, str]:
    form = number_format(row["q95"] - row["q05"])
    name = row["statistic"].replace("_", " ")
    detail = f"Median{' in percent' * ('growth' in name)}; "
    detail += f"90%: {row['q05']:{form}} to {row['q95']:{form}}\n"
    detail += f"{counted(row['n_forecast'], 'period')} forecast, {row['n_observed']:,} observed"
    return tile(f"{name.capitalize()} of {_span(series, row)}", f"{row['q50']:{form}}", detail)


def _event(run: dict[str, Any]) -> str:
    bounds = (f"{key} {run[key]:,.10g}" for key in ("above", "below") if run[key] is not None)
    return " and ".join(bounds)


def _chances(series: ShownSeries, row: dict[str, Any], run: dict[str, Any]) -> list[dict[str, str]]:
    some = "some period is" if run["running"] == 1 else f"{run['running']} periods running are"
    subjects = (f"the {row['statistic'].replace('_', ' ')} is", row), (some, run)
    return [
        tile(f"Chance that {what} {_event(run)}", _percent(own["probability"]), _span(series, own))
        for what, own in subjects
    ]


def _percent(chance: float) -> str:
    """Format a probability in whole percent, which is all that the draws support."""
    return "under 1%" if chance < 0.005 else "over 99%" if chance > 0.995 else f"{chance:.0%}"


def _each_period(series: ShownSeries, run: dict[str, Any]) -> Card:
    periods = [*run["by_period"]]
    chances = [*run["by_period"].values()]
    x, labels = [*map(plots.period_position, periods)], [*map(series.label, periods)]
    bars = plots.bars(x, chances, "chance", "series-0")
    bars |= {"hovertext": labels, "hovertemplate": "%{hovertext}: %{y:.1%}<extra></extra>"}
    axes = {"xaxis": period_axis(x, labels), "yaxis": {"tickformat": ".0%", "range": [0, 1.02]}}
    found = chart("Each period's chance", f"Of a value {_event(run)}.", [bars], True, **axes)
    return with_numbers(found, pd.DataFrame({"period": periods, "probability": chances}))


def _drawn(series: ShownSeries, results: StreamResults, span: str) -> Card:
    [row] = paths.paths(results, span, combiner=series.combiner, variable=series.variable)
    x, labels = [*map(plots.period_position, row["periods"])], [*map(series.label, row["periods"])]
    names = [f"path {n + 1}" for n in range(_DRAWN)]
    draws = pd.DataFrame(row["draws"][:_DRAWN], names, row["periods"]).T
    lines = [
        plots.line(x, draws[name], name, "series-0/0.4", 1) | {"hoverinfo": "skip"}
        for name in names
    ]
    note = f"{_DRAWN} draws from {series.combiner}. The chances above come from many more, "
    note += "and may be off by a point."
    found = chart("Paths", note, lines, True, xaxis=period_axis(x, labels), showlegend=False)
    return with_numbers(found, draws.reset_index(names="period"))
