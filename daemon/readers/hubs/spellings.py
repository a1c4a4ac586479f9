"""One spelling for each value of a task id, however a team's tools have written it."""

from collections.abc import Collection, Iterable

from .streams import stream_name
from .submissions import Ids

_DEFAULTS = "forecast", "all", "overall", "total"


class Spellings:
    """`us` is `US`, and `1` is `01` if the hub has that place. What it lists is left as it is."""

    def __init__(self, listed: Iterable[tuple[str, str]]) -> None:
        self._listed = set(listed)
        self._usual: dict[tuple[str, str], str] = {}
        self._streams: dict[Ids, str] = {}
        self._optional: set[tuple[str, str]] = set()  # a target and a task id
        self.learn(sorted(self._listed))

    def learn(self, cells: Iterable[tuple[str, str]]) -> None:
        """The first spelling stands. A number with no zero proves nothing: tools drop zeros."""
        for key, cell in cells:
            bare = _bare(cell)
            is_doubtful = cell.isdigit() and cell == bare and (key, cell) not in self._listed
            if not is_doubtful and (key, bare) not in self._usual:
                self._usual[key, bare] = cell
                self._streams.clear()

    def learn_defaults(self, seen: Collection[Ids]) -> None:
        """A column that only some teams give means nothing where it says `forecast` or `all`."""
        tasks = [dict(ids) for ids in seen]
        for key in {key for task in tasks for key in task} - {"target", "location"}:
            lacking = {task["target"] for task in tasks if key not in task}
            self._optional |= {(target, key) for target in lacking}
        self._streams.clear()

    def stream(self, ids: Ids) -> str:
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
