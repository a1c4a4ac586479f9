"""Which forecasts of a stream are current. Every view takes its headline from here."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

import pandas as pd

from ...store.queries import Read, has_view
from ...store.schema.views import narrowed
from ..outlook.results import headline
from .plots import period_position

COLUMNS = "horizon, issued_at, q05, q25, q50, q75, q95, levels, quantiles"

_AMONG = "stream IN (SELECT unnest($1::VARCHAR[]))"
_SERIES = ["stream", "variable", "combiner"]


def current_forecasts(read: Read, summaries: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return the open forecasts after the last outcome, for each stream, variable and combiner.

    Where there is none, the one row is the forecast of the newest period at its shortest horizon,
    and its `is_open` is false.
    """
    names = tuple(each["stream"] for each in summaries)
    columns = f"{', '.join(_SERIES)}, period, {COLUMNS}"
    opened = narrowed("open_forecasts", _AMONG, in_format_1=not has_view(read, "open_forecasts"))
    rows = read(
        f"SELECT {columns}, true AS is_open FROM ({opened}) UNION ALL "
        f"SELECT {columns}, false FROM latest_forecasts WHERE {_AMONG}",
        names,
    )
    rows = rows.assign(place=rows["period"].map(period_position))
    if rows.empty:
        return rows
    last = _last_outcomes(read, summaries)
    known = [last.get(key, -inf) for key in zip(rows["stream"], rows["variable"], strict=True)]
    ahead = rows[rows["is_open"] & (rows["place"] > known)].sort_values("place")
    newest = rows[~rows["is_open"]].sort_values(["place", "horizon"], ascending=[False, True])
    both = pd.concat([ahead, newest], ignore_index=True)
    return both[both["is_open"] | ~both.duplicated(_SERIES)]


def default_combiner(summary: Mapping[str, Any], issuing: set[str]) -> str:
    """Return the combiner to show first among those `issuing`, by the rule that `explain` uses."""
    names = summary["combiners"]
    return headline([name for name in names if name in issuing] or sorted(issuing) or names or [""])


def _last_outcomes(
    read: Read, summaries: Sequence[Mapping[str, Any]]
) -> dict[tuple[str, str], int]:
    """Return the position of the last observed period, by stream and variable.

    A summary's `last_observed` ignores stray events, but covers all the stream's variables at once.
    """
    observed = [each for each in summaries if each["last_observed"]]
    ends = {each["stream"]: period_position(each["last_observed"]) for each in observed}
    alone = (each for each in observed if len(each["variables"]) == 1)
    last = {(each["stream"], each["variables"][0]): ends[each["stream"]] for each in alone}
    if joint := tuple(each["stream"] for each in observed if len(each["variables"]) > 1):
        sql = f"SELECT stream, variable, period FROM observations WHERE {_AMONG}"
        for stream, variable, period in read(sql, joint).to_numpy().tolist():
            if (place := period_position(period)) <= ends[stream]:
                last[stream, variable] = max(place, last.get((stream, variable), place))
    return last
