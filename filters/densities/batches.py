"""Quantiles and moments of many densities at once. No row depends on the others."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...config.packing import NumberRows
from ..arrays import Floats, exact_kernel
from .base import NO_LEVELS, Density
from .forms import Form, form_of
from .mixtures import Pooled
from .serialisation import PackedDensities, shape_and_numbers

_MOST_ROWS = 256  # in one pass, so that their curves stay in the processor's cache


def summary_table(densities: Sequence[Density], levels: ArrayLike) -> Floats:
    """Return the mean, the variance and the quantiles at `levels` of each density.

    The result is (densities, 2 + levels). A moment that does not exist is NaN.
    """
    return _summaries(densities, np.array(levels, float), True)


def quantile_table(densities: Sequence[Density], levels: ArrayLike) -> Floats:
    """Return each density's quantiles at `levels`, as (densities, levels)."""
    return _summaries(densities, np.array(levels, float), False)


def moment_table(densities: Sequence[Density]) -> Floats:
    """Return each density's mean and variance, (densities, 2), or NaN where there is none."""
    return _summaries(densities, NO_LEVELS, True)


@exact_kernel
def for_publishing(table: Floats) -> bool:
    """In a `summary_table`, make the variances sds, and keep the quantiles from falling.

    Returns whether all the quantiles are finite.
    """
    faults = 0
    for row in table:
        row[1] = np.sqrt(row[1])
        for k in range(2, len(row)):
            row[k] = np.maximum(row[max(k - 1, 2)], row[k])
            faults += not abs(row[k]) < np.inf
    return faults == 0


def by_form(densities: Sequence[Density]) -> Iterator[tuple[Any, Form | None, bytes]]:
    """Yield groups of densities that share a form: their indices, the form, and their numbers.

    A density that has no form comes alone, as its place, None and no numbers.
    """
    shapes, rows = _columns(densities)
    alike = shapes and shapes.count(shapes[0]) == len(shapes)
    if alike and (size := rows.sizes[0]) and (form := form_of(shapes[0])):
        for first in range(0, len(shapes), _MOST_ROWS):
            past = first + _MOST_ROWS
            yield slice(first, past), form, rows.blob[first * size : past * size]
        return
    numbers = tuple(rows)
    groups: dict[str, list[int]] = defaultdict(list)
    for place, shape in enumerate(shapes):
        groups[shape].append(place)
    for shape, places in groups.items():
        if numbers[places[0]] and (form := form_of(shape)):
            for first in range(0, len(places), _MOST_ROWS):
                some = places[first : first + _MOST_ROWS]
                yield np.array(some), form, b"".join([numbers[place] for place in some])
        else:
            yield from ((place, None, b"") for place in places)


def _columns(densities: Sequence[Density]) -> tuple[Sequence[str], NumberRows]:
    if type(densities) is not PackedDensities:
        pairs = [shape_and_numbers(density) for density in densities]
    elif all(densities.numbers.sizes):
        return densities.shapes, densities.numbers
    else:  # one that is held as its whole JSON may be of a kind that has a form
        given = enumerate(zip(densities.shapes, densities.numbers, strict=True))
        pairs = [pair if pair[1] else shape_and_numbers(densities[place]) for place, pair in given]
    return [pair[0] for pair in pairs], NumberRows.of([pair[1] for pair in pairs])


@cache
def _is_pool(kind: type) -> bool:
    return issubclass(kind, Pooled)


def _summaries(densities: Sequence[Density], levels: Floats, moments: bool) -> Floats:
    first = 2 * moments
    table = np.empty((len(densities), first + len(levels)))
    are_pools = type(densities) is list and all(map(_is_pool, map(type, densities)))
    alone = zip(range(len(table)), repeat(None), repeat(b""))
    for places, form, numbers in alone if are_pools else by_form(densities):
        if form:
            table[places] = form.summaries(numbers, levels, moments)
            continue
        density = densities[places]
        if moments:
            table[places, :2] = density.moments()  # None becomes NaN
        if len(levels):
            table[places, first:] = density.quantile(levels)
        density.shrink()
    return table
