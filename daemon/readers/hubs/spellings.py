"""One spelling for each value of a task id, however a team's tools have written it."""

from collections.abc import Iterable

from .streams import stream_name
from .submissions import Ids


class Spellings:
    """`us` is `US`, and `1` is `01` if the hub has that place. What it lists is left as it is."""

    def __init__(self, listed: Iterable[tuple[str, str]]) -> None:
        self._listed = set(listed)
        self._usual: dict[tuple[str, str], str] = {}
        self._streams: dict[Ids, str] = {}
        self.learn(sorted(self._listed))

    def learn(self, cells: Iterable[tuple[str, str]]) -> None:
        """The first spelling stands. A number with no zero proves nothing: tools drop zeros."""
        for key, cell in cells:
            bare = _bare(cell)
            is_doubtful = cell.isdigit() and cell == bare and (key, cell) not in self._listed
            if not is_doubtful and (key, bare) not in self._usual:
                self._usual[key, bare] = cell
                self._streams.clear()

    def stream(self, ids: Ids) -> str:
        if ids not in self._streams:
            self._streams[ids] = stream_name({key: self._spell(key, cell) for key, cell in ids})
        return self._streams[ids]

    def _spell(self, key: str, cell: str) -> str:
        if (key, cell) in self._listed:
            return cell
        return self._usual.get((key, _bare(cell)), cell)


def _bare(cell: str) -> str:
    return (cell.lstrip("0") or "0") if cell.isdigit() else cell.casefold()
