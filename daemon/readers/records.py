"""What tables of forecasts and long tables of observations have in common."""

from collections.abc import Hashable, Iterable, Sequence

from ...config.names import VALUE
from .cells import is_missing, to_text
from .inputs import Collector, refusal
from .table import Table


def require(table: Table, keys: Sequence[str], kind: str) -> None:
    if missing := [key for key in keys if key not in table.keys]:
        raise refusal(
            f"there is no column named {' or '.join(missing)}; a table of {kind}s needs "
            f"{', '.join(keys)}, and this one has {list_columns(table)}",
            table.name,
        )


def list_columns(table: Table) -> str:
    titles = [table.title(column) for column in range(len(table.header))]
    return ", ".join(titles[:12]) + (", ..." if titles[12:] else "") or "no columns"


def read_labels(table: Table, key: str) -> list[str | None]:
    """An optional column of text."""
    return table.convert(table.find(key), lambda cell: None if is_missing(cell) else to_text(cell))


def read_variables(table: Table, streams: Sequence[str | None]) -> list[str | None]:
    """Each row's variable, or None on a univariate stream.

    `NA` and its like are names only in a stream that names other variables too.
    """
    names = table.names("variable", optional=True)
    blank = {name for name in set(names) if name is None or name == VALUE or is_missing(name)}
    rows = list(zip(streams, names, strict=True))
    named = {stream for stream, name in rows if name not in blank}
    return [name if stream in named and name != VALUE else None for stream, name in rows]


class Extras:
    """The columns that a layout ignores. They are harmless unless they tell rows apart."""

    def __init__(self, table: Table, known: Iterable[str], collector: Collector) -> None:
        self._table = table
        self._first: dict[Hashable, int] = {}
        columns = table.others([*known, "variable"])
        self._named = [column for column in columns if table.keys[column]]
        if columns:
            titles = ", ".join(map(table.title, columns))
            collector.note(f"these columns are ignored: {titles}", table.name, "ignored_columns")

    def admit(self, row: int, key: Hashable) -> bool:
        """Refuse a row that would replace an earlier one from which an ignored column parts it."""
        if not self._named:
            return True
        table, first = self._table, self._first.setdefault(key, row)
        for column in self._named:
            if table.columns[column][row] != table.columns[column][first]:
                title = table.title(column)
                table.refuse(
                    row,
                    f"only {title}, which is not a known column, tells this from "
                    f"{table.place(first)}; rename it, or make it part of the stream's name",
                    title,
                )
                return False
        return True
