"""All that a stream knows about each of its periods."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...config.calendars import Calendar
from ...config.settings import StreamSettings
from ...config.times import SECOND
from ...store.log import Entry
from .timeline import DUSK, Key, Placed

BUILT_IN = 0  # the seq of a built-in agent's forecast, which is not in the log
_EVERY_PERIOD = (-(2**62), 2**62)


class Version(NamedTuple):
    """A combined forecast that is, or may turn out to be, the final one."""

    horizon: int
    combiner: str
    basis: str  # which agent forecasts it holds
    number: int
    key: Key
    history: bool  # whether it was issued in a replay of history
    density: str


@dataclass
class Record:
    """One period's events and the forecasts made from them."""

    forecasts: list[Placed] = field(default_factory=list)  # in order of key
    vintages: list[Placed] = field(default_factory=list)
    versions: list[Version] = field(default_factory=list)
    current: dict[str, str] = field(default_factory=dict)  # "horizon combiner": newest density
    taught: dict[str, str] = field(default_factory=dict)  # what each horizon last learned from it
    shown: dict[str, str] = field(default_factory=dict)  # a fingerprint of each row of results
    late: int = 0  # how many of its forecasts the results show as late

    @property
    def logged(self) -> list[Placed]:
        return [item for item in self.forecasts + self.vintages if item.entry.seq != BUILT_IN]

    @property
    def horizons(self) -> list[int]:
        return sorted({item.entry.horizon for item in self.forecasts})

    def add(self, item: Placed) -> None:
        items = self.forecasts if item.entry.kind == "forecast" else self.vintages
        items.append(item)
        items.sort()

    def judges(self, horizon: int) -> list[Placed]:
        """The vintages that can be a horizon's outcome: for a backcast, only later ones."""
        if horizon >= 0:
            return self.vintages
        first = next((key for key, entry in self.forecasts if entry.horizon == horizon), DUSK)
        return [vintage for vintage in self.vintages if vintage.key > first]

    def is_late(self, forecast: Placed) -> bool:
        judges = self.judges(forecast.entry.horizon)
        return bool(judges) and forecast.entry.seq != BUILT_IN and forecast.key > judges[0].key

    def standing(self, horizon: int) -> dict[str, Placed]:
        """Each agent's last forecast that is not late, by name."""
        items = (item for item in self.forecasts if item.entry.horizon == horizon)
        return dict(sorted({i.entry.agent: i for i in items if not self.is_late(i)}.items()))

    def panel(self, horizon: int, settings: StreamSettings, now: int | None = None) -> list[Placed]:
        """The forecasts to combine. Their ages are taken `now`, or when the last one came."""
        items = [i for name, i in self.standing(horizon).items() if name not in settings.benchmarks]
        if not items or settings.max_age is None:
            return items
        now = max(item.key.time for item in items) if now is None else now
        oldest = now - settings.max_age.total_seconds() * SECOND
        return [item for item in items if item.key.time >= oldest]

    def outcome(self, horizon: int, settings: StreamSettings, calendar: Calendar) -> float | None:
        judges, choice = self.judges(horizon), settings.outcome
        if not judges:
            return None
        if choice == "first":
            judges = judges[:1]
        elif isinstance(choice, int) and calendar.unit == "integer":
            judges = judges[: choice + 1]  # integer periods have no dates, so count revisions
        elif isinstance(choice, int):
            deadline = calendar.end(calendar.shift(judges[0].entry.ordinal, choice))
            judges = [vintage for vintage in judges if vintage.key.time <= deadline] or judges[:1]
        return float(judges[-1].entry.content)

    def finals(self, horizon: int, settings: StreamSettings) -> dict[str, Version]:
        """For each combiner, the first version that holds every forecast that counts."""
        wanted = basis(self.panel(horizon, settings))
        matches = (v for v in reversed(self.versions) if (v.horizon, v.basis) == (horizon, wanted))
        return {version.combiner: version for version in matches}

    def dumps(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def loads(cls, text: str) -> "Record":
        record = cls(**json.loads(text))
        for items in (record.forecasts, record.vintages):
            items[:] = [Placed(Key(*key), Entry(*entry)) for key, entry in items]
        versions = [Version(*version) for version in record.versions]
        record.versions = [version._replace(key=Key(*version.key)) for version in versions]
        return record


def fingerprint(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def basis(panel: Iterable[Placed]) -> str:
    return fingerprint(*(entry.seq or (entry.agent, entry.content) for _, entry in panel))


class Book:
    """A stream's records. Those of the last checkpoint are fetched when they are needed."""

    def __init__(self, fetch: Callable[[int, int], dict[int, str]], last: int | None) -> None:
        self.last = last  # the highest period that the checkpoint holds
        self.touched: set[int] = set()  # changed since the results were last brought up to date
        self._fetch = fetch
        self._records: dict[int, Record] = {}
        self._unsaved: set[int] = set()

    def __getitem__(self, ordinal: int) -> Record:
        if ordinal not in self._records:
            self.load(ordinal, ordinal)
        return self._records.setdefault(ordinal, Record())

    def load(self, first: int, last: int) -> None:
        if self.last is not None and first <= self.last:
            for ordinal, text in self._fetch(first, last).items():
                if ordinal not in self._records:
                    self._records[ordinal] = Record.loads(text)

    def edit(self, ordinal: int) -> Record:
        self.touched.add(ordinal)
        self._unsaved.add(ordinal)
        return self[ordinal]

    def everything(self) -> dict[int, Record]:
        self.load(*_EVERY_PERIOD)
        return {ordinal: self.edit(ordinal) for ordinal in sorted(self._records)}

    def flush(self) -> dict[int, str]:
        """The changed records, for a checkpoint. All are then dropped from memory."""
        changed = {ordinal: self._records[ordinal].dumps() for ordinal in sorted(self._unsaved)}
        self.last = max([*changed, *([] if self.last is None else [self.last])], default=None)
        self._records.clear()
        self._unsaved.clear()
        return changed
