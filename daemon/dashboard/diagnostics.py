"""The Diagnostics view: each method's own figures, and how its filter and refits are doing."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import plots
from .cards import Card, Column, chart, remark, table
from .plots import Timeline
from .series import ShownSeries


class _Chart(NamedTuple):
    """How to chart a family of figures that methods report."""

    figures: str  # a pattern of their names
    title: str
    note: str = ""
    level: float | None = None  # to compare with


_CHARTS = [
    _Chart(
        r"regime_probability|turbulent_probability|regime_\d+_filtered",
        "Regime probabilities",
        "Given the outcomes up to each period. Of two regimes, the faster or more turbulent.",
    ),
    _Chart(
        r"regime_\d+_smoothed|smoothed_(regime|break)_probability",
        "Regimes in retrospect",
        "Given the later outcomes too.",
    ),
    _Chart("smoothed_weight", "Weights in retrospect", "Given the later outcomes too."),
    _Chart("smoothed_weights_sum(_low|_high)?", "The sum in retrospect", "With its 90% band.", 1),
    _Chart("observation_weight", "Observations' weights", "In the next period's forecast.", 0),
    _Chart(
        "weights_sum(_low|_high)?|long_run_sum",
        "The weights' sum",
        "Unbiased agents need a sum of 1.",
        1,
    ),
    _Chart("half_life", "Half-life", "Periods in which a gap in the weights' sum halves."),
    _Chart("regime_duration", "Regime duration", "Periods that the regime is expected to last."),
    _Chart(
        "mutual_r2",
        "Agents' dependence",
        "The share of each agent's latent variance that the others explain.",
    ),
    _Chart("retrospective_mutual_r2", "Dependence in retrospect", "Given later outcomes too."),
    _Chart("coefficient", "Coefficients", "Each agent's weight, once the outcome is known."),
    _Chart("rescaled_coefficient", "Rescaled coefficients", "Their softmax, which sums to 1."),
    _Chart("retrospective_coefficient", "Coefficients in retrospect", "Given later outcomes too."),
    _Chart("(retrospective_)?intercept", "Intercept", "What is added to the weighted agents.", 0),
    _Chart("kl_divergence", "Surprise", "How far each outcome moved the agents' densities (KL)."),
    _Chart("retrospective_kl_divergence", "Surprise in retrospect", "Given later outcomes too."),
    _Chart(
        "residual(_low|_high)?",
        "Residual",
        "With its 95% interval. One that leaves out 0 says that an agent is missing.",
        0,
    ),
    _Chart("residual_sd", "The residual's sd", "It rises when the agents miss something."),
    _Chart("step_sd", "The weights' step", "The sd of a step of the latent weights."),
    _Chart("borrowed_weight", "Borrowed weight", "The weight on forecasts of other variables."),
]
_MEASURES = [
    ("step", "ess", "Effective particles", "Near 1, the filter has collapsed.", None),
    ("refit", "rhat", "R-hat of refits", "Near 1, the chains agree.", 1),
]
_FAILURES = {
    "period": Column("Period"),
    "name": Column("Method", "name"),
    "kind": Column("Task"),
    "status": Column("Status"),
    "message": Column("Why", "prose"),
}
_LISTED = 50  # rows of a table
_OWN = "stream = ? AND coalesce(variable, ?) = ? AND coalesce(horizon, ?) = ?"


def cards(series: ShownSeries) -> list[Card]:
    # A joint method has no variable, and a built-in agent no horizon.
    own = series.stream, *[series.variable] * 2, *[series.horizon] * 2, tuple(series.periods)
    where = f"{_OWN} AND period IN (SELECT unnest(?::VARCHAR[]))"
    columns = "period, name, kind, status, ess, rhat, message"
    steps = series.read(f"SELECT {columns} FROM diagnostics WHERE {where} ORDER BY id", *own)
    columns = "period, combiner, figure, agent, other, other_variable, value"
    figures = series.read(
        f"SELECT {columns} FROM figures WHERE {where} AND figure NOT LIKE '%cross_correlation' "
        "AND figure NOT IN ('smoothed_weight_low', 'smoothed_weight_high') "
        "ORDER BY time, period, figure, agent, other, other_variable",
        *own,
    )
    telling = set(figures["combiner"])
    measured = set(steps.dropna(subset="ess")["name"])
    order = [*series.summary["combiners"], *sorted(telling | measured)]
    found = []
    if names := [name for name in dict.fromkeys(order) if name in telling | measured]:
        method = series.choose("method", names, next((n for n in names if n in telling), None))
        found += _figures(figures[figures["combiner"] == method], series.names)
        found += _measures(steps[steps["name"] == method])
    if len(failed := steps[steps["status"].isin(["failed", "dropped"])]):
        note = "Newest first. A refit is dropped when a revision overtakes it, which is harmless."
        rows = failed.tail(_LISTED)[::-1].to_dict("records")
        found.append(table("Failed and dropped work", note, _FAILURES, rows))
    note = "Methods such as bps, tvw, vecm_ms and ms_var report theirs as they learn from outcomes."
    return found or [remark("There are no diagnostics yet", note)]


def _figures(rows: pd.DataFrame, order: Sequence[str]) -> list[Card]:
    """Return a chart for each known family of figures, and a table of the others' newest values."""
    found = []
    pairs = rows["figure"] == "correlation"
    if pairs.any():
        found.append(_correlations(rows[pairs]))
    rows = rows[~rows["figure"].isin(["correlation", "retrospective_correlation"])]
    for each in _CHARTS:
        names = [name for name in rows["figure"].unique() if re.fullmatch(each.figures, name)]
        if names:
            chosen = rows["figure"].isin(names)
            found.append(_lines(each, rows[chosen].assign(line=_labels(rows[chosen])), order))
            rows = rows[~chosen]
    if len(rows):
        rest = rows.assign(line=_labels(rows, whole=True)).drop_duplicates("line", keep="last")
        columns = {"line": Column("Figure", "name"), "value": Column("Value", "number")}
        listed = rest.sort_values("line").to_dict("records")
        found.append(table("Newest estimates", "", columns, listed) | {"half": True})
    return found


