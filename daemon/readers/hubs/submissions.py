"""One model's file: its rows, gathered by task and output type."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import lru_cache, partial
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....config import limits
from ....config.tables import DateOrder
from ..tables.cells import is_missing
from .general import Days, read_days
from .layout import round_in_name
from .outputs import INTERVAL
from .streams import OUTPUT_COLUMNS, PERIOD_COLUMNS, ROUND_COLUMNS, TIME_COLUMNS, UNNAMED_TARGET
from .tables import Loader, Rows
from .tally import UnusableError
from .tasks import Tasks

OLDER_OUTPUT_COLUMNS = ("type", "quantile", "value")
LABELS = ("model", "model_id", "model_abbr", "team", "team_abbr", "location_name", "abbreviation")
"""Columns that never tell tasks apart."""

_OLDER_TARGET = re.compile(r"(-?\d+) (wk|day) ahead (.+)")
_WHOLE = re.compile(r"([-+]?\d{1,9})(?:[.,]0*)?")

Ids = tuple[tuple[str, str], ...]
"""The task ids that name a stream, in order of column."""


class Dating(NamedTuple):
    """What a task's cells say of time."""

    round: date | None
    horizon: int | None
    period: date | None
    fault: str | None = None


class Group(NamedTuple):
    """The rows of one task and output type."""

    ids: Ids
    dating: Dating
    type: str
    numbers: Any  # an array of the output type ids, which are NaN where they are not numbers
    labels: Any  # the same as text, for a pmf whose ids are text
    values: Any

    @property
    def output_ids(self) -> list[Any]:
        is_text = self.type == "pmf" and np.ndim(self.labels) and np.isnan(self.numbers).any()
        return (self.labels if is_text else self.numbers).tolist()

    @property
    def is_numeric(self) -> bool:
        if self.type not in ("cdf", "pmf") or not np.isnan(self.numbers).all():
            return True
        return self.type == "pmf" and bool(INTERVAL.fullmatch(str(self.output_ids[0]).strip()))


class _Found(NamedTuple):
    """A file's groups of rows, whose cells are yet to be read."""

    id_keys: list[str]
    rows: list[tuple[Any, ...]]  # the ids' cells, the dating's, and the rest of a Group


def read_submissions(
    loader: Loader, paths: Sequence[Path], tasks: Tasks
) -> Iterator[tuple[Path, list[Group] | UnusableError]]:
    ask = partial(_fetch, tasks)
    for batch in loader.batches(paths):
        together = loader.query_batch(batch, ask) if len(batch) > 1 else None
        for number, path in enumerate(batch):
            try:
                found = together[number] if together else loader.query(path, path.name, ask)[0]
                yield path, _groups(found, path, tasks, loader.settings.date_order)
            except UnusableError as error:
                yield path, error


def output_columns(keys: Iterable[str]) -> tuple[str, str, str] | None:
    known = set(keys)
    if known >= set(OUTPUT_COLUMNS):
        return OUTPUT_COLUMNS
    return OLDER_OUTPUT_COLUMNS if known >= {*OLDER_OUTPUT_COLUMNS, "target"} else None


def clean_id(key: str, cell: str) -> str | None:
    """`NA` is a missing value, except as a location: it is Namibia's code."""
    cell = unicodedata.normalize("NFC", cell).replace("\N{NO-BREAK SPACE}", " ").strip()
    if key == "location":
        return re.sub(r"^(\d+)\.0+$", r"\1", cell) or None
    return None if cell in ("", "NA") else cell


