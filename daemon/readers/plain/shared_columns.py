"""Reading the columns that the plain tables share, and reporting missing or extra ones."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import numpy as np

from ....config.names import VALUE
from ....config.tables import advise
from ..collector import refusal
from ..tables.cells import holds_words, is_missing, to_text
from ..tables.columns import PART_NAMES, TARGET_NAMES, column_key, mapped_keys
from ..tables.headers import describe
from ..tables.table import Table


def require(table: Table, keys: Sequence[str], kind: str) -> None:
    """Refuse a table of this `kind` unless it has all these columns."""
    if missing := [key for key in keys if key not in table.keys]:
        raise refusal(
            f"there is no column named {' or '.join(missing)}; a table of {kind} needs "
            f"{', '.join(keys)}, and this one has {list_columns(table)}; {describe(table)}; "
            + ("if all are one agent's, " + advise('agent = "NAME"') + "; ") * ("agent" in missing)
            + misnamed(missing[0]),
            table.name,
        )


def misnamed(key: str) -> str:
    """Return advice on mapping a column of another name to `key`."""
    return f"if {key} goes by another name, " + advise(f'columns = {{ "that name" = "{key}" }}')


def list_columns(table: Table) -> str:
    titles = table.written or [table.title(column) for column in range(len(table.header))]
    return ", ".join(titles[:12]) + (", ..." if titles[12:] else "") or "no columns"


def read_streams(table: Table, *, may_be_unnamed: bool) -> list[str | None]:
    """Return each row's stream: from its column, the `stream` setting, or the name of the file."""
    if "stream" in table.keys:
        return table.names("stream")
    name = table.settings.stream or table.settings.single_stream
    advice = advise('stream = "NAME"')
    if name is None and not may_be_unnamed:
        raise refusal(
            f"there is no column named stream among {list_columns(table)}; if the table is about "
            f"one stream, give --single-stream NAME, or {advice}; {misnamed('stream')}",
            table.name,
        )
    if name is None:
        name = table.subject or table.name
        table.note(f"the stream is named {name!r}; for another name, {advice}", "stream_name")
    return [name] * len(table.numbers)


def default_agent(table: Table) -> str:
    """Return the agent of a table that names none: from the `agent` setting, or the file."""
    if table.settings.agent:
        return table.settings.agent
    name = table.subject or table.name
    advice = advise('agent = "NAME"')
    table.note(f"the agent is named {name!r}; for another name, {advice}", "agent_name")
    return name


def number_columns(table: Table, known: Iterable[str]) -> dict[int, str]:
    """Return the titles of the columns of numbers that are not `known`, and note those ignored."""
    titles, ignored = {}, []
    for column in table.others(known):
        if table.keys[column] in ("", *PART_NAMES) or holds_words(table.distinct(column)):
            ignored.append(table.title(column))
        else:
            titles[column] = table.title(column)
    if ignored:
        message = "these columns are ignored, as they have no name, no numbers or parts of dates"
        table.note(f"{message}: {', '.join(ignored)}", "ignored_columns")
    for title, count in Counter(titles.values()).items():
        if count > 1:
            raise refusal(f"there are two columns named {title}; remove or rename one", table.name)
    return titles


def filled_cells(
    table: Table, columns: Mapping[str, Sequence[float | None]]
) -> tuple[list[int], list[str], list[float]]:
    """Return the row, title and value of each number in these columns, row by row.

    Rows that have a problem are left out.
    """
    rows = [row for row in table.rows if row not in table.problems]
    cells = np.empty((len(table.numbers), len(columns)), object)
    for place, values in enumerate(columns.values()):
        cells[:, place] = values
    cells = cells[rows]
    down, across = np.nonzero(cells != None)  # noqa: E711
    titles = np.array(list(columns), object)
    return np.array(rows)[down].tolist(), titles[across].tolist(), cells[down, across].tolist()


def whole_horizon(horizon: float | None) -> float:
    if horizon is None:
        return 1
    return int(horizon) if horizon.is_integer() else horizon


def note_doubtful_dates(table: Table) -> None:
    """Note that `date` is read as the period, since beside a horizon it could mean the origin."""
    column = table.keys.index("period")
    stated = {"period", "issued_at"} & set(mapped_keys(table.header, table.settings))
    is_clear = (
        stated or "issued_at" in table.keys or column_key(table.header[column]) in TARGET_NAMES
    )
    if "horizon" in table.keys and not is_clear and not table.is_reshaped:
        message = f"{table.title(column)} is read as the period forecast, and not as the origin"
        table.note(message, "layout")


def read_labels(table: Table, key: str) -> list[str | None]:
    """Read an optional column of text."""
    return table.convert(table.find(key), lambda cell: None if is_missing(cell) else to_text(cell))


def read_variables(table: Table, streams: Sequence[str | None]) -> list[str | None]:
    """Return each row's variable, or None on a univariate stream.

    `NA` and its like are names only in a stream that names other variables too.
    """
    names = table.names("variable", optional=True)
    if not any(names):
        return names
    blank = {name for name in set(names) if name is None or name == VALUE or is_missing(name)}
    rows = list(zip(streams, names, strict=True))
    named = {stream for stream, name in rows if name not in blank}
    return [name if stream in named and name != VALUE else None for stream, name in rows]


class IgnoredColumns:
    """The columns that a reader does not know. They are harmless unless they tell rows apart."""

    def __init__(self, table: Table, known: Iterable[str]) -> None:
        self._table = table
        self._first: dict[Hashable, int] = {}
        columns = table.others([*known, "variable"])
        self._named = [column for column in columns if table.keys[column]]
        if columns:
            titles = ", ".join(map(table.title, columns))
            table.note(f"these columns are ignored: {titles}", "ignored_columns")

    def admit(self, rows: list[int], key: Callable[[int], Hashable]) -> list[int]:
        """Return the rows to keep. `key` gives what identifies a row's event.

        A row is refused if it has an earlier row's key and differs from it in an ignored column.
        """
        return [row for row in rows if self._admits(row, key(row))] if self._named else rows

    def _admits(self, row: int, key: Hashable) -> bool:
        return self.are_alike(row, self._first.setdefault(key, row))

    def are_alike(self, row: int, first: int) -> bool:
        """Return whether two rows agree in the ignored columns.

        If they do not, `row` is refused.
        """
        table = self._table
        for column in self._named:
            if table.columns[column][row] != table.columns[column][first]:
                title = table.title(column)
                advice = advise(f"columns = {{ {self._naming(column)} }}")
                table.refuse(
                    row,
                    f"only {title}, which is not a known column, tells this from "
                    f"{table.place(first)}; make it part of the stream's name, or say what it is: "
                    f"for instance, {advice}",
                    title,
                )
                return False
        return True

    def _naming(self, column: int) -> str:
        """Return a `columns` setting that names streams by the ignored text columns that vary.

        A column of numbers is likelier to be a result than a key, so it is suggested only as a last
        resort.
        """
        table = self._table
        varying = [x for x in self._named if len(table.distinct(x) - {""}) > 1 or x == column]
        keys = [x for x in varying if not table.holds_numbers(x)] or [column]
        keys[:0] = [x for x in table.named("stream") if column_key(table.header[x]) != "stream"]
        return ", ".join(f'"{table.title(x)}" = "stream"' for x in keys)
