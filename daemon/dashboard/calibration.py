"""The Calibration view: the coverage of intervals, and PIT histograms."""

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ...filters.evaluation import coverage, pit_histogram
from ..evaluation import scores as tables
from . import plots
from .cards import Card, Column, chart, counted, numbers, table
from .scores import UNSCORED, scored
from .series import ShownSeries

_BINS = 10
_LEVELS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
_COLUMNS = {
    "name": Column("Name", "name"),
    **{f"coverage_{n}": Column(f"{n}% interval", "percent") for n in (50, 80, 90, 95)},
    "role": Column("Role"),
    "forecasts": Column("Forecasts", "count"),
    "mean_pit": Column("Mean PIT", "ratio", "Above 0.5, outcomes tend to exceed the forecast"),
    "berkowitz_p": Column("Berkowitz p", "ratio", "A small value is evidence of poor calibration"),
}


def cards(series: ShownSeries) -> list[Card]:
    if (scores := scored(series).dropna(subset="pit")).empty:
        return [UNSCORED]
    combined = scores[scores["role"] == "combiner"]
    pits = {str(name): own for name, own in combined.groupby("name")["pit"]}
    rows = tables.calibration(scores, tables.SERIES)
    rows = rows.sort_values("role", key=lambda roles: roles != "combiner", kind="stable")
    note = f"The share of outcomes inside each central interval, at horizon {series.horizon}."
    return [
        *([_coverage(pits, series.names)] if pits else []),
        *(_histogram(name, own) for name, own in pits.items()),
        table("Coverage", f"{note} {series.scope}".strip(), _COLUMNS, rows.to_dict("records")),
    ]


def _coverage(pits: dict[str, "pd.Series[float]"], order: list[str]) -> Card:
    shares = {name: [coverage(own, level) for level in _LEVELS] for name, own in pits.items()}
    diagonal = plots.line([0, 1], [0, 1], "", "ink/0.6", 1, dash="dash")
    axis = {"tickformat": ".0%", "range": [0, 1.02], "showgrid": True}
    return chart(
        "Stated and actual coverage",
        "Below the diagonal, a combiner's intervals are too narrow. Above it, they are too wide.",
        [
            diagonal | {"showlegend": False, "hoverinfo": "skip"},
            *plots.lines(_LEVELS, pd.DataFrame(shares), order),
        ],
        half=True,
        xaxis=axis | {"title": {"text": "Interval"}},
        yaxis=axis | {"title": {"text": "Outcomes inside"}},
        hovermode="x unified",
    )


def _histogram(name: str, pits: "pd.Series[float]") -> Card:
    count = len(pits)
    chances = bdtr(np.arange(count + 1), count, 1 / _BINS)
    low, high = np.searchsorted(chances, [0.025, 0.975]) / count
    bars = {"type": "bar", "x": numbers((np.arange(_BINS) + 0.5) / _BINS), "width": 0.9 / _BINS}
    bars |= {"y": numbers(pit_histogram(pits, _BINS)), "marker": {"color": "series-0/0.8"}}
    usual = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": low, "y1": high}
    usual |= {"fillcolor": "muted/0.18", "line": {"width": 0}, "layer": "below"}
    return chart(
        f"PIT histogram of {name}",
        f"{counted(count, 'outcome')}. Flat is right, a U too sure, and a hump too vague. "
        "By chance alone, 95% of bars end in the shade.",
        [bars | {"hovertemplate": "%{y:.1%} of outcomes<extra></extra>"}],
        half=True,
        xaxis={"range": [0, 1], "title": {"text": "Quantile at which the outcome fell"}},
        yaxis={"tickformat": ".0%"},
        shapes=[usual, plots.rule(1 / _BINS)],
    )
