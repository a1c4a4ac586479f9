"""What a table looks like, for a message that says why it cannot be read."""

from collections import defaultdict

from ..values.dates import is_dated
from .cells import is_missing, starts_as_number
from .table import Table

_NAMED = 5  # columns of each kind


def describe(table: Table) -> str:
    """Such as "it has 12 rows, with dates in day; numbers in low, high; text in shop"."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for column in table.others(()):
        cells = [cell for cell in table.distinct(column) if not is_missing(cell)]
        if cells and all(map(is_dated, cells)):
            kinds["dates"].append(table.title(column))
        elif cells:
            kind = "numbers" if all(map(starts_as_number, cells)) else "text"
            kinds[kind].append(table.title(column))
    parts = [
        f"{kind} in {', '.join(titles[:_NAMED])}" + ", ..." * (len(titles) > _NAMED)
        for kind, titles in kinds.items()
    ]
    return f"it has {len(table.rows)} row(s)" + (f", with {' and '.join(parts)}" if parts else "")
