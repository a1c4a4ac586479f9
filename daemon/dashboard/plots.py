"""The few kinds of chart that the views share, as Plotly's traces and layouts."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .cards import Card, Trace, chart, number_format, numbers, plain

COLOURS = 7  # lines that can be told apart
_DASHES = "solid", "dash", "solid", "dot", "dashdot", "longdash", "solid"
_GAP = 5  # usual steps between periods, beyond which a line breaks
_ROW = 22  # pixels
_DATES = {7: "%Y-%m", 10: "%Y-%m-%d", 20: "%Y-%m-%d %H:%M:%S"}  # by the length of a label


class Timeline:
    """An axis of periods, with blank places at both ends of each long gap."""

    def __init__(self, periods: Iterable[str]) -> None:
        places = sorted((place_of(period), period) for period in set(periods))
        steps = np.diff([place for place, _ in places])
        usual = int(np.median(steps)) if len(steps) else 1
        points = places[:1]
        for (before, _), (place, period) in pairwise(places):
            if place - before > _GAP * usual:
                points += [(before + usual, ""), (place - usual, "")]
            points.append((place, period))
        self.periods = [period for _, period in points]
        self.x: list[Any] = [place for place, _ in points]
        self.axis: dict[str, Any] = {"type": "linear", "tickformat": "d"}
        if len(places) < 8:
            self.axis |= {"tickvals": self.x}
        if places and not _is_whole(first := places[0][1]):
            self.x = np.datetime_as_string(np.array(self.x, "datetime64[s]"), "auto").tolist()
            spelling = "%YQ%q" if "Q" in first else _DATES[len(first)]
            self.axis = {"type": "date", "hoverformat": spelling}
            if len(places) < 5:
                self.axis |= {"tickvals": self.x, "tickformat": spelling}

    def spread(self, rows: pd.DataFrame, by: str, value: str) -> pd.DataFrame:
        """A row for each place on the axis, and a column for each name in `by`."""
        rows = rows.drop_duplicates(["period", by], keep="last")
        return rows.pivot(index="period", columns=by, values=value).reindex(self.periods)


def place_of(period: str) -> int:
    """A year or an integer as it is, and any other canonical period in seconds."""
    if _is_whole(period):
        return int(period)
    if "Q" in period:
        period = f"{period[:4]}-{3 * int(period[5]) - 2:02}"
    return int(np.datetime64(period.removesuffix("Z"), "s").astype(np.int64))


def line(x: Sequence[Any], y: Any, name: str, colour: str, width: float = 2, **style: Any) -> Trace:
    """A point with no neighbour gets a marker, since no line would show it."""
    trace: Trace = {"x": x, "y": numbers(y), "name": plain(name), "mode": "lines"}
    if (lone := alone(y)).any():
        marker = {"color": colour, "size": (lone * (2 * width + 3)).tolist(), "line": {"width": 0}}
        trace |= {"mode": "lines+markers", "marker": marker | {"opacity": 1}}
    return trace | {"line": {"color": colour, "width": width, **style}}


def alone(values: Any) -> np.ndarray:
    known = np.pad(np.isfinite(np.asarray(values, float)), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def lines(x: Sequence[Any], columns: pd.DataFrame) -> list[Trace]:
    """The first columns differ in colour and dash, and the rest are grey."""
    named = [
        line(x, columns[name], name, f"series-{n}", dash=_DASHES[n])
        for n, name in enumerate(columns.columns[:COLOURS])
    ]
    return crowd(x, columns.iloc[:, COLOURS:], "others") + named


def crowd(x: Sequence[Any], columns: pd.DataFrame, label: str) -> list[Trace]:
    """Thin lines that share one entry in the legend, and tell their names when pointed at."""
    return [
        line(x, columns[name], label, "muted/0.35", 1)
        | {"legendgroup": "crowd", "showlegend": n == 0, "legendrank": 2000, "meta": [plain(name)]}
        | {"hovertemplate": "%{x}: %{y}<extra>%{meta[0]}</extra>"}
        for n, name in enumerate(columns.columns)
    ]


def band(x: Sequence[Any], low: Any, high: Any, colour: str, name: str = "") -> Trace:
    """The area between two lines, broken where they are."""
    low, high = np.asarray(low, float), np.asarray(high, float)
    edges = np.flatnonzero(np.diff(np.pad(np.isfinite(low + high), 1)))
    xs, ys = [], []
    for first, past in edges.reshape(-1, 2):
        xs += [*x[first:past], *x[first:past][::-1], None]
        ys += [*low[first:past], *high[first:past][::-1], np.nan]
    trace = {"x": xs, "y": numbers(ys), "name": name, "showlegend": bool(name), "mode": "lines"}
    return trace | {
        "fill": "toself",
        "fillcolor": colour,
        "line": {"width": 0},
        "hoverinfo": "skip",
    }


def rule(level: float, across: str = "y") -> dict[str, Any]:
    """A line to compare with, from one side of the chart to the other."""
    along = "x" if across == "y" else "y"
    ends = {f"{across}0": level, f"{across}1": level, f"{along}0": 0, f"{along}1": 1}
    style = {"color": "ink/0.6", "width": 1, "dash": "dash"}
    return {"type": "line", f"{along}ref": "paper", "line": style, **ends}


def over_time(
    title: str,
    note: str,
    timeline: Timeline,
    traces: list[Trace],
    half: bool = False,
    **layout: Any,
) -> Card:
    crowded = any("legendgroup" in trace for trace in traces)
    layout = {"xaxis": timeline.axis, "hovermode": "closest" if crowded else "x unified"} | layout
    return chart(title, note, traces, half, **layout)


def intervals(title: str, note: str, rows: pd.DataFrame, **layout: Any) -> Card:
    """One row for each `name`, from the top: `middle`, with a bar from `q05` to `q95`."""
    rows = rows.assign(y=range(len(rows)))
    form = number_format(float((rows["q95"] - rows["q05"]).median()) or rows["middle"].std())
    kinds = {"agent": ("muted", "circle"), "benchmark": ("series-1", "square")}
    kinds["combiner"] = "series-0", "diamond"
    traces = []
    for role, own in rows.groupby("role"):
        colour, symbol = kinds[str(role)]
        bars = {"array": numbers(own["q95"] - own["middle"]), "color": colour, "width": 0}
        bars |= {"arrayminus": numbers(own["middle"] - own["q05"]), "symmetric": False}
        traces.append(
            {"x": numbers(own["middle"]), "y": own["y"].tolist(), "name": role, "mode": "markers"}
            | {"error_x": bars, "marker": {"color": colour, "symbol": symbol, "size": 8}}
            | {"text": [plain(name, 80) for name in own["name"]]}
            | {"customdata": numbers(own[["q05", "q95"]])}
            | {"hovertemplate": f"%{{text}}<br>{with_interval('x', form)}<extra></extra>"}
        )
    layout = {"xaxis": {"showgrid": True}, "yaxis": names_axis(rows["name"])} | layout
    height = max(90 + _ROW * len(rows), 200)
    return chart(title, note, traces, True, height=height, showlegend=len(traces) > 1, **layout)


def with_interval(value: str, form: str) -> str:
    """A template for points whose `customdata` is their 90% interval."""
    low, high = (f"%{{customdata[{n}]:{form}}}" for n in (0, 1))
    return f"%{{{value}:{form}}} (90%: {low} to {high})"


def heatmap(x: Sequence[Any], columns: pd.DataFrame, label: str, top: float) -> Trace:
    """A row for each column, with colours that are full at `top`, and at its negative."""
    signed = bool((columns < 0).any(axis=None))
    scale = ["series-1", "faint", "series-0"] if signed else ["faint", "series-0", "deep"]
    return (
        {"type": "heatmap", "x": x, "z": numbers(columns.T), "zmin": -top * signed, "zmax": top}
        | {"colorscale": [[n / 2, colour] for n, colour in enumerate(scale)], "ygap": 1}
        | {"colorbar": {"thickness": 10, "outlinewidth": 0, "lenmode": "pixels", "len": 160}}
        | {"hoverongaps": False, "hovertemplate": f"%{{y}}<br>%{{x}}<br>{label}<extra></extra>"}
    )


def names_axis(names: Iterable[str]) -> dict[str, Any]:
    """Names go by their places, so that two of them may be alike, or look like numbers."""
    labels = [plain(name, 26) for name in names]
    axis = {"tickvals": list(range(len(labels))), "ticktext": labels, "showgrid": False}
    return axis | {"range": [len(labels) - 0.5, -0.5], "tickfont": {"size": 11}, "fixedrange": True}


def clipped(*values: Any) -> dict[str, Any]:
    """An axis that shows these values, and does not stretch far beyond them for a wild agent."""
    known = np.concatenate([np.ravel(np.asarray(each, float)) for each in values])
    if not len(known := known[np.isfinite(known)]) or not (margin := 0.15 * np.ptp(known)):
        return {}
    return {"autorangeoptions": {"clipmin": known.min() - margin, "clipmax": known.max() + margin}}


def _is_whole(period: str) -> bool:
    return period.removeprefix("-").isdigit()
