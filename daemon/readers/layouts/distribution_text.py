"""Distributions written as text, as R's fable saves them: `N(101, 25)` or `t(5, 101, 2)`.

The second number of a normal is its variance. fable rounds what it prints to two digits, so the
column `.mean` gives the centre where there is one. Its other columns of text name the stream.
"""

import re
from dataclasses import replace
from math import sqrt

from ..plain.shared_columns import default_agent
from ..tables.cells import Cell, is_missing, to_text
from ..tables.roles import has_density
from ..tables.table import Table
from ..values.numbers import read_numbers
from . import Layout, Stage

_ANY = re.compile(r"(N|t|lN|Normal|mixture)\(.*\d.*\)|(sample|percentile)\[\d+\]")
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_NORMAL = re.compile(rf"N\({_NUMBER},{_NUMBER}\)")
_STUDENT = re.compile(rf"t\({_NUMBER},{_NUMBER},{_NUMBER}\)")
_FIELDS = ("mean", "sd", "loc", "scale", "df")
_KNOWN = ("stream", "variable", "agent", "period", "horizon", "issued_at", "as_of", "actual")


def recognises(table: Table) -> bool:
    return not has_density(set(table.keys)) and len(_text_columns(table)) == 1


def reshape(table: Table) -> Table:
    [column] = _text_columns(table)
    centres = table.named("_mean", "mean")[:1]
    [means] = read_numbers(table, centres or [None])
    densities = table.convert(column, _read)
    added: dict[str, list[Cell]] = {field: [] for field in _FIELDS}
    for density, mean in zip(densities, means, strict=True):
        exact = {} if mean is None else {"mean": mean, "loc": mean}
        for field, cells in added.items():
            cells.append(exact.get(field, density[field]) if density and field in density else "")
    if "agent" not in table.keys:
        added["agent"] = [default_agent(table)] * len(means)
    settings = table.settings
    if not ("stream" in table.keys or settings.stream or settings.single_stream):
        others = table.others((*_KNOWN, "", "_id"))
        keys = [x for x in others if x != column and not table.holds_numbers(x)]
        table = replace(
            table, roles=["stream" if x in keys else k for x, k in enumerate(table.keys)]
        )
        if not keys:
            added["stream"] = [table.title(column)] * len(means)
    return table.with_columns(added, without=[column, *centres])


def _text_columns(table: Table) -> list[int]:
    def first(column: int) -> str:
        return to_text(next((x for x in table.columns[column] if not is_missing(x)), ""))

    return [column for column in table.others(_KNOWN) if _ANY.fullmatch(first(column))]


def _read(cell: Cell) -> dict[str, float] | None:
    if is_missing(cell):
        return None
    if (found := _NORMAL.fullmatch(to_text(cell))) and float(found[2]) > 0:
        return {"mean": float(found[1]), "sd": sqrt(float(found[2]))}
    if found := _STUDENT.fullmatch(to_text(cell)):
        return dict(zip(("df", "loc", "scale"), map(float, found.groups()), strict=True))
    raise ValueError(
        f"{cell!r:.60}; only N(mean, variance) and t(df, loc, scale) say all that is needed, so "
        "save its quantiles, in columns such as q05, q50 and q95"
    )


LAYOUT = Layout("distributions written as text", Stage.SOURCE, recognises, reshape)
