"""One question put to many densities. No row depends on which others are asked."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from .base import Density, floats
from .curves import Curves
from .piecewise import Layout, Quantiles


def tabulate(
    densities: Sequence[Density],
    columns: int,
    one: Callable[[Density], ArrayLike],
    many: Callable[[Curves, Floats], Floats],
) -> Floats:
    """A row for each density: from `many` for `Quantiles` that share levels, else from `one`.

    `many` is given their curves and their stated levels.
    """
    table = np.empty((len(densities), columns))
    groups: dict[Layout, dict[int, bytes]] = defaultdict(dict)
    for row, density in enumerate(densities):
        if type(density) is Quantiles:
            groups[density.layout][row] = density.packed
        else:
            table[row] = one(density)
            density.shrink()
    for layout, rows in groups.items():
        part = many(layout.curves(b"".join(rows.values())), layout.stated)
        if len(part) == len(table):
            return part
        table[list(rows)] = part
    return table


def quantile_table(densities: Sequence[Density], levels: ArrayLike) -> Floats:
    """Quantiles, (densities, levels)."""
    at = floats(levels)
    return tabulate(densities, len(at), lambda d: d.quantile(at), lambda c, _: c.quantile(at))


def moment_table(densities: Sequence[Density]) -> Floats:
    """Means and variances, (densities, 2), with NaN for one that does not exist."""
    return tabulate(densities, 2, lambda d: floats(d.moments()), lambda c, _: c.moments())
