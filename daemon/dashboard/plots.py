"""The few kinds of chart that the views share, as Plotly's traces and layouts."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import count, pairwise
from typing import Any

import numpy as np
import pandas as pd

from .cards import Card, Trace, chart, cut, number_format, numbers, plain

COLOURS = 7  # lines that can be told apart
_DASHES = "solid", "dash", "dot", "dashdot", "longdash", "longdashdot"
_GAP = 5  # usual steps between periods, beyond which a line breaks
_QUARTER = 91.3 * 86400  # seconds
_ROW = 22  # pixels
_DATES = {7: "%Y-%m", 10: "%Y-%m-%d", 20: "%Y-%m-%d %H:%M:%S"}  # by the length of a label


class Timeline:
    """An axis of periods, with blank places at both ends of each long gap."""

    def __init__(self, periods: Iterable[str]) -> None:
        places = sorted((period_position(period), period) for period in set(periods))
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
            elif "Q" in first:  # Plotly's own ticks would be months
                quarters = (places[-1][0] - places[0][0]) / _QUARTER
                step = next((n for n in (1, 2, 4, 8, 20) if quarters <= 6 * n), 40)
                self.axis |= {"dtick": f"M{3 * step}", "tickformat": "%Y" if step > 2 else spelling}
            if "T" in first:
                self.axis |= {"title": {"text": "UTC"}}

    def spread(self, rows: pd.DataFrame, by: str, value: str) -> pd.DataFrame:
        """Pivot rows to a row for each point on the axis, and a column for each name in `by`."""
        rows = rows.drop_duplicates(["period", by], keep="last")
        return rows.pivot(index="period", columns=by, values=value).reindex(self.periods)


def period_position(period: str) -> int:
    """Return a period's position on an axis: a year or integer itself, or else epoch seconds."""
    if _is_whole(period):
        return int(period)
    if "Q" in period:
        period = f"{period[:4]}-{3 * int(period[5]) - 2:02}"
    return int(np.datetime64(period.removesuffix("Z"), "s").astype(np.int64))


def period_label(period: str, zone: str | None) -> str:
    """Return a period's label, in the stream's local time if it is shorter than a day."""
    return _local(pd.Timestamp(period), zone) if "T" in period else period


def time_label(moment: pd.Timestamp, zone: str | None) -> str:
    """Format a UTC time in the stream's zone. The end of a day is given as the bare date."""
    moment = moment.tz_localize("UTC")
    for each in (moment.tz_convert(zone or "UTC"), moment):
        if f"{each:%H%M%S}" == "235959":
            return f"{each:%Y-%m-%d}"
    return _local(moment, zone)


def _local(moment: pd.Timestamp, zone: str | None) -> str:
    seconds = ":%S" * bool(moment.second)
    return moment.tz_convert(zone or "UTC").strftime(f"%Y-%m-%d %H:%M{seconds} %Z")


def line(x: Sequence[Any], y: Any, name: str, colour: str, width: float = 2, **style: Any) -> Trace:
    """Return a line trace. A point with no neighbour gets a marker, or it would be invisible."""
    trace: Trace = {"x": x, "y": numbers(y), "name": plain(name), "mode": "lines"}
    if (lone := is_isolated(y)).any():
        marker = {"color": colour, "size": (lone * (2 * width + 3)).tolist(), "line": {"width": 0}}
        trace |= {"mode": "lines+markers", "marker": marker | {"opacity": 1}}
    return trace | {"line": {"color": colour, "width": width, **style}}


