"""How one period's forecast has moved, and why: its track, each move's causes, and the news."""

from collections import defaultdict
from typing import Any

import pandas as pd

from ...store.database import Row
from ...store.queries import has_view
from ..outlook.news import summed_part
from . import plots
from .cards import Card, Column, Trace, chart, counted, number_format, plain, table, with_numbers
from .series import ShownSeries

_VERSIONS = 500  # the newest are drawn
_LISTED = 12  # rows of news
_TICKS = 3
_HATCHES = "", "/", ".", "x", "-", "|"
_CAUSES = {"forecast": "circle", "observation": "square", "refit": "diamond"}
_NEWS = "version, agent, kind, source, source_period, expected, actual, change, weight, issued_at"
_COLUMNS = {
    "name": Column("Source", "name"),
    "change": Column("Moved the mean by", "change"),
    "kind": Column("Kind"),
    "source_period": Column("Of period"),
    "expected": Column("From", "number", "What a release was expected to be, or the value before"),
    "actual": Column("To", "number", "The value released, or the value after"),
    "when": Column("When"),
}


def cards(series: ShownSeries, period: str, versions: pd.DataFrame) -> list[Card]:
    """Return the chart of a period's `versions` and its news, or nothing if there is only one."""
    if len(versions) < 2:
        return []
    versions = versions.tail(_VERSIONS)
    parts = _parts(series, period, set(versions["version"].iloc[1:]))
    track = _track(series, period, versions, parts)
    if not parts:
        return [track]
    newest = sorted(parts, key=lambda part: (-part["version"], -abs(part["change"])))[:_LISTED]
    note = (
        f"The newest {len(newest)} of {counted(len(parts), 'cause')} for {series.label(period)}. "
    )
    note += "The command densecast explain sums them between any two times."
    rows = [part | {"when": series.time(part["issued_at"])} for part in newest]
    return [track, table("Latest news", note, _COLUMNS, rows)]


def _parts(series: ShownSeries, period: str, versions: set[int]) -> list[Row]:
    """Return the causes of each version's move. A release that several agents read is one cause."""
    if not has_view(series.read, "news"):
        return []
    news = series.all_rows("news", _NEWS, period=period, combiner=series.combiner)
    alike: dict[tuple[Any, ...], list[Any]] = defaultdict(list)
    for row in news.astype(object).where(news.notna(), None).to_dict("records"):
        if row["version"] in versions:
            alike[row["version"], row["kind"], row["source"], row["source_period"]].append(row)
    parts = (
        summed_part(rows) | {"version": version, "name": source or kind}
        for (version, kind, source, _), rows in alike.items()
    )
    return [part for part in parts if part["change"]]


def _track(series: ShownSeries, period: str, versions: pd.DataFrame, parts: list[Row]) -> Card:
    """Return the chart of versions over their causes. They are evenly spaced, as times may tie."""
    x = list(range(len(versions)))
    times = [*map(series.time, versions["issued_at"])]
    *bands, median = plots.fan(x, versions, "median")
    symbols = [_CAUSES.get(cause, "circle") for cause in versions["cause"]]
    median |= {"mode": "lines+markers", "marker": {"size": 8 if len(x) < 60 else 4}}
    median["marker"] |= {"symbol": symbols, "color": "series-0"}
    median["text"] = [
        f"{time}, horizon {horizon}, on a new {plain(cause)}"
        for time, horizon, cause in zip(times, versions["horizon"], versions["cause"], strict=True)
    ]
    median["hovertemplate"] = f"%{{text}}<br>{median['hovertemplate']}<extra></extra>"
    traces = [*bands, median]
    ends = [-0.5, len(x) - 0.5]
    if (outcome := series.outcomes.get(period)) is not None:
        traces.append(plots.line(ends, [outcome] * 2, "outcome", "ink", 1, dash="dash"))
    firsts = [n for n in x if not n or times[n] != times[n - 1]]
    ticks = firsts[:: -(-len(firsts) // _TICKS)]
    labels = [times[n].replace(" ", "<br>", 1) for n in ticks]
    xaxis = {"tickvals": ticks, "ticktext": labels, "tickfont": {"size": 11}, "range": ends}
    note = f"{counted(len(x), 'version')}, in the order of issue. "
    note += "A circle follows agents' forecasts, a square an outcome, and a diamond a refit."
    layout: dict[str, Any] = {"xaxis": xaxis}
    if parts:
        note += " The bars say what moved each version's mean, and add up to its move."
        traces += _bars(series, versions["version"].tolist(), times, parts)
        layout |= {"barmode": "relative", "height": 460, "xaxis": xaxis | {"anchor": "y2"}}
        layout |= {"yaxis": {"domain": [0.42, 1]}, "yaxis2": {"domain": [0, 0.36]}}
    found = chart(f"How the forecast for {series.label(period)} has moved", note, traces, **layout)
    return with_numbers(found, versions.drop(columns="combiner")) | {"key": "moves"}


def _bars(
    series: ShownSeries, versions: list[int], times: list[str], parts: list[Row]
) -> list[Trace]:
    """Return a bar trace for each of the largest sources of news, and one for all the others."""
    changes = pd.DataFrame(parts).pivot_table("change", "version", "name", "sum").reindex(versions)
    changes = changes[changes.abs().sum().sort_values(ascending=False, kind="stable").index]
    named = changes.iloc[:, : plots.COLOURS - 1]
    rest = changes.iloc[:, plots.COLOURS - 1 :]
    form = number_format(float(changes.abs().max().max()))
    styles = plots.styles(named.columns, series.names, first=1)
    colours = [colour for colour, _ in styles]
    bars = [*zip(plots.shortened(named.columns), named.T.to_numpy(), colours, strict=True)]
    if rest.shape[1]:
        bars.append(("others", rest.sum(axis=1, min_count=1).to_numpy(), "muted/0.5"))
    # A stream may have more agents than there are colours, so a colour that recurs is hatched.
    hatches = [_HATCHES[colours[:n].count(colour)] for n, colour in enumerate(colours)] + [""]
    return [
        plots.bars(list(range(len(times))), heights, name, colour, hatch)
        | {"yaxis": "y2", "hovertext": times, "meta": [plain(name)], "width": 0.6}
        | {"hovertemplate": f"%{{hovertext}}<br>%{{meta[0]}}: %{{y:+{form}}}<extra></extra>"}
        for (name, heights, colour), hatch in zip(bars, hatches, strict=False)
    ]
