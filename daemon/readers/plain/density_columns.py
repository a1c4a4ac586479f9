"""The sets of columns that describe a density, and how rows of them become one."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from ....config.packing import SCALARS
from ..column_checks import (
    Floats,
    Ints,
    PackedColumn,
    Runs,
    pack_quantiles,
    pack_samples,
    pack_scalars,
)
from ..tables.table import RowError
from .histograms import histogram

Columns = Mapping[str, Sequence[Any]]  # numbers or None; `sample` and `variable` hold text
Density = dict[str, Any]


class Shape(NamedTuple):
    """The columns that hold one kind of density, and how to build it from them."""

    kind: str
    columns: tuple[str, ...]
    # Sorts a forecast's rows in place and gives its fields. None where a row is a whole density.
    gather: Callable[[Columns, list[int]], Density] | None = None
    titles: Mapping[str, str] = {}  # the column behind each field of the density
    optional: frozenset[str] = frozenset()  # cells that may be empty

    def density(self, cells: Columns, rows: list[int]) -> Density:
        if self.gather:
            return {"kind": self.kind, **self.gather(cells, rows)}
        return {"kind": self.kind, **{key: cells[key][rows[0]] for key in self.columns}}

    def pack(self, cells: Columns, rows: Ints, runs: Runs) -> PackedColumn:
        """Pack the densities of many forecasts, each of which has one of the `runs` of `rows`."""

        def numbers(key: str) -> Floats:
            return np.array(cells[key], float)[rows]

        if self.kind in SCALARS:
            columns = [numbers(key)[runs.starts] for key in SCALARS[self.kind]]
            return pack_scalars(self.kind, np.column_stack(columns))
        if self.kind == "quantiles":
            return pack_quantiles(numbers("quantile"), numbers("value"), runs)
        if self.kind == "samples":
            return pack_samples(_by_label(numbers("value"), cells["sample"], rows, runs), runs)
        return PackedColumn.blank(len(runs.sizes))


def _by_label(values: Floats, labels: Sequence[str | None], rows: Ints, runs: Runs) -> Floats:
    """Return each run's values in the order of their labels, with NaN where a label is repeated."""
    ordered = sorted(set(filter(None, labels)), key=_label_order)
    places: dict[str | None, int] = {label: place for place, label in enumerate(ordered)}
    ranks = np.array([places.get(label, -1) for label in labels])[rows]
    for _, grid in runs.by_size():
        moved = np.take_along_axis(grid, np.argsort(ranks[grid], axis=1), axis=1)
        values[grid] = np.where(np.diff(ranks[moved], prepend=-1) == 0, np.nan, values[moved])
    return values


def _label_order(label: str) -> tuple[int, str]:
    return len(label), label  # 9 before 10


def _quantiles(cells: Columns, rows: list[int]) -> Density:
    rows.sort(key=cells["quantile"].__getitem__)
    _refuse_repeats(cells, "quantile", rows)
    return {
        "levels": [cells["quantile"][row] for row in rows],
        "values": [cells["value"][row] for row in rows],
    }


def _samples(cells: Columns, rows: list[int]) -> Density:
    labels = cells["sample"]
    rows.sort(key=lambda row: _label_order(labels[row]))
    _refuse_repeats(cells, "sample", rows)
    return {"values": [cells["value"][row] for row in rows]}


def _joint_samples(cells: Columns, rows: list[int]) -> Density:
    """Line up several variables' samples by their labels, which are the same for each."""
    by_variable: dict[str, list[int]] = {}
    for row in rows:
        by_variable.setdefault(cells["variable"][row], []).append(row)
    variables = sorted(by_variable)
    columns = [_samples(cells, by_variable[name])["values"] for name in variables]
    rows[:] = chain.from_iterable(zip(*map(by_variable.__getitem__, variables), strict=True))
    return {"variables": variables, "values": list(map(list, zip(*columns, strict=True)))}


def _refuse_repeats(cells: Columns, column: str, rows: list[int]) -> None:
    for earlier, row in pairwise(rows):
        if cells[column][row] == cells[column][earlier]:
            message = f"{column} {cells[column][row]} is twice in one forecast"
            raise RowError(row, column, message, twin=earlier)


SHAPES = (
    Shape("normal", ("mean", "sd")),
    Shape("student_t", ("loc", "scale", "df")),
    Shape("point", ("value",)),
    Shape(
        "quantiles", ("quantile", "value"), _quantiles, {"levels": "quantile", "values": "value"}
    ),
    Shape("samples", ("sample", "value"), _samples, {"values": "value"}),
    Shape(
        "histogram",
        ("lower", "upper", "probability"),
        histogram,
        {"edges": "lower or upper", "probabilities": "probability"},
        optional=frozenset(("lower", "upper")),
    ),
)
JOINT_SAMPLES = Shape(
    "samples", ("sample", "value"), _joint_samples, {"values": "value", "variables": "variable"}
)
