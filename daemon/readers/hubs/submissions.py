"""Reading a model's submission files, with their rows grouped by task and output type."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache, partial
from itertools import compress
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....config import limits
from ....config.caching import cached_property
from ....config.tables import DateOrder
from ...coded import Coded, together
from ..column_checks import Ints, Mask, PackedColumn
from ..tables.cells import is_missing
from .fallback import Days, read_days
from .folders import loose_names, round_in_name
from .hub_config import Tasks
from .outputs import INTERVAL, OutputRows, align_samples, pack_outputs
from .parquet_runs import fetch_runs
from .queries import FileRows, Lists, Loader
from .set_aside import UnusableError
from .stream_names import (
    OUTPUT_COLUMNS,
    PERIOD_COLUMNS,
    ROUND_COLUMNS,
    TIME_COLUMNS,
    UNNAMED_TARGET,
    Ids,
)

OLDER_OUTPUT_COLUMNS = ("type", "quantile", "value")
LABELS = ("model", "model_id", "model_abbr", "team", "team_abbr", "location_name", "abbreviation")
"""Columns that never tell tasks apart."""

_OLDER_TARGET = re.compile(r"(-?\d+) (wk|day) ahead (.+)")
_WHOLE = re.compile(r"([-+]?\d{1,9})(?:[.,]0*)?")


class Dating(NamedTuple):
    """A task's round, horizon and target date, or why they are unreadable."""

    round: date | None
    horizon: int | None
    period: date | None
    fault: str | None = None


@dataclass
class Groups:
    """What one query found in one file or several. A group is a task's rows of one output type."""

    id_keys: list[str]
    files: Ints  # (groups,) the number of each one's file
    what: Coded[tuple[str, ...]]  # the cells of the task ids
    when: Coded[tuple[str, ...]]  # those of the round, the horizon and the target date
    written_types: Coded[str]
    numbers: Lists  # the output type ids, which are NaN where they are not numbers
    labels: Lists | None  # the same as text, for a pmf or samples whose ids are text
    values: Lists
    _ids: dict[object, tuple[Coded[Ids], Coded[int | None]]] = field(default_factory=dict)

    def ids(self, keys: tuple[str | None, ...], only: str) -> tuple[Coded[Ids], Coded[int | None]]:
        """Return each group's task ids and any horizon in its target's name. Results are cached."""
        if (keys, only) not in self._ids:
            read = self.what.map(partial(_ids, keys, only))
            self._ids[keys, only] = read.map(itemgetter(0)), read.map(itemgetter(1))
        return self._ids[keys, only]

    @cached_property
    def types(self) -> Coded[str]:
        return self.written_types.map(lambda kind: kind.strip().lower())

    @cached_property
    def is_blank(self) -> Mask:
        has_ids = self.what.spread(lambda cells: any(map(str.strip, cells)), bool)
        return ~(has_ids | self.types.spread(bool, bool))

    @cached_property
    def is_numeric(self) -> Mask:
        """Whether each group is about a number, and not about categories."""
        numeric = self.types.spread(lambda kind: kind not in ("cdf", "pmf"), bool)
        for group in np.flatnonzero(~numeric).tolist():
            if not np.isnan(self.numbers.items[self.numbers.runs.rows(group)]).all():
                numeric[group] = True
            elif self.types.at(group) == "pmf":
                numeric[group] = bool(INTERVAL.fullmatch(str(self.output(group).ids[0]).strip()))
        return numeric

    @cached_property
    def densities(self) -> PackedColumn:
        return pack_outputs(self.types, self.numbers.items, self.values.items, self.values.runs)

    def output(self, group: int) -> OutputRows:
        kind = self.types.at(group)
        rows = self.values.runs.rows(group)
        ids = self.numbers.items[rows]
        if kind == "pmf" and self.labels and np.isnan(ids).any():
            codes = self.labels.items.codes[self.labels.runs.rows(group)].tolist()
            labels = [self.labels.items.values[code] for code in codes]
            return OutputRows(kind, labels, self.values.items[rows].tolist())
        return OutputRows(kind, ids.tolist(), self.values.items[rows].tolist())


class Submission(NamedTuple):
    """One file's groups, with an item for each in every column."""

    groups: Groups
    places: Ints  # among `groups`
    ids: Coded[Ids]
    datings: Coded[Dating]

    def take(self, chosen: Ints | Mask) -> "Submission":
        ids = self.ids.take(chosen)
        datings = self.datings.take(chosen)
        return Submission(self.groups, self.places[chosen], ids, datings)


def read_submissions(
    loader: Loader, paths: Sequence[Path], tasks: Tasks
) -> Iterator[tuple[Path, Submission | UnusableError]]:
    """Yield each file with its contents or its error. Files that are alike share one query."""
    ask = partial(_fetch, tasks)
    for batch in loader.batches(paths):
        shared = loader.query_batch(batch, ask) if len(batch) > 1 else None
        for number, path in enumerate(batch):
            try:
                groups = shared or loader.query(path, path.name, ask)
                places = np.flatnonzero(groups.files == (number if shared else 0))
                yield path, _submission(groups, places, path, tasks, loader.settings.date_order)
            except UnusableError as error:
                yield path, error


def output_columns(keys: Iterable[str]) -> tuple[str, str, str] | None:
    """Return the columns of output type, id and value, or None if these are not a submission's."""
    known = set(keys)
    if known >= set(OUTPUT_COLUMNS):
        return OUTPUT_COLUMNS
    is_nowcast = known >= {"target_end_date", "location"} and known.isdisjoint(
        ("agent", *LABELS[:5])
    )
    is_older = known >= set(OLDER_OUTPUT_COLUMNS) and ("target" in known or is_nowcast)
    return OLDER_OUTPUT_COLUMNS if is_older else None


