"""The Weights view: a combiner's weights on the agents, and on its own members."""

import pandas as pd

from . import plots
from .cards import Card, chart, remark
from .plots import Timeline
from .series import ShownSeries

_BANDED = 4  # agents whose intervals can be drawn together


def cards(series: ShownSeries) -> list[Card]:
    chosen = {"horizon": series.horizon, "combiner": series.combiner}
    rows = series.rows("weights", "agent, mean, q05, q95", **chosen)
    if rows.empty:
        return [remark("There are no weights yet", "They come with the combiner's forecasts.")]
    first, last = (pick(rows["period"], key=plots.period_position) for pick in (min, max))
    timeline = Timeline(
        series.periods[series.periods.index(first) : series.periods.index(last) + 1]
    )
    period = next((p for p in series.current["period"][:1] if p in set(rows["period"])), last)
    newest = rows[rows["period"] == period].sort_values("mean", ascending=False)
    newest = newest.assign(name=newest["agent"], role="agent", middle=newest["mean"])
    note = "With 90% intervals." if (newest["q95"] > newest["q05"]).any() else ""
    axis = {"showgrid": True, "rangemode": "tozero"}
    found = [
        _history(timeline, rows, series),
        plots.intervals(f"Weights for {series.label(period)}", note, newest, xaxis=axis)
        | {"key": "newest"},
    ]
    if len(members := series.rows("members", "member, share", **chosen)):
        found.append(_members(timeline, members, series.combiner))
    return found


def _history(timeline: Timeline, rows: pd.DataFrame, series: ShownSeries) -> Card:
    """Return the chart of weights over time: lines for a few agents, or a heat map for many."""
    title = "Weights over time"
    note = f"What {series.combiner} gave each agent in each period's forecast."
    means, lows, highs = (timeline.spread(rows, "agent", each) for each in ("mean", "q05", "q95"))
    if means.shape[1] > plots.COLOURS:
        return _map(title, f"{note} A blank is an absence.", timeline, means, "weight")
    bands = []
    if means.shape[1] <= _BANDED and (highs > lows).any(axis=None):
        note += " Shades are 90% intervals."
        styles = plots.styles(means.columns, series.names)
        bands = [
            plots.band(timeline.x, lows[agent], highs[agent], f"{colour}/0.12")
            for agent, (colour, _) in zip(means, styles, strict=True)
        ]
    traces = bands + plots.lines(timeline.x, means, series.names)
    yaxis = {"hoverformat": ".3f", "rangemode": "tozero"}
    return plots.over_time(title, note, timeline, traces, yaxis=yaxis, showlegend=True)


def _members(timeline: Timeline, rows: pd.DataFrame, combiner: str) -> Card:
    note = f"{combiner} blends several ways of combining. These are their shares."
    shares = timeline.spread(rows, "member", "share")
    return _map(f"What {combiner} leans on", note, timeline, shares, "share") | {"half": True}


def _map(title: str, note: str, timeline: Timeline, values: pd.DataFrame, noun: str) -> Card:
    """Return a heat map, heaviest row first, whose colour range ignores the most extreme 1%."""
    values = values[values.abs().sum().sort_values(ascending=False, kind="stable").index]
    top = float(pd.Series(values.abs().to_numpy().ravel()).quantile(0.99)) or 1.0
    trace = plots.heatmap(timeline.x, values, f"{noun} %{{z:.3f}}", top)
    height = max(60 + 16 * values.shape[1], 240)
    yaxis = plots.names_axis(values.columns)
    return chart(title, note, [trace], height=height, xaxis=timeline.axis, yaxis=yaxis)