def _fetch(tasks: Tasks, rows: Rows) -> dict[int, _Found]:
    """By the number of the file."""
    if not (outputs := output_columns(rows.columns)):
        lacking = ", ".join(key for key in OUTPUT_COLUMNS if key not in rows.columns)
        raise UnusableError("unreadable_file", f"it has no column named {lacking}")
    kind, label, value = outputs
    round_key, period_key = (
        next((key for key in choices if key in rows.columns), None)
        for choices in ((*tasks.round_columns, *ROUND_COLUMNS), (*PERIOD_COLUMNS, "date"))
    )
    dated = [key if key in rows.columns else None for key in (round_key, "horizon", period_key)]
    skipped = (*outputs, *TIME_COLUMNS, *LABELS, *dated)
    id_keys = sorted(key for key in rows.columns if key not in skipped)
    keys = [kind, *filter(None, dated), *id_keys]
    binned = f"lower(trim({rows.text(kind)})) = 'pmf'"
    files, *cells, numbers, labels, values = rows.fetch(
        [
            rows.file,
            *map(rows.text, keys),
            f"list({rows.number(label, lenient=True)})",
            f"coalesce(list({rows.text(label)}) FILTER ({binned}), [])"
            if rows.columns[label][1] == "VARCHAR"
            else "0",
            f"list({rows.number(value)})",
        ],
        f"GROUP BY {rows.file}, " + ", ".join(rows.columns[key][0] for key in keys),
    )
    columns: dict[str | None, list[str]] = {None: [""] * len(values)}
    columns |= zip(keys, cells, strict=True)
    when = zip(*(columns[key] for key in dated), strict=True)
    what = zip(*(columns[key] for key in id_keys), strict=True) if id_keys else [()] * len(files)
    found: dict[int, _Found] = defaultdict(lambda: _Found(id_keys, []))
    groups = zip(what, when, columns[kind], numbers, labels, values, strict=True)
    for file, group in zip(files, groups, strict=True):
        found[file].rows.append(group)
    return found


def _groups(found: _Found, path: Path, tasks: Tasks, order: DateOrder | None) -> list[Group]:
    named, keys = round_in_name(path), _known_ids(found, tasks)
    only = next(iter(tasks.targets)) if len(tasks.targets) == 1 else UNNAMED_TARGET
    whens = {row[1] for row in found.rows}
    days = read_days((cell for when in whens for cell in when[::2]), "a date", order, named)
    datings = {when: _dating(when, days, named) for when in whens}
    ids = {what: _ids(keys, what, only) for what in {row[0] for row in found.rows}}
    groups = []
    for what, when, kind, numbers, labels, values in found.rows:
        (own, horizon), dating, kind = ids[what], datings[when], kind.strip().lower()
        if kind or any(map(str.strip, what)):  # or else the row is blank
            dating = dating if horizon is None else dating._replace(horizon=horizon)
            groups.append(Group(own, dating, kind, numbers, labels, values))
    if not groups:
        raise UnusableError("empty_file")
    return groups


def _known_ids(found: _Found, tasks: Tasks) -> tuple[str | None, ...]:
    """None stands for a column that a team has added to the hub's own, and that means nothing."""
    keys = tuple(key if key in tasks.columns or not tasks.rounds else None for key in found.id_keys)
    if None in keys:
        known = {(*compress(what, keys), when, kind) for what, when, kind, *_ in found.rows}
        if len(known) < len(found.rows):
            added = found.id_keys[keys.index(None)]
            raise UnusableError("unreadable_file", f"{added} is not one of the hub's task ids")
    return keys


@lru_cache(maxsize=2**14)
def _ids(
    keys: tuple[str | None, ...], cells: tuple[str, ...], only_target: str
) -> tuple[Ids, int | None]:
    """With the horizon, if the target holds one, as `1 wk ahead inc death` does."""
    cleaned = {key: clean_id(key, cell) for key, cell in zip(keys, cells, strict=True) if key}
    ids = {key: cell for key, cell in cleaned.items() if cell is not None}
    horizon = None
    if older := _OLDER_TARGET.fullmatch(ids.setdefault("target", only_target)):
        horizon, ids["target"] = int(older[1]), f"{older[2]} {older[3]}"
    return tuple(sorted(ids.items())), horizon


def _dating(cells: tuple[str, ...], days: Days, named: date | None) -> Dating:
    first, last, whole = days[cells[0]], days[cells[2]], _WHOLE.fullmatch(cells[1].strip())
    if isinstance(first, str) and named and cells[0].strip()[:1].isalpha():
        first = named  # the round has a name
    if isinstance(first, str) or isinstance(last, str):
        return Dating(None, None, None, first if isinstance(first, str) else str(last))
    if not is_missing(cells[1]) and not (whole and abs(int(whole[1])) <= limits.HORIZON):
        return Dating(None, None, None, f"horizon is {cells[1]!r:.60}; it must be a whole number")
    return Dating(first or named, int(whole[1]) if whole else None, last)
