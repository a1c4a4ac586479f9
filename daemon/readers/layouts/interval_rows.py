"""scoringutils' older tables, with a row for each end of an interval: `range` and `boundary`."""

from ..tables.cells import Cell, is_missing, to_text
from ..tables.table import Table
from ..values.numbers import read_numbers
from . import Layout, Stage

_RANGES = "range", "interval_range"
_SIGNS = {"lower": -1, "upper": 1}


def recognises(table: Table) -> bool:
    return bool(table.named(*_RANGES) and table.named("boundary")) and "quantile" not in table.keys


def reshape(table: Table) -> Table:
    used = [table.named(*_RANGES)[0], table.named("boundary")[0]]
    [covers] = read_numbers(table, used[:1])
    signs = table.convert(used[1], _sign)
    levels: list[Cell] = [
        "" if cover is None or not sign else round(0.5 + sign * cover / 200, 10)
        for cover, sign in zip(covers, signs, strict=True)
    ]
    # The median is both ends of the interval of 0.
    rows = [row for row in table.rows if not (covers[row] == 0 and signs[row] == 1)]
    return table.with_columns({"quantile": [levels[row] for row in rows]}, without=used, rows=rows)


def _sign(cell: Cell) -> int | None:
    if not is_missing(cell) and to_text(cell).lower() not in _SIGNS:
        raise ValueError(f"{cell!r:.60}; it must be lower or upper")
    return _SIGNS.get(to_text(cell).lower())


LAYOUT = Layout("intervals with a row for each end", Stage.DENSITIES, recognises, reshape)
