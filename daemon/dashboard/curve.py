"""The open curve: a fan of several bands over the periods that still wait for their outcomes."""

import re
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from . import plots
from .cards import Card, Trace, chart, number_format, numbers, with_numbers
from .plots import period_position
from .series import ShownSeries

_BANDS = 95, 90, 80, 50  # percent
_CONTEXT = 6, 48  # the fewest and the most outcomes before the fan
_LABELLED = 4  # open periods, up to which each median is written out
_LONGEST = 1000  # open periods


def card(series: ShownSeries) -> Card:
    """Return the fan chart of the open periods, after the most recent outcomes."""
    rows = series.open.head(_LONGEST)
    periods = rows["period"].tolist()
    before = series.outcomes[
        [period_position(p) < period_position(periods[0]) for p in series.outcomes.index]
    ]
    before = before.tail(int(np.clip(len(rows), *_CONTEXT)))
    labels = [series.label(p) for p in periods]
    past = [series.label(p) for p in before.index]
    x = [*map(period_position, periods)]
    past_x = [*map(period_position, before.index)]
    quantiles = quantile_table(rows)
    form = number_format(float((rows["q95"] - rows["q05"]).median()))
    median = plots.line(x, rows["q50"], "median", "series-0")
    median |= {"mode": "lines+markers", "marker": {"color": "series-0", "size": 6}}
    median["customdata"] = numbers(rows[["q05", "q95"]])
    median["legendrank"] = 2
    median["hovertext"] = [
        f"{label}, horizon {horizon}, issued {series.time(issued)}"
        for label, horizon, issued in zip(labels, rows["horizon"], rows["issued_at"], strict=True)
    ]
    median["hovertemplate"] = f"%{{hovertext}}<br>{plots.with_interval('y', form)}<extra></extra>"
    if len(rows) <= _LABELLED:
        median |= {"mode": "lines+markers+text", "texttemplate": f"%{{y:{form}}}"}
        median |= {"textposition": "top center", "textfont": {"color": "ink"}, "cliponaxis": False}
    traces = [*_bands(x, past_x, quantiles), median]
    if past:
        outcome = plots.line(past_x, before, "outcome", "ink", 1.5)
        outcome |= {"mode": "lines+markers", "marker": {"color": "ink", "size": 5}, "text": past}
        outcome |= {"legendrank": 1, "hovertemplate": "%{text}: %{y:,.10~g}<extra></extra>"}
        traces.append(outcome)
    span = " to ".join(dict.fromkeys([labels[0], labels[-1]]))
    note = f"The median and central intervals by {series.combiner}, as of "
    note += f"{series.time(rows['issued_at'].max())}."
    if len(series.open) > len(rows):
        note += f" These are the first {len(rows):,} of {len(series.open):,} open periods."
    xaxis = period_axis([*past_x, *x], [*past, *labels])
    found = chart(f"The forecast for {span}", note, traces, xaxis=xaxis, height=360)
    about = rows[["period", "horizon", "issued_at"]].assign(label=labels)
    return with_numbers(found, about.join(quantiles)) | {"key": "curve"}


def quantile_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the median and the ends of each band that `levels` allows, as `q05` and so on."""
    table = rows[["q05", "q25", "q50", "q75", "q95"]].copy()
    published = [
        dict(zip(np.round(levels, 6), quantiles, strict=True))
        for levels, quantiles in zip(rows["levels"], rows["quantiles"], strict=True)
    ]
    for ends in map(_ends, _BANDS):
        if all(level in each for each in published for level in ends.values()):
            for name in ends.keys() - set(table):
                table[name] = [each[ends[name]] for each in published]
    return table[sorted(table, key=lambda name: float(str(name)[1:]))]


def period_axis(x: list[int], labels: list[str]) -> dict[str, Any]:
    """Return an axis with ticks at some of the periods. Hours show a date only where it changes."""
    chosen = list(range(len(x)))
    if " " not in labels[0]:
        chosen = chosen[:: -len(x) // (8 if len(labels[0]) < 8 else 5)][::-1]  # with the last
        text = [re.sub(r"^(\d{4})-(..-..)$", r"\2<br>\1", labels[n]) for n in chosen]  # narrower
        return {"tickvals": [x[n] for n in chosen], "ticktext": text}
    step = -(-len(x) // 6)
    step = next((each for each in (1, 2, 3, 6, 12, 24) if each >= step), step)
    midnight = next((n for n, label in enumerate(labels) if " 00:00" in label), 0)
    chosen = chosen[midnight % step :: step]
    text = []
    for day, own in groupby((labels[n].split() for n in chosen), key=lambda parts: parts[0]):
        first, *rest = (parts[1] for parts in own)
        text += [f"{first}<br>{day}", *rest]
    zones = " and ".join(dict.fromkeys(label.split()[2] for label in labels))
    return {"tickvals": [x[n] for n in chosen], "ticktext": text, "title": {"text": zones}}


def _ends(percent: int) -> dict[str, float]:
    """Return the levels of a central interval's two ends, keyed by names such as `q05`."""
    return {f"q{x:02g}": round(x / 100, 6) for x in (50 - percent / 2, 50 + percent / 2)}


def _bands(x: list[int], past_x: list[int], quantiles: pd.DataFrame) -> list[Trace]:
    """Return the fan's bands, the widest first. A single period's are drawn as boxes."""
    edges: list[float] = [*x]
    if len(x) == 1:
        half = 0.3 * (x[0] - past_x[-1] if past_x else 1)
        edges, quantiles = [x[0] - half, x[0] + half], quantiles.iloc[[0, 0]]
    return [
        plots.band(edges, quantiles[min(ends)], quantiles[max(ends)], f"shade-{n}", f"{percent}%")
        | {"legendrank": percent}
        for n, percent in enumerate(_BANDS)
        if (ends := _ends(percent)).keys() <= set(quantiles)
    ]
