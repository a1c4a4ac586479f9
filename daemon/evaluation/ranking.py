"""The leaderboard, which ranks agents and combiners by their scores.

A series is one stream and variable, and a task is one period and horizon of a series.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from duckdb import DuckDBPyConnection

from ...config import InputError
from ...config.periods import Period, parse_period
from ...filters.arrays import Floats, Ints
from ...filters.evaluation import coverage, relative_skill
from ..coded import Coded, from_arrow, together, whole
from .spans import touches, within

if TYPE_CHECKING:
    import pandas as pd

WHO = ["name", "role"]

_NUMBERS = ("log_score", "crps", "wis", "error", "pit")
# To be ranked, a name needs this share of the most forecasts that any has, and more than a few.
_SHARE, _FEW = 0.1, 10


class _Scores(NamedTuple):
    """The columns of the `scores` view, with an item for each row. A missing number is NaN."""

    who: Coded[tuple[Any, ...]]  # name and role
    series: Ints  # a number for each stream and variable, or -1 for a joint score
    periods: Ints  # a number for each period
    horizons: Ints
    log_score: Floats
    crps: Floats
    wis: Floats
    error: Floats
    pit: Floats

    def take(self, chosen: np.ndarray) -> "_Scores":
        if chosen.all():
            return self
        columns: list[Any] = [np.asarray(column)[chosen] for column in self[1:]]
        return _Scores(self.who.take(chosen), *columns)


def leaderboard(
    scores: "pd.DataFrame", start: Period | None = None, baseline: str | None = None
) -> "pd.DataFrame":
    """Return a row for each name in the `scores` view, best first.

    The relative scores compare each pair of names on the tasks that they share, and are 1 for the
    baseline, or else for the average agent. In `relative_crps` each stream and variable counts the
    same, whatever its units. `relative_wis` pools them as they are, as the hubs do. A name
    with too few forecasts to be `ranked` comes last, and moves no other's scores.
    """
    import pandas as pd

    scores = within(scores, start)
    factors = {key: pd.factorize(scores[key]) for key in (*WHO, "stream", "variable", "period")}
    coded = {key: Coded(list(values), codes) for key, (codes, values) in factors.items()}
    columns = _Scores(
        together([coded["name"], coded["role"]], len(scores)),
        _series(coded["stream"], coded["variable"], coded["variable"].codes < 0),
        coded["period"].codes,
        scores["horizon"].to_numpy(np.int64),
        *(scores[key].to_numpy(float, na_value=np.nan) for key in _NUMBERS),
    )
    return pd.DataFrame(_rank(columns, baseline)).astype(dict.fromkeys(WHO, scores["name"].dtype))


def read_leaderboard(
    connection: DuckDBPyConnection, start: Period | None = None
) -> dict[str, list[Any]]:
    """Return the `leaderboard` of a backtest's file without pandas, as a list for each column.

    A backtest replaces no row, so this reads the rows of tasks that lie behind the `scores` view.
    """
    table = connection.sql(
        "SELECT stream, coalesce(variable, ''), period, (period_start IS NULL)::INTEGER,"
        " horizon::BIGINT, len(names), names, roles, log_scores, crps, wis, errors, pits"
        " FROM raw.score_sets WHERE stream IS NOT NULL"
    ).to_arrow_table()
    columns = [*map(whole, table.columns)]
    stream, variable, period, is_integer, horizons, sizes = map(from_arrow, columns[:6])
    name, role, *rest = (from_arrow(column.values) for column in columns[6:])
    series = _series(stream, variable, ~variable.spread(bool, bool))
    spread: list[Any] = [each.repeat(sizes) for each in (series, period.codes, horizons)]
    scores = _Scores(together([name, role], len(name)), *spread, *rest)
    if start is not None:
        spellings = together([period, Coded([False, True], is_integer)], len(period))
        periods = spellings.map(lambda each: parse_period(int(each[0]) if each[1] else each[0]))
        scores = scores.take(periods.spread(lambda each: touches(each, start), bool).repeat(sizes))
    return {title: column.tolist() for title, column in _rank(scores, None).items()}


def is_baseline(rows: "pd.DataFrame", baseline: str) -> "pd.Series[bool]":
    """Mark the rows that belong to a baseline, which is a name or a `role:name`."""
    name, role = _find(rows[WHO].drop_duplicates().itertuples(index=False), baseline)
    return (rows["name"] == name) & (rows["role"] == role)


def _find(who: Iterable[tuple[Any, ...]], baseline: str) -> tuple[str, str]:
    """Return the name and role that a baseline stands for, or raise `InputError`."""
    known = sorted((name, role) for name, role in who)
    found = [(name, role) for name, role in known if name == baseline]
    found = found or [(name, role) for name, role in known if f"{role}:{name}" == baseline]
    if not found:
        names = ", ".join(dict(known)) or "none"
        raise InputError(f"the baseline {baseline!r} has no scores here; those that do: {names}")
    if len(found) > 1:
        choices = " or ".join(f"{role}:{baseline}" for _, role in found)
        raise InputError(f"the baseline {baseline!r} has several roles; write {choices}")
    return found[0]


def _series(streams: Coded[str], variables: Coded[str], is_joint: np.ndarray) -> Ints:
    return np.where(is_joint, -1, streams.codes * len(variables.values) + variables.codes)


def _rank(scores: _Scores, baseline: str | None) -> dict[str, np.ndarray]:
    """Compute the leaderboard's columns, with the rows in order."""
    joint, scores = scores.take(scores.series < 0), scores.take(scores.series >= 0)
    who = sorted(scores.who.values[code] for code in np.flatnonzero(np.bincount(scores.who.codes)))
    places = {each: place for place, each in enumerate(who)}
    names = scores.who.spread(lambda each: places.get(each, -1), np.int64)
    is_agent = np.array([role == "agent" for _, role in who], bool)
    series = _renumbered(scores.series)
    tasks = _paired(_paired(series, scores.periods), scores.horizons)
    unit = is_agent if baseline is None else np.arange(len(who)) == places[_find(who, baseline)]
    totals = _totals(scores.crps, is_agent[names], series, tasks)
    counts = np.bincount(names)
    is_ranked = counts >= max(counts.max(initial=0) * _SHARE, min(_FEW, counts.max(initial=0) / 2))
    is_rival = is_ranked | (unit if baseline else False)
    unit = unit & is_rival if (unit & is_rival).any() else unit
    crps, wis = (
        relative_skill(tasks, names, x, is_rival) for x in (scores.crps / totals, scores.wis)
    )
    table: dict[str, np.ndarray] = {
        "name": np.array([name for name, _ in who], object),
        "role": np.array([role for _, role in who], object),
        "forecasts": counts,
        "relative_crps": _relative(crps, unit),
        "relative_wis": _relative(wis, unit),
        "log_score": _sums(names, scores.log_score),
    }
    if len(joint.who):
        sums = _sums(joint.who.codes, joint.log_score)
        found = {joint.who.values[code]: sums[code] for code in set(joint.who.codes.tolist())}
        table["joint_log_score"] = np.array([found.get(each, np.nan) for each in who])
    table["crps"] = _means(names, scores.crps)
    table["wis"] = _means(names, scores.wis)
    table["rmse"] = np.sqrt(_means(names, scores.error**2))
    pits = np.split(scores.pit[np.argsort(names)], np.cumsum(table["forecasts"]))[:-1]
    table["coverage"] = np.array(list(map(coverage, pits)))
    table["ranked"] = is_ranked
    order = np.lexsort((table["crps"], table["relative_crps"], ~is_ranked))
    return {title: column[order] for title, column in table.items()}


