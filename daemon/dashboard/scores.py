"""The Scores view: the leaderboard, and running sums of scores against a baseline."""

import pandas as pd

from ..evaluation import scores as tables
from ..evaluation.ranking import leaderboard
from . import plots
from .cards import Card, Column, counted, remark, table
from .plots import Timeline, period_position
from .series import ShownSeries

SCORE_COLUMNS = "variable, horizon, name, role, error, log_score, crps, wis, pit"
UNSCORED = remark("Nothing is scored yet", "A forecast is scored once its outcome is known.")

_COLUMNS = {
    "name": Column("Name", "name"),
    "relative_crps": Column("Relative CRPS", "ratio", "On shared tasks; the average agent has 1"),
    "relative_wis": Column("Relative WIS", "ratio", "The same for the weighted interval score"),
    "role": Column("Role"),
    "forecasts": Column("Forecasts", "count"),
    "crps": Column("CRPS", "number", "The mean; lower is better"),
    "rmse": Column("RMSE", "number", "Lower is better"),
    "log_score": Column("Log score", "number", "The sum; higher is better"),
    "joint_log_score": Column("Joint log score", "number", "Of all the variables together"),
    "coverage": Column("90% coverage", "percent", "Outcomes inside the 90% interval"),
}
_RUNNING = {"crps": ("CRPS", -1), "log_score": ("log score", 1)}  # with the sign of a gain
_ROLES = "combiner", "benchmark", "agent"


def cards(series: ShownSeries) -> list[Card]:
    if (scores := scored(series)).empty:
        return [UNSCORED]
    scope = f"Over {counted(scores['period'].nunique(), 'period')}, at horizon {series.horizon}."
    board = ranking(scores, f"{scope} {series.scope}".strip())
    cells = (dict(zip(_COLUMNS, row["cells"], strict=False)) for row in board["table"]["rows"])
    names = [row["name"] for row in sorted(cells, key=lambda row: _ROLES.index(row["role"]))]
    if len(names) < 2:
        return [board]
    default = next((n for n in ("equal_pool", *series.summary["benchmarks"]) if n in names), None)
    baseline = series.choose("baseline", sorted(names), default or names[-1])
    sums = tables.cumulative(scores, tables.SERIES, baseline)
    known = (score for score in _RUNNING if sums[score].notna().any())
    return [*(_running(series, sums, names, baseline, score) for score in known), board]


def scored(series: ShownSeries) -> pd.DataFrame:
    """Return the shown scores in the form that `evaluation.scores` takes.

    An agent that shares a combiner's name has its role appended.
    """
    rows = series.rows("scores", f"stream, {SCORE_COLUMNS}", horizon=series.horizon)
    twice = (rows.groupby("name")["role"].transform("nunique") > 1) & (rows["role"] != "combiner")
    nearest = min([*series.latest["horizon"].tolist(), 1])
    return rows.assign(
        name=rows["name"].mask(twice, rows["name"] + " (" + rows["role"] + ")"),
        time=rows["period"].map({period: period_position(period) for period in series.periods}),
        squared_error=rows["error"] ** 2,
        steps=series.horizon - nearest + 1,
    )


def ranking(scores: pd.DataFrame, scope: str) -> Card:
    """Return the leaderboard's card. `scope` is a sentence that says what it covers."""
    board = leaderboard(scores)
    note = f"{scope} Best first. Relative scores compare names on the forecasts that they share."
    if unranked := int((~board["ranked"]).sum()):
        note += f" The last {counted(unranked, 'name')} had too few forecasts to be ranked."
    columns = {key: column for key, column in _COLUMNS.items() if key in board}
    return table("Leaderboard", note, columns, board.to_dict("records"))


def _running(
    series: ShownSeries, sums: pd.DataFrame, names: list[str], baseline: str, score: str
) -> Card:
    """Return the chart of cumulative gains in one score. The first `names` get the colours."""
    label, sign = _RUNNING[score]
    timeline = Timeline(sums["period"])
    gains = sign * timeline.spread(sums, "name", score).dropna(axis=1, how="all")
    coloured = [name for name in names if name in gains][: plots.COLOURS]
    gains = gains[[*coloured, *gains.columns.difference(coloured)]]
    # One bad miss by an agent can be many times all that parts the others.
    middling = gains.min().quantile(0.25)
    seen = plots.clipped(gains.iloc[:, :3], gains.max(), [0, middling])
    return plots.over_time(
        f"Cumulative {label}",
        f"The running gain over {baseline}. A line that rises is doing better.",
        timeline,
        plots.lines(timeline.x, gains, series.names),
        half=True,
        yaxis=seen | {"hoverformat": ",.4~r"},
        shapes=[plots.rule(0)],
        showlegend=True,
        height=360,
    )
