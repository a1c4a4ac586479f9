"""Agents and combiners, ranked by their scores."""

import pandas as pd

from ...config import InputError
from ...config.periods import Period
from ...filters.evaluation import coverage, relative_skill
from .spans import within

WHO = ["name", "role"]


def leaderboard(
    scores: pd.DataFrame, start: Period | None = None, baseline: str | None = None
) -> pd.DataFrame:
    """One row for each name in the `scores` view, best first.

    The relative scores compare each pair of names on the tasks that they share, and are 1 for the
    baseline, or else for the average agent. In `relative_crps` each stream and variable counts the
    same, whatever its units. `relative_wis` pools them as they are, as the hubs do.
    """
    scores = within(scores, start)
    joint = scores["variable"].isna()
    joint_scores = scores[joint].groupby(WHO)["log_score"].sum()
    scores = scores[~joint] if joint.any() else scores
    by_name = scores.assign(square=scores["error"] ** 2).groupby(WHO)
    table = by_name.agg(
        forecasts=("period", "size"),
        log_score=("log_score", "sum"),
        crps=("crps", "mean"),
        wis=("wis", "mean"),
        rmse=("square", "mean"),
    )
    table["rmse"] **= 0.5
    table["coverage"] = by_name["pit"].agg(coverage)
    if len(joint_scores):
        table.insert(2, "joint_log_score", joint_scores)
    table = table.reset_index()
    names, series = by_name.ngroup(), scores.groupby(["stream", "variable"]).ngroup()
    tasks = scores.groupby([series, "period", "horizon"]).ngroup()
    unit = table["role"] == "agent" if baseline is None else is_baseline(table, baseline)
    relative = {"wis": scores["wis"], "crps": scores["crps"] / _totals(scores, series, tasks)}
    for score, losses in relative.items():
        skill = pd.Series(relative_skill(tasks, names, losses))
        usual = (skill[unit] if unit.any() else skill).mean()
        table.insert(3, f"relative_{score}", skill / (usual or float("nan")))
    return table.sort_values(["relative_crps", "crps"], ignore_index=True)


def is_baseline(rows: pd.DataFrame, baseline: str) -> "pd.Series[bool]":
    """Which rows are those of a name, or of a `role:name`."""
    chosen = rows["name"] == baseline
    if not chosen.any():
        role, _, name = baseline.partition(":")
        chosen = (rows["name"] == name) & (rows["role"] == role)
    roles = sorted(rows["role"][chosen].unique())
    if not roles:
        names = ", ".join(sorted(rows["name"].unique())) or "none"
        raise InputError(f"the baseline {baseline!r} has no scores here; those that do: {names}")
    if len(roles) > 1:
        choices = " or ".join(f"{role}:{baseline}" for role in roles)
        raise InputError(f"the baseline {baseline!r} has several roles; write {choices}")
    return chosen


def _totals(
    scores: pd.DataFrame, series: "pd.Series[int]", tasks: "pd.Series[int]"
) -> "pd.Series[float]":
    """For each row, the CRPS of its series' average agent, summed over tasks."""
    crps = scores["crps"]
    usual = crps.where(scores["role"] == "agent").groupby(tasks).transform("mean")
    usual = usual.fillna(crps.groupby(tasks).transform("mean"))
    totals = usual.where(~tasks.duplicated()).groupby(series).transform("sum")
    return totals.where(totals > 0)