def _relative(skill: Floats, unit: np.ndarray) -> Floats:
    """Divide each skill by the mean of the names marked in `unit`, or of all if none is."""
    usual = skill[unit] if unit.any() else skill
    usual = usual[~np.isnan(usual)]
    return skill / (usual.mean() if usual.any() else np.nan)


def _totals(crps: Floats, is_agent: np.ndarray, series: Ints, tasks: Ints) -> Floats:
    """Return, for each row, the total CRPS of the average agent in its series."""
    usual = _means(tasks, np.where(is_agent, crps, np.nan))
    usual = np.where(np.isnan(usual), _means(tasks, crps), usual)
    series_of_task = np.zeros(len(usual), np.int64)
    series_of_task[tasks] = series
    totals = _sums(series_of_task, usual)
    return np.where(totals > 0, totals, np.nan)[series]


def _sums(groups: Ints, values: Floats) -> Floats:
    """Return each group's sum, leaving out NaN."""
    return np.bincount(groups, np.where(np.isnan(values), 0.0, values)).astype(float)


def _means(groups: Ints, values: Floats) -> Floats:
    """Return each group's mean, leaving out NaN."""
    counts = np.bincount(groups, ~np.isnan(values))
    return _sums(groups, values) / np.where(counts > 0, counts, np.nan)


def _paired(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs from 0, and return each row's number."""
    second = second - second.min(initial=0)
    return _renumbered(first * (second.max(initial=0) + 1) + second)


def _renumbered(numbers: Ints) -> Ints:
    """Return each number's rank among the distinct ones. Only one of each run is sorted."""
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1))
    ranks = np.unique(numbers[starts], return_inverse=True)[1]
    return ranks.repeat(np.diff(starts, append=len(numbers)))
