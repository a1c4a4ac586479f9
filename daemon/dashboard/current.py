"""Which forecasts of a stream are current. Every view takes its headline from here."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

import pandas as pd

from ...store.schema.views import narrowed
from ..outlook.results import headline
from .cards import Read
from .plots import place_of

COLUMNS = "horizon, issued_at, q05, q25, q50, q75, q95, levels, quantiles"

_AMONG = "stream IN (SELECT unnest($1::VARCHAR[]))"
_SERIES = ["stream", "variable", "combiner"]


def current_forecasts(read: Read, summaries: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """For each stream, variable and combiner, the open periods after the last outcome, in order.

    Where there is none, the one row is the forecast of the newest period at its shortest horizon,
    and its `is_open` is false.
    """
    names = tuple(each["stream"] for each in summaries)
    columns = f"{', '.join(_SERIES)}, period, {COLUMNS}"
    rows = read(
        f"SELECT {columns}, true AS is_open FROM ({narrowed('open_forecasts', _AMONG)}) UNION ALL "
        f"SELECT {columns}, false FROM latest_forecasts WHERE {_AMONG}",
        names,
    )
    rows = rows.assign(place=rows["period"].map(place_of))
    if rows.empty:
        return rows
    last = _last_outcomes(read, summaries)
    known = [last.get(key, -inf) for key in zip(rows["stream"], rows["variable"], strict=True)]
    ahead = rows[rows["is_open"] & (rows["place"] > known)].sort_values("place")
    newest = rows[~rows["is_open"]].sort_values(["place", "horizon"], ascending=[False, True])
    both = pd.concat([ahead, newest], ignore_index=True)
    return both[both["is_open"] | ~both.duplicated(_SERIES)]


def default_combiner(summary: Mapping[str, Any], issuing: set[str]) -> str:
    """The same as `explain` speaks of."""
    names = summary["combiners"]
    return headline([name for name in names if name in issuing] or sorted(issuing) or names or [""])


def _last_outcomes(
    read: Read, summaries: Sequence[Mapping[str, Any]]
) -> dict[tuple[str, str], int]:
    """By stream and variable. `last_observed` is of any variable, and passes over stray events."""
    observed = [each for each in summaries if each["last_observed"]]
    ends = {each["stream"]: place_of(each["last_observed"]) for each in observed}
    alone = (each for each in observed if len(each["variables"]) == 1)
    last = {(each["stream"], each["variables"][0]): ends[each["stream"]] for each in alone}
    if joint := tuple(each["stream"] for each in observed if len(each["variables"]) > 1):
        sql = f"SELECT stream, variable, period FROM observations WHERE {_AMONG}"
        for stream, variable, period in read(sql, joint).to_numpy().tolist():
            if (place := place_of(period)) <= ends[stream]:
                last[stream, variable] = max(place, last.get((stream, variable), place))
    return last
