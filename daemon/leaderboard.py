"""Agents and combiners, ranked by their scores."""

import numpy as np
import pandas as pd

from ..config import InputError
from ..config.calendars import Calendar
from ..config.periods import Period, parse_period

_TASK = ["stream", "variable", "period", "horizon"]


def parse_start(start: str | int | None) -> Period | None:
    try:
        return None if start is None else parse_period(start)
    except ValueError as error:
        raise InputError(f"start: {error}") from None


def leaderboard(scores: pd.DataFrame, start: Period | None = None) -> pd.DataFrame:
    """One row for each name in the `scores` view, best first.

    `relative_crps` compares a name with the average agent on the same tasks, series by series, so
    it is free of units. `log_score` is a sum, and `coverage` that of the 90% interval.
    """
    if start is not None:
        pairs = zip(scores["period"], scores["period_start"].isna(), strict=True)
        scores = scores.loc[np.array([_reaches(*pair, start) for pair in pairs], bool)]
    joint = scores[scores["variable"].isna()].groupby(["name", "role"])["log_score"].sum()
    scores = scores.dropna(subset="variable")
    agents = scores["crps"].where(scores["role"] == "agent")
    scores = scores.assign(
        usual=agents.groupby([scores[column] for column in _TASK]).transform("mean"),
        square=scores["error"] ** 2,
        covered=scores["pit"].between(0.05, 0.95),
    )
    shared = scores.dropna(subset=["usual", "crps"])
    sums = shared.groupby(["name", "role", "stream", "variable"])[["crps", "usual"]].sum()
    ratios = (sums["crps"] / sums["usual"].where(sums["usual"] > 0)).groupby(["name", "role"])
    table = scores.groupby(["name", "role"]).agg(
        forecasts=("period", "size"),
        log_score=("log_score", "sum"),
        crps=("crps", "mean"),
        rmse=("square", lambda squares: squares.mean() ** 0.5),
        coverage=("covered", "mean"),
    )
    table.insert(1, "relative_crps", ratios.mean())
    if len(joint):
        table.insert(3, "joint_log_score", joint)
    return table.sort_values(["relative_crps", "crps"]).reset_index()


def _reaches(label: str, is_integer: bool, start: Period) -> bool:
    if is_integer:
        return start.unit not in ("integer", "year") or int(label) >= start.ordinal
    unit, ordinal = parse_period(label)
    first = Calendar(start.unit).start(start.ordinal)
    return first is None or Calendar(unit).end(ordinal) >= first
