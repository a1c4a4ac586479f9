"""Reading one file of target data, and matching it to a target if it has no column for that."""

import re
from collections.abc import Collection
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ....config.tables import DateOrder
from ...coded import Coded, together
from ..column_checks import Floats
from .fallback import read_days, read_moments
from .queries import VALUE_COLUMNS, FileRows, Loader
from .set_aside import UnusableError
from .stream_names import PERIOD_COLUMNS, TIME_COLUMNS, Ids
from .submissions import clean_id

_DATE_COLUMNS = (
    *PERIOD_COLUMNS,
    *("date", "time_idx", "time", "week_end", "week_ending_date", "weekendingdate", "truth_date"),
)

_GENERAL = frozenset(
    ("wk", "week", "weekly", "day", "daily", "ahead", "inc", "incident", "target", "truth", "data")
)


class DatedRows(NamedTuple):
    """The rows that differ only in their vintage, and in columns that do not name a stream."""

    ids: Ids
    day: date | str | None  # text says what is wrong with it
    is_indicator: bool  # an oracle's 0 or 1 for a bin
    rows: slice


class Contents(NamedTuple):
    """A file's rows. Each of the `cells` points to its run of `times` and `values`."""

    cells: list[DatedRows]
    times: Coded[datetime | str | None]  # of the vintages; text says what is wrong with one
    values: Floats  # (rows,)


class TargetFile:
    """A file of target data. If it cannot be read, it has a `fault` and no rows."""

    def __init__(self, loader: Loader, path: Path, name: str) -> None:
        self.name = name
        self.fault = None
        self._loader, self._path = loader, path
        self.columns: list[str] = []
        self.places: set[str] = set()
        self._days: dict[str | None, set[date]] = {}
        try:
            loader.query(path, name, self._outline)
        except UnusableError as error:
            self.fault = error

    @property
    def targets(self) -> set[str]:
        """The targets that the file names, if any."""
        return set(filter(None, self._days))

    def days(self, target: str) -> set[date]:
        return self._days.get(target) or self._days.get(None, set())

    def read(self, id_keys: set[str]) -> Contents:
        """Read the rows, grouped by date and by the columns `id_keys`, which name a stream."""
        order = self._loader.settings.date_order
        return self._loader.query(self._path, self.name, partial(_contents, id_keys, order))

    def _outline(self, rows: FileRows) -> None:
        self.columns = list(rows.columns)
        keys = [_date_key(rows), "target", "location"]
        grouped = ", ".join(rows.columns[key][0] for key in keys if key in rows.columns)
        days, targets, places = rows.fetch(
            [rows.text(key) if key in rows.columns else "''" for key in keys], f"GROUP BY {grouped}"
        )
        known = read_days(days.values, keys[0], self._loader.settings.date_order)
        self.places = {clean_id("location", place) or "" for place in places.values}
        for day, target in together([days, targets], len(days)).present():
            if isinstance(found := known[day], date):
                self._days.setdefault(clean_id("target", target), set()).add(found)


def _contents(id_keys: set[str], order: DateOrder | None, rows: FileRows) -> Contents:
    date_key = _date_key(rows)
    value_key = _first(rows, VALUE_COLUMNS)
    keys = sorted(id_keys & rows.columns.keys() - {*TIME_COLUMNS, date_key})
    kind = f"lower(trim({rows.text('output_type')}))" if "output_type" in rows.columns else "''"
    grouped = [*map(rows.text, [date_key, *keys]), f"({kind} IN ('cdf', 'pmf'))::INTEGER"]
    vintage = rows.text("as_of") if "as_of" in rows.columns else "''"
    days, *ids, indicators, vintages, values = rows.fetch(
        [*grouped, f"list({vintage})", f"list({rows.number(value_key)})"],
        "GROUP BY ALL ORDER BY " + ", ".join(str(n + 1) for n in range(len(grouped))),
    )
    known = read_days(days.values, date_key, order)
    named = together(ids, len(days)).map(
        lambda each: tuple(
            (k, own) for k, c in zip(keys, each, strict=True) if (own := clean_id(k, c))
        )
    )
    starts, sizes = values.runs
    rows_of = map(slice, starts.tolist(), (starts + sizes).tolist())
    dates = map(known.__getitem__, days.tolist())
    cells = list(map(DatedRows, named.tolist(), dates, indicators.astype(bool).tolist(), rows_of))
    moments = read_moments(vintages.items.values, "as_of", order)
    times = Coded([moments[cell] for cell in vintages.items.values], vintages.items.codes)
    return Contents(cells, times, values.items)


def _date_key(rows: FileRows) -> str:
    _first(rows, VALUE_COLUMNS)
    return _first(rows, _DATE_COLUMNS)


def _first(rows: FileRows, choices: tuple[str, ...]) -> str:
    for key in choices:
        if key in rows.columns:
            return key
    raise UnusableError("unreadable_file", f"it has no column named {' or '.join(choices[:3])}")


def match_targets(names: Collection[str], targets: Collection[str]) -> dict[str, str]:
    """Map targets to file names, where the two share more words than either does with any other."""
    scores = {(name, target): _likeness(name, target) for name in names for target in targets}
    return {
        target: name
        for (name, target), score in scores.items()
        if score
        and all(scores[other, target] < score for other in names if other != name)
        and all(scores[name, other] < score for other in targets if _words(other) != _words(target))
    }


def is_cumulative(text: str) -> bool:
    return any(word in ("cum", "cumulative") for word in _words(text))


def _likeness(name: str, target: str) -> float:
    """Count the words that a file's name shares with a target, such as `hosp` and `hospital`.

    On a tie, the shorter target scores higher.
    """
    name = name.rpartition("/")[2].rpartition(".")[0]
    if is_cumulative(name) != is_cumulative(target):
        return 0
    wanted = [word for word in _words(target) if not is_cumulative(word)]
    shared = sum(any(_alike(word, other) for other in _words(name)) for word in wanted)
    return shared and shared + 1 / (1 + len(wanted))


def _alike(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    return short == long or (len(short) > 2 and long.startswith(short))


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"[^\W\d_]+", text.lower()) if word not in _GENERAL]
