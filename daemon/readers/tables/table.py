"""The table that every format is read into, with the problems found in its rows."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from ....config.caching import cached_property
from ....config.errors import InputError, Problem
from ....config.tables import TableSettings
from ..collector import Collector, refusal
from .cells import Cell, Foreign, is_missing, starts_as_number, to_text
from .columns import column_key

T = TypeVar("T")

Row = tuple[int, Sequence[Cell]]  # its number in the file, and its cells


class RowError(ValueError):
    """A row that does not fit with the others of its forecast, such as its `twin`."""

    def __init__(self, row: int, column: str, message: str, twin: int | None = None) -> None:
        super().__init__(message)
        self.row = row
        self.column = column
        self.twin = twin


class NoTableError(InputError):
    """A file or a sheet in which no table was found, and which may not be meant to hold one."""

    def __init__(self, message: str, source: str) -> None:
        super().__init__([Problem(message, source=source)])

    def set_aside(self, collector: Collector) -> None:
        [problem] = self.problems
        collector.note(f"it is skipped: {problem.message}", str(problem.source), "not_a_table")


@dataclass
class Table:
    """A header and columns of cells, with the problems and notes found so far.

    Rows are counted from 0 here, and `source` gives the number that the user sees. A table made
    from another shares its problems and notes.
    """

    name: str
    unit: str  # "line", "row" or "event"
    numbers: Sequence[int]  # of each row, in that unit
    header: list[str]
    columns: Sequence[Sequence[Cell]]
    separator: str | None = None
    problems: dict[int, list[Problem]] = field(default_factory=dict)  # by row
    notes: list[Problem] = field(default_factory=list)
    settings: TableSettings = field(default_factory=TableSettings)
    subject: str | None = None  # the name of its file or sheet, which is the default stream
    roles: list[str] | None = None  # the columns' keys, where the header alone does not give them
    path: Path | None = None
    grid: Callable[[], Iterable[Row]] | None = None  # all the rows of its file or sheet
    vintage: datetime | None = None  # when its observations became known, if no column says
    written: list[str] | None = None  # the original header, if the table has been reshaped
    earlier_problems: list[Problem] = field(default_factory=list)  # in rows that were dropped

    @cached_property
    def keys(self) -> list[str]:
        """The name by which each column is looked up, such as `period`."""
        return self.roles or [column_key(title) for title in self.header]

    @cached_property
    def rows(self) -> list[int]:
        """The rows that are not blank."""
        if any("" not in cells for cells in self.columns):
            return list(range(len(self.numbers)))
        by_row = enumerate(zip(*self.columns, strict=True))
        return [row for row, cells in by_row if cells.count("") < len(cells)]

    @property
    def is_reshaped(self) -> bool:
        return self.written is not None

    def sound_rows(self) -> list[int]:
        """Return the rows that are neither blank nor refused."""
        return [row for row in self.rows if row not in self.problems]

    def all_rows(self) -> Iterable[Row]:
        """Return every row of the file or sheet, including titles, the header and other tables."""
        body = zip(self.numbers, zip(*self.columns, strict=True), strict=True)
        return self.grid() if self.grid else [(0, self.header), *body]

    def place(self, row: int) -> str:
        return f"{self.unit} {self.numbers[row]}"

    def source(self, row: int) -> str:
        return f"{self.name} {self.unit} {self.numbers[row]}"

    def sources(self, rows: Iterable[int]) -> list[str]:
        start = f"{self.name} {self.unit} "
        numbers = self.numbers
        return [f"{start}{numbers[row]}" for row in rows]

    def refuse(self, row: int, message: str, column: str | None = None) -> None:
        """Record a problem in a row, which will refuse the input."""
        problem = Problem(message, column, source=self.source(row))
        self.problems.setdefault(row, []).append(problem)

    def note(self, message: str, kind: str, row: int | None = None) -> None:
        """Record something that was skipped or assumed, and that is not an error."""
        source = self.name if row is None else self.source(row)
        self.notes.append(Problem(message, source=source, kind=kind))

    def without_rows(self, rows: Collection[int]) -> "Table":
        """Return this table with some rows left blank."""
        columns = [list(cells) for cells in self.columns]
        for cells in columns:
            for row in rows:
                cells[row] = ""
        return replace(self, columns=columns)

    def without_columns(self, dropped: Collection[int]) -> "Table":
        """Return this table with some columns left blank and unnamed."""
        blank = [""] * len(self.numbers)
        columns = [blank if x in dropped else cells for x, cells in enumerate(self.columns)]
        roles = ["" if column in dropped else key for column, key in enumerate(self.keys)]
        return replace(self, columns=columns, roles=roles)

    def with_columns(
        self,
        added: Mapping[str, Sequence[Cell]],
        *,
        without: Collection[int] = (),
        rows: Sequence[int] | None = None,
    ) -> "Table":
        """Return this table with columns `added` by key, which replace any with those keys.

        `without` lists columns to drop, and `rows` gives the old row behind each new one. Blank and
        refused rows are dropped.
        """
        sound = set(self.sound_rows())
        rows = range(len(self.numbers)) if rows is None else rows
        places = [place for place, row in enumerate(rows) if row in sound]
        old = [rows[place] for place in places]
        kept = [x for x, key in enumerate(self.keys) if x not in without and key not in added]
        problems = [problem for own in self.problems.values() for problem in own]
        return replace(
            self,
            numbers=[self.numbers[row] for row in old],
            header=[*(self.header[column] for column in kept), *added],
            roles=[*(self.keys[column] for column in kept), *added],
            columns=[
                *([*map(self.columns[column].__getitem__, old)] for column in kept),
                *([*map(cells.__getitem__, places)] for cells in added.values()),
            ],
            problems={},
            earlier_problems=self.earlier_problems + problems,
            written=self.written or self.header,
        )

    def named(self, *keys: str) -> list[int]:
        """Return the positions of the columns that have these names, in the order of the names."""
        return [column for key in keys for column, own in enumerate(self.keys) if own == key]

    def is_titled(self, *titles: str) -> bool:
        """Return whether the original header has all these titles, whatever their roles."""
        return set(map(column_key, titles)) <= set(map(column_key, self.written or self.header))

    def holds_numbers(self, column: int) -> bool:
        return all(is_missing(cell) or starts_as_number(cell) for cell in self.distinct(column))

    def find(self, key: str) -> int | None:
        """Return the position of the column with this name."""
        if self.keys.count(key) > 1:
            raise refusal(f"there are two columns named {key}; remove or rename one", self.name)
        return self.keys.index(key) if key in self.keys else None

    def others(self, keys: Iterable[str]) -> list[int]:
        """Return the positions of the columns that hold something and have none of these names."""
        known = set(keys)
        return [
            column
            for column, key in enumerate(self.keys)
            if key not in known and any(cell != "" for cell in self.columns[column])
        ]

    def title(self, column: int) -> str:
        title = self.header[column]
        return _plain(title) if column_key(title) else f"column {column + 1}"

    def distinct(self, column: int | None) -> set[Cell]:
        return set() if column is None else set(self.columns[column])

    def convert(self, column: int | None, read: Callable[[Cell], T]) -> list[T | None]:
        """Read each distinct cell of a column once. A ValueError refuses the cell's rows.

        The error's text completes "<column> is ...". An absent column is all None.
        """
        if column is None:
            return [None] * len(self.numbers)
        cells = self.columns[column]
        values: dict[Cell, T] = {}
        faults: dict[Cell, str] = {}
        for cell in set(cells):
            try:
                values[cell] = read(cell)
            except ValueError as error:
                faults[cell] = str(error)
        if faults:
            title = self.title(column)
            for row in self.rows:
                if cells[row] in faults:
                    self.refuse(row, f"{title} is {faults[cells[row]]}", title)
        return list(map(values.get, cells))

    def names(self, key: str, *, optional: bool = False) -> list[str | None]:
        """Read a column of names, in which text such as `NA` is a name and not a missing value."""
        names = self.convert(
            self.find(key), lambda cell: None if optional and cell == "" else _read_name(cell)
        )
        # Names that look alike split one stream or agent in two, which is seldom meant.
        spellings: dict[str, str] = {}
        for name in dict.fromkeys(filter(None, names)):
            look = unicodedata.normalize("NFKC", name).casefold().strip(". ")
            if (twin := spellings.setdefault(look, name)) != name:
                message = f"{key} is {name!r} here but {twin!r} above; they are kept apart"
                self.note(message, "similar_names", names.index(name))
        return names


def _read_name(cell: Cell) -> str:
    if not to_text(cell).strip():
        raise ValueError("empty")
    if isinstance(cell, Foreign):
        raise ValueError(f"{cell}; it must be text")
    return _plain(to_text(cell))


def _plain(name: str) -> str:
    """Normalise a name's accents and spaces, which macOS and web pages encode in other ways."""
    return unicodedata.normalize("NFC", name).replace("\N{NO-BREAK SPACE}", " ").strip()
