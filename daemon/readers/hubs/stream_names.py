"""Naming streams from a hub's task ids, and back: `<target>/<other id>=<value>/<location>`."""

import re
from collections.abc import Collection, Iterable, Mapping

ROUND_COLUMNS = ("reference_date", "origin_date", "forecast_date", "nowcast_date", "round_id")
PERIOD_COLUMNS = ("target_end_date", "target_date")
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
TIME_COLUMNS = (*ROUND_COLUMNS, *PERIOD_COLUMNS, "horizon")
UNNAMED_TARGET = "target"

Ids = tuple[tuple[str, str], ...]
"""The task ids that name a stream, as pairs of column and value, sorted by column."""

_OTHER_ID = re.compile(r"([^\W\d][\w.]*)=(.*)")
_ESCAPES = {"%25": "%", "%2F": "/", "%3D": "="}
_ESCAPED = re.compile("|".join(_ESCAPES))

_DEFAULTS = "forecast", "all", "overall", "total"


def stream_name(ids: Mapping[str, str]) -> str:
    """Join task ids into a name. The location is last, so a group is one quantity in all places."""
    others = sorted(key for key in ids if key not in ("target", "location"))
    parts = [ids["target"], *(f"{key}={_escape(ids[key])}" for key in others)]
    if "location" in ids:
        place = _escape(ids["location"])
        parts.append(place.replace("=", "%3D") if _OTHER_ID.fullmatch(place) else place)
    return "/".join(parts)


def task_ids(stream: str) -> dict[str, str]:
    """Split a stream's name into the task ids that `stream_name` joined."""
    parts = stream.split("/")
    ids = {}
    if len(parts) > 1 and parts[-1] and not _OTHER_ID.fullmatch(parts[-1]):
        ids["location"] = _unescape(parts.pop())
    while len(parts) > 1 and (other := _OTHER_ID.fullmatch(parts[-1])):
        if other[1] in (*ids, "target", "location", *TIME_COLUMNS, *OUTPUT_COLUMNS):
            break
        ids[other[1]] = _unescape(other[2])
        parts.pop()
    return {"target": "/".join(parts), **dict(sorted(ids.items()))}


def _escape(text: str) -> str:
    return _ESCAPED.sub(lambda found: "%25" + found[0][1:], text).replace("/", "%2F")


def _unescape(text: str) -> str:
    return _ESCAPED.sub(lambda found: _ESCAPES[found[0]], text)


class Spellings:
    """Gives each task id's value one spelling, however the teams' tools have written it.

    `us` becomes `US`, and `1` becomes `01` if the hub has that place. Values that `tasks.json`
    lists are never changed.
    """

    def __init__(self, listed: Iterable[tuple[str, str]]) -> None:
        self._listed = set(listed)
        self._usual: dict[tuple[str, str], str] = {}
        self._streams: dict[Ids, str] = {}
        self._optional: set[tuple[str, str]] = set()  # a target and a task id
        self.learn(sorted(self._listed))

    def learn(self, cells: Iterable[tuple[str, str]]) -> None:
        """Remember the first spelling of each value.

        Unpadded numbers are ignored, as tools drop zeros.
        """
        for key, cell in cells:
            bare = _bare(cell)
            is_doubtful = cell.isdigit() and cell == bare and (key, cell) not in self._listed
            if not is_doubtful and (key, bare) not in self._usual:
                self._usual[key, bare] = cell
                self._streams.clear()

    def learn_defaults(self, seen: Collection[Ids]) -> None:
        """Find the columns that only some teams give.

        Values such as `all` in them are then dropped.
        """
        tasks = [dict(ids) for ids in seen]
        for key in {key for task in tasks for key in task} - {"target", "location"}:
            lacking = {task["target"] for task in tasks if key not in task}
            self._optional |= {(target, key) for target in lacking}
        self._streams.clear()

    def stream(self, ids: Ids) -> str:
        """Return the stream's name for these task ids, in their usual spellings."""
        if ids not in self._streams:
            target = dict(ids)["target"]
            told = {
                key: self._spell(key, cell)
                for key, cell in ids
                if (target, key) not in self._optional or cell.lower() not in _DEFAULTS
            }
            self._streams[ids] = stream_name(told)
        return self._streams[ids]

    def _spell(self, key: str, cell: str) -> str:
        if (key, cell) in self._listed:
            return cell
        return self._usual.get((key, _bare(cell)), cell)


def _bare(cell: str) -> str:
    return (cell.lstrip("0") or "0") if cell.isdigit() else cell.casefold()
