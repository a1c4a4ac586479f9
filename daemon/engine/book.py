"""A stream's records, of which only those in use are in memory."""

from ...store.checkpoints import Shelf
from .records import Record

_FAR = 2**62


class Book:
    """A stream's records. Those of the last checkpoint are fetched when they are needed."""

    def __init__(self, shelf: Shelf | None, last: int | None, floor: int = -_FAR) -> None:
        self.last = last  # the highest period that the checkpoint holds
        self.floor = floor  # the periods before it are forgotten
        self.touched: set[int] = set()  # changed since the results were last brought up to date
        self._shelf = shelf
        self._records: dict[int, Record] = {}
        self._unsaved: set[int] = set()

    def __getitem__(self, ordinal: int) -> Record:
        if ordinal not in self._records:
            self.load(ordinal, ordinal)
            self._records.setdefault(ordinal, Record())
        return self._records[ordinal]

    def load(self, first: int, last: int) -> None:
        if self._shelf and self.last is not None and first <= self.last:
            for ordinal, text in self._shelf.records(max(first, self.floor), last).items():
                if ordinal not in self._records:
                    self._records[ordinal] = Record.loads(text)

    def edit(self, ordinal: int) -> Record:
        self.touched.add(ordinal)
        self._unsaved.add(ordinal)
        return self[ordinal]

    def everything(self) -> dict[int, Record]:
        self.load(-_FAR, _FAR)
        return {ordinal: self.edit(ordinal) for ordinal in sorted(self._records)}

    def forget(self, floor: int) -> None:
        self.floor = max(self.floor, floor)
        self._records = {n: record for n, record in self._records.items() if n >= self.floor}
        self._unsaved &= self._records.keys()

    def flush(self) -> dict[int, str]:
        """The changed records, for a checkpoint. All are then dropped from memory."""
        changed = {ordinal: self._records[ordinal].dumps() for ordinal in sorted(self._unsaved)}
        self.last = max([*changed, *([] if self.last is None else [self.last])], default=None)
        self._records.clear()
        self._unsaved.clear()
        return changed
