"""Turning a task's rows of one output type into a density that is yet to be validated."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ....config.densities import check_total
from ...coded import Coded
from ..column_checks import Floats, PackedColumn, Runs, pack_quantiles, pack_samples, pack_scalars
from .queries import Lists
from .set_aside import UnusableError

INTERVAL = re.compile(r"[\[(]([^,]+),([^,]+)[\])]")
_ROUNDING = 1e-6  # by which a CDF may fall
_FEW_ROWS = 5

Raw = dict[str, Any]


class OutputRows(NamedTuple):
    type: str
    ids: list[Any]  # numbers if all of them are, and otherwise as written
    values: list[Any]


def density_of(output: OutputRows) -> Raw:
    if output.type not in _READERS:
        raise UnusableError("unknown_output", repr(output.type))
    return _READERS[output.type](output.ids, output.values)


def pack_outputs(types: Coded[str], ids: Floats, values: Floats, runs: Runs) -> PackedColumn:
    """Pack the quantile, sample and point outputs that are plainly valid. The rest stay blank."""
    packed = PackedColumn.blank(len(types))
    for code, kind in enumerate(types.values):
        chosen = np.flatnonzero(types.codes == code)
        reader = _READERS.get(kind)
        if reader is _quantiles:
            packed.put(chosen, pack_quantiles(ids, values, runs.take(chosen)))
        elif reader is _samples:
            packed.put(chosen, pack_samples(values, runs.take(chosen)))
        elif reader is _point:
            chosen = chosen[runs.sizes[chosen] == 1]
            packed.put(chosen, pack_scalars("point", values[runs.starts[chosen], None]))
    return packed


def preference_order(output: OutputRows) -> tuple[bool, int]:
    """Return a sort key that puts the best output first.

    Quantiles lead, having no sampling error.
    """
    types = list(_READERS)
    if output.type not in types:
        return True, len(types)
    return len(output.values) < _FEW_ROWS, types.index(output.type)


def _quantiles(levels: list[Any], values: list[Any]) -> Raw:
    return {"kind": "quantiles", "levels": levels, "values": values}


def _samples(_: list[Any], values: list[Any]) -> Raw:
    return {"kind": "samples", "values": values}


def _point(_: list[Any], values: list[Any]) -> Raw:
    if len(values) > 1:
        raise UnusableError("invalid_forecast", f"a point forecast has {len(values)} rows")
    return {"kind": "point", "value": values[0]}


def _cdf(ids: list[Any], values: list[Any]) -> Raw:
    pairs = sorted(zip(_numbers(ids), _probabilities(values), strict=True))
    steps = [(edge, below) for edge, below in pairs if math.isfinite(edge)]
    edges = [-math.inf, *(edge for edge, _ in steps), math.inf]
    masses = [b - a for a, b in pairwise([0.0, *(below for _, below in steps), 1.0])]
    if min(masses) < -_ROUNDING:
        raise UnusableError("invalid_forecast", "the cdf falls")
    return _histogram(edges, [max(mass, 0.0) for mass in masses])


def _pmf(ids: list[Any], values: list[Any]) -> Raw:
    """Read probabilities of numbers as weighted samples, and those of intervals as a histogram."""
    intervals = [INTERVAL.fullmatch(str(each).strip()) for each in ids]
    if all(intervals):
        ends = [_numbers([found[1], found[2]]) for found in intervals if found]
        bins = sorted(zip(ends, _probabilities(values), strict=True))
        if any(left[1] != right[0] for (left, _), (right, _) in pairwise(bins)):
            raise UnusableError("invalid_forecast", "the pmf's intervals leave gaps or overlap")
        return _histogram([bins[0][0][0], *(end for (_, end), _ in bins)], [p for _, p in bins])
    pairs = sorted(zip(_numbers(ids), _probabilities(values), strict=True))
    try:
        check_total(values)
    except ValueError as error:
        raise UnusableError("invalid_forecast", f"probabilities: {error}") from None
    return {"kind": "samples", "values": [x for x, _ in pairs], "weights": [p for _, p in pairs]}


def _histogram(edges: list[float], masses: list[float]) -> Raw:
    """Return a histogram, without any open end that has no mass."""
    if edges[0] == -math.inf and masses[0] == 0:
        edges, masses = edges[1:], masses[1:]
    if edges[-1] == math.inf and masses[-1:] == [0]:
        edges, masses = edges[:-1], masses[:-1]
    bounds = [edge if math.isfinite(edge) else None for edge in edges]
    return {"kind": "histogram", "edges": bounds, "probabilities": masses}


def _numbers(ids: list[Any]) -> list[float]:
    try:
        numbers = [float(each) for each in ids]
    except ValueError:
        numbers = [math.nan]
    if any(map(math.isnan, numbers)):
        raise UnusableError("invalid_forecast", "an output_type_id is not a number")
    return numbers


def _probabilities(values: list[Any]) -> list[float]:
    for value in values:
        if not -_ROUNDING <= value <= 1 + _ROUNDING:
            raise UnusableError("invalid_forecast", f"a probability is {value}")
    return values


_READERS: dict[str, Callable[[list[Any], list[Any]], Raw]] = {
    "quantile": _quantiles,
    "sample": _samples,
    "cdf": _cdf,
    "pmf": _pmf,
    "mean": _point,
    "median": _point,
    "point": _point,
}


def align_samples(
    curves: Mapping[int, Hashable], numbers: Lists, labels: Lists | None, values: Lists
) -> None:
    """Reorder `values` in place, so that the nth sample of each period belongs to one path.

    `curves` maps each group of samples to its stream and round. If all groups of a curve have the
    same ids, they take the order of the first. If not, they are no paths, and are sorted to show
    that. Groups with repeated ids stay as written.
    """
    by_curve = defaultdict(list)
    for group in curves:
        by_curve[curves[group]].append(group)
    for groups in by_curve.values():
        ids = _sample_ids(groups, numbers, labels)
        if all(np.array_equal(each, ids[0]) for each in ids[1:]):
            continue
        if any(len(np.unique(each)) < len(each) for each in ids):
            continue
        rising = np.sort(ids[0])
        places = ids[0].argsort().argsort()
        are_paths = all(np.array_equal(np.sort(each), rising) for each in ids)
        for group, own in zip(groups, ids, strict=True):
            said = values.items[values.runs.rows(group)]
            said[:] = said[own.argsort()[places]] if are_paths else np.sort(said)


def _sample_ids(groups: Iterable[int], numbers: Lists, labels: Lists | None) -> list[Floats]:
    """Return a number for each row's id, whether that is a number or text."""
    ids = {group: numbers.items[numbers.runs.rows(group)] for group in groups}
    if labels and any(np.isnan(each).any() for each in ids.values()):
        return [labels.items.codes[labels.runs.rows(group)] for group in ids]
    return [*ids.values()]