def _labels(rows: pd.DataFrame, whole: bool = False) -> list[str]:
    columns = rows[["figure", "agent", "other", "other_variable"]].fillna("").to_numpy().tolist()
    return [
        ", ".join(filter(None, [figure.replace("_", " ") * (whole or not rest[0]), *rest]))
        for figure, *rest in columns
    ]


def _lines(each: _Chart, rows: pd.DataFrame, order: Sequence[str] = ()) -> Card:
    timeline = Timeline(rows["period"])
    values = timeline.spread(rows, "line", "value")
    traces = []
    for name in [name for name in values if {f"{name} low", f"{name} high"} <= set(values)]:
        bounds = values.pop(f"{name} low"), values.pop(f"{name} high")
        traces.append(plots.band(timeline.x, *bounds, "series-0/0.18"))
    chances = {"range": [-0.03, 1.03], "tickformat": ".0%"} if "regime" in each.figures else {}
    return plots.over_time(
        each.title,
        each.note,
        timeline,
        traces + plots.lines(timeline.x, values, order),
        half=True,
        yaxis={"hoverformat": ",.4~r"} if "duration" in each.figures or not chances else chances,
        shapes=[] if each.level is None else [plots.rule(each.level)],
        showlegend=values.shape[1] > 1 or "regime_\\d" in each.figures,
    )


def _correlations(rows: pd.DataFrame) -> Card:
    period = max(rows["period"].unique(), key=plots.period_position)
    rows = rows[rows["period"] == period]
    names = sorted({*rows["agent"], *rows["other"]})
    matrix = pd.DataFrame(np.nan, names, names)
    for agent, other, value in zip(rows["agent"], rows["other"], rows["value"], strict=True):
        matrix.loc[agent, other] = matrix.loc[other, agent] = value
    top = max(float(rows["value"].abs().max()), 0.1) if rows["value"].notna().any() else 1.0
    trace = plots.heatmap(list(range(len(names))), matrix, "correlation %{z:.2f}", top)
    if len(names) <= 6:
        trace["texttemplate"] = "%{z:.2f}"
    axis = plots.names_axis(names)
    return chart(
        "Agents' correlations",
        f"Of their latent draws, given the outcome of {period}.",
        [trace | {"xgap": 1}],
        half=True,
        xaxis=axis | {"range": axis["range"][::-1]},
        yaxis=axis,
        height=max(160 + 22 * len(names), 300),
    )


def _measures(steps: pd.DataFrame) -> list[Card]:
    """Return the charts of effective particles and of R-hat."""
    found = []
    for kind, column, title, note, level in _MEASURES:
        if len(rows := steps[steps["kind"] == kind].dropna(subset=column)):
            rows = rows.assign(line=title.lower(), value=rows[column])
            found.append(_lines(_Chart("", title, note, level), rows))
    return found