def is_isolated(values: Any) -> np.ndarray:
    """Mark the finite values that have no finite neighbour."""
    known = np.pad(np.isfinite(np.asarray(values, float)), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def lines(
    x: Sequence[Any], columns: pd.DataFrame, order: Sequence[str], width: float = 2
) -> list[Trace]:
    """Return a line for each column. The first few get `styles`, and the rest are grey."""
    names = columns.columns[:COLOURS]
    named = [
        line(x, columns[name], label, colour, width, dash=dash)
        for name, label, (colour, dash) in zip(
            names, shortened(names), styles(names, order), strict=True
        )
    ]
    return grey_lines(x, columns.iloc[:, COLOURS:], "others") + named


def styles(names: Iterable[str], order: Sequence[str], first: int = 0) -> list[tuple[str, str]]:
    """Return a colour and dash for each name. `order` fixes them, so that all charts agree.

    Names that have no place there take the colours that are left, from `first` on.
    """
    places = {name: order.index(name) if name in order else None for name in names}
    taken = {place % COLOURS for place in places.values() if place is not None}
    free = (place for place in count(first) if place not in taken)
    filled = (next(free) if place is None else place for place in places.values())
    rounds = (divmod(place, COLOURS) for place in filled)
    return [(f"series-{n}", _DASHES[(n + turn) % len(_DASHES)]) for turn, n in rounds]


def shortened(names: Iterable[str], longest: int = 40) -> list[str]:
    """Shorten long names to distinct labels, keeping the part in which similar names differ."""
    names = list(names)
    alike = defaultdict(set)
    for name in names:
        alike[cut(name, longest)].add(name)
    end = longest // 4
    labels = {}
    room = longest - 2 * end - 2
    for label, own in alike.items():
        for name in own:
            # Where it parts from the name that is most like it.
            parting = max((_shared(name, other) for other in own - {name}), default=None)
            start = max((parting or 0) - room // 2, end)
            kept = f"{name[:end]}…{name[start : start + room]}…{name[-end:]}"
            labels[name] = label if parting is None or len(name) <= longest else kept
    uses = Counter(labels.values())
    serials = {name: f" {n}" for n, name in enumerate(sorted(labels), 1)}  # as a last resort
    return [
        labels[name] if uses[labels[name]] == 1 else cut(name, longest - 4) + serials[name]
        for name in names
    ]


def _shared(one: str, other: str) -> int:
    """Return the length of two names' common prefix."""
    differences = (n for n, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differences, min(len(one), len(other)))


def grey_lines(x: Sequence[Any], columns: pd.DataFrame, label: str) -> list[Trace]:
    """Return thin lines that share one legend entry, and show their names on hover."""
    return [
        line(x, columns[name], label, "muted/0.35", 1)
        | {"legendgroup": "crowd", "showlegend": n == 0, "legendrank": 2000, "meta": [plain(name)]}
        | {"hovertemplate": "%{x}: %{y}<extra>%{meta[0]}</extra>"}
        for n, name in enumerate(columns.columns)
    ]


def band(x: Sequence[Any], low: Any, high: Any, colour: str, name: str = "") -> Trace:
    """Return the shaded area between two lines, with a gap wherever either has one."""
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


def fan(x: list[Any], rows: pd.DataFrame, name: str) -> list[Trace]:
    """Return the 90% and 50% bands, and then the median. An isolated period gets an error bar."""
    form = number_format(float((rows["q95"] - rows["q05"]).median()))
    median: Trace = line(x, rows["q50"], name, "series-0") | {"legendrank": 2}
    median["customdata"] = numbers(rows[["q05", "q95"]])
    median["hovertemplate"] = with_interval("y", form)
    if (lone := is_isolated(rows["q50"])).any():
        above = (rows["q95"] - rows["q50"]).where(lone)
        below = rows["q50"] - rows["q05"]
        median["error_y"] = {
            "array": numbers(above),
            "arrayminus": numbers(below.where(lone)),
            "symmetric": False,
            "color": "series-0/0.4",
            "thickness": 5,
            "width": 0,
        }
    return [
        band(x, rows["q05"], rows["q95"], "series-0/0.18", "90%") | {"legendrank": 4},
        band(x, rows["q25"], rows["q75"], "series-0/0.32", "50%") | {"legendrank": 3},
        median,
    ]


def bars(x: Sequence[Any], y: Any, name: str, colour: str, hatch: str = "") -> Trace:
    marker = {"color": colour, "line": {"width": 0}, "pattern": {"shape": hatch, "size": 5}}
    return {"type": "bar", "x": x, "y": numbers(y), "name": plain(name), "marker": marker}


def rule(level: float, across: str = "y") -> dict[str, Any]:
    """Return a dashed reference line across the whole chart."""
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
    """Return a chart card whose horizontal axis is a timeline."""
    crowded = any("legendgroup" in trace for trace in traces)
    layout = {"xaxis": timeline.axis, "hovermode": "closest" if crowded else "x unified"} | layout
    return chart(title, note, traces, half, **layout)


def intervals(title: str, note: str, rows: pd.DataFrame, **layout: Any) -> Card:
    """Return a chart with a row for each `name`: a point at `middle`, and a bar `q05` to `q95`."""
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
    """Return a hover template for points whose `customdata` is their 90% interval."""
    low, high = (f"%{{customdata[{n}]:{form}}}" for n in (0, 1))
    return f"%{{{value}:{form}}} (90%: {low} to {high})"


def heatmap(x: Sequence[Any], columns: pd.DataFrame, label: str, top: float) -> Trace:
    """Return a heat map with a row for each column. Its colours saturate at plus or minus `top`."""
    signed = bool((columns < 0).any(axis=None))
    scale = ["series-1", "faint", "series-0"] if signed else ["faint", "series-0", "deep"]
    return (
        {"type": "heatmap", "x": x, "z": numbers(columns.T), "zmin": -top * signed, "zmax": top}
        | {"colorscale": [[n / 2, colour] for n, colour in enumerate(scale)], "ygap": 1}
        | {"colorbar": {"thickness": 10, "outlinewidth": 0, "lenmode": "pixels", "len": 160}}
        | {"hoverongaps": False, "hovertemplate": f"%{{y}}<br>%{{x}}<br>{label}<extra></extra>"}
    )


def names_axis(names: Iterable[str]) -> dict[str, Any]:
    """Return an axis of names. Ticks are by position, so names may repeat or look like numbers."""
    labels = [plain(name) for name in shortened(names, 26)]
    axis = {"tickvals": list(range(len(labels))), "ticktext": labels, "showgrid": False}
    return axis | {"range": [len(labels) - 0.5, -0.5], "tickfont": {"size": 11}, "fixedrange": True}


def clipped(*values: Any) -> dict[str, Any]:
    """Return axis options that show these values, but do not stretch far for a wild agent."""
    known = np.concatenate([np.ravel(np.asarray(each, float)) for each in values])
    if not len(known := known[np.isfinite(known)]) or not (margin := 0.15 * np.ptp(known)):
        return {}
    return {"autorangeoptions": {"clipmin": known.min() - margin, "clipmax": known.max() + margin}}


def _is_whole(period: str) -> bool:
    return period.removeprefix("-").isdigit()