def clean_id(key: str, cell: str) -> str | None:
    """Tidy a task id's cell. `NA` is missing, except as a location, where it is Namibia's code."""
    cell = unicodedata.normalize("NFC", cell).replace("\N{NO-BREAK SPACE}", " ").strip()
    if key == "location":
        return re.sub(r"^(\d+)\.0+$", r"\1", cell) or None
    return None if cell in ("", "NA") else cell


def _fetch(tasks: Tasks, rows: FileRows) -> Groups:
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
    if found := fetch_runs(rows, keys, [label, value]):
        (files, *cells, numbers, values) = found
        labels = None
    else:
        files, *cells, numbers, labels, values = _group(rows, keys, outputs)
    count = len(files)
    columns: dict[str | None, Coded[str]] = {None: Coded([""], np.zeros(count, np.int64))}
    columns |= zip(keys, cells, strict=True)
    groups = Groups(
        id_keys=id_keys,
        files=files,
        what=together([columns[key] for key in id_keys], count),
        when=together([columns[key] for key in dated], count),
        written_types=columns[kind],
        numbers=numbers,
        labels=labels if isinstance(labels, Lists) else None,
        values=Lists(values.runs, values.items + 0.0),  # rounding leaves many a -0.0
    )
    sampled = np.flatnonzero(groups.types.spread(lambda each: each == "sample", bool)).tolist()
    sampled.sort(key=groups.when.at)
    curves = {n: (files[n], groups.what.codes[n], groups.when.at(n)[0]) for n in sampled}
    align_samples(curves, groups.numbers, groups.labels, groups.values)
    return groups


def _group(rows: FileRows, keys: Sequence[str], outputs: tuple[str, str, str]) -> list[Any]:
    kind, label, value = outputs
    named = f"lower(trim({rows.text(kind)})) IN ('pmf', 'sample')"
    return rows.fetch(
        [
            rows.file,
            *map(rows.text, keys),
            f"list({rows.number(label, lenient=True)})",
            f"coalesce(list({rows.text(label)}) FILTER ({named}), [])"
            if rows.columns[label][1] == "VARCHAR"
            else "0",
            f"list({rows.number(value)})",
        ],
        f"GROUP BY {rows.file}, " + ", ".join(rows.columns[key][0] for key in keys),
    )


def _submission(
    groups: Groups, places: Ints, path: Path, tasks: Tasks, order: DateOrder | None
) -> Submission:
    named = round_in_name(path)
    keys = _known_ids(groups, places, tasks)
    only = next(iter(tasks.targets)) if len(tasks.targets) == 1 else UNNAMED_TARGET
    if "target" not in groups.id_keys and not tasks.rounds:
        only = loose_names(path)[0] or only
    whens = groups.when.take(places).map(tuple)
    days = read_days((cell for when in whens.values for cell in when[::2]), "a date", order, named)
    if (blank := groups.is_blank[places]).any():
        places = places[~blank]
        whens = whens.take(~blank)
    if not len(places):
        raise UnusableError("empty_file")
    datings = whens.map(lambda when: _dating(when, days, named))
    ids, horizons = groups.ids(keys, only)
    if horizons.values != [None]:
        pairs = together([datings, horizons.take(places)], len(places))
        datings = pairs.map(lambda pair: _ahead(*pair))
    return Submission(groups, places, ids.take(places), datings)


def _ahead(dating: Dating, horizon: int | None) -> Dating:
    return dating if horizon is None else dating._replace(horizon=horizon)


def _known_ids(groups: Groups, places: Ints, tasks: Tasks) -> tuple[str | None, ...]:
    """Return the task id columns, with None for those that the hub does not list.

    The file is refused if such a column tells its rows apart.
    """
    keys = tuple(
        key if key in tasks.columns or not tasks.rounds else None for key in groups.id_keys
    )
    if None in keys:
        what = groups.what.take(places).map(lambda cells: tuple(compress(cells, keys)))
        rest = groups.when.take(places), groups.written_types.take(places)
        if len(together([what, *rest], len(places)).present()) < len(places):
            added = groups.id_keys[keys.index(None)]
            raise UnusableError("unreadable_file", f"{added} is not one of the hub's task ids")
    return keys


@lru_cache(maxsize=2**14)
def _ids(
    keys: tuple[str | None, ...], only_target: str, cells: tuple[str, ...]
) -> tuple[Ids, int | None]:
    """Return a row's task ids, and the horizon in a target such as `1 wk ahead inc death`."""
    cleaned = {key: clean_id(key, cell) for key, cell in zip(keys, cells, strict=True) if key}
    ids = {key: cell for key, cell in cleaned.items() if cell is not None}
    horizon = None
    if older := _OLDER_TARGET.fullmatch(ids.setdefault("target", only_target)):
        horizon = int(older[1])
        ids["target"] = f"{older[2]} {older[3]}"
    return tuple(sorted(ids.items())), horizon


def _dating(cells: tuple[str, ...], days: Days, named: date | None) -> Dating:
    first = days[cells[0]]
    last = days[cells[2]]
    whole = _WHOLE.fullmatch(cells[1].strip())
    if isinstance(first, str) and named and cells[0].strip()[:1].isalpha():
        first = named  # the round has a name
    if isinstance(first, str) or isinstance(last, str):
        return Dating(None, None, None, first if isinstance(first, str) else str(last))
    if not is_missing(cells[1]) and not (whole and abs(int(whole[1])) <= limits.HORIZON):
        return Dating(None, None, None, f"horizon is {cells[1]!r:.60}; it must be a whole number")
    return Dating(first or named, int(whole[1]) if whole else None, last)
