"""A stream's periods, of which only those in use are in memory."""

from collections.abc import Callable, Iterable

from .period import Period
from .recent_periods import RecentPeriods

_FAR = 2**62


class PeriodCache:
    """Gives a stream's periods by ordinal, and fetches them from its checkpoint when needed.

    They all leave memory at each checkpoint. Get a period through `edit` in order to change it.
    """

    def __init__(
        self,
        fetch: Callable[[int, int, int], dict[int, Period]],
        last: int | None,
        floor: int = -_FAR,
        saved_seq: int = 0,
    ) -> None:
        """`fetch` gives the checkpoint's periods from one ordinal to another, given its seq."""
        self.last = last  # the highest period that the checkpoint holds
        self.floor = floor  # the periods before it are forgotten
        self.recent = RecentPeriods()
        self.touched: set[int] = set()  # changed since the results were last brought up to date
        self.held: dict[int, Period] = {}
        self._fetch, self._saved_seq = fetch, saved_seq
        self._unsaved: set[int] = set()

    def __getitem__(self, ordinal: int) -> Period:
        if ordinal not in self.held:
            self.load(ordinal, ordinal)
            self.held.setdefault(ordinal, Period())
        return self.held[ordinal]

    @property
    def is_pruned(self) -> bool:
        return self.floor > -_FAR

    def load(self, first: int, last: int) -> None:
        """Fetch a range of periods in one query."""
        if self.last is not None and first <= self.last:
            self.held = self._fetch(max(first, self.floor), last, self._saved_seq) | self.held

    def prefetch(self, ordinals: Iterable[int]) -> None:
        """Fetch those of some periods that are not in memory, and any between, in one query."""
        if self.last is not None:
            missing = [n for n in ordinals if n not in self.held and n <= self.last]
            if len(missing) > 1:
                self.load(min(missing), max(missing))

    def edit(self, ordinal: int, affects_results: bool = True) -> Period:
        """Return a period that is about to change, and note that it has to be saved.

        Its rows of results are also checked at the end of the batch, unless `affects_results` is
        False.
        """
        if affects_results:
            self.touched.add(ordinal)
        self._unsaved.add(ordinal)
        return self[ordinal]

    def everything(self) -> dict[int, Period]:
        """Load all the periods, and return them for editing."""
        self.load(-_FAR, _FAR)
        return {ordinal: self.edit(ordinal) for ordinal in sorted(self.held)}

    def forget(self, floor: int) -> None:
        """Drop the periods before `floor` for good, as retention does."""
        self.floor = max(self.floor, floor)
        self.held = {n: period for n, period in self.held.items() if n >= self.floor}
        self._unsaved &= self.held.keys()
        self.recent.drop([ordinal for ordinal in self.recent.times if ordinal < self.floor])

    def flush(self, seq: int) -> dict[int, Period]:
        """Return the changed periods, for a checkpoint at a seq, and drop them all from memory."""
        changed = {ordinal: self.held[ordinal] for ordinal in sorted(self._unsaved)}
        self.last = max([*changed, *([] if self.last is None else [self.last])], default=None)
        self.held, self._unsaved, self._saved_seq = {}, set(), seq
        return changed
