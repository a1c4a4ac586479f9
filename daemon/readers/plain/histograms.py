"""Building a histogram from rows of bins, as surveys label them."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from ..tables.table import RowError

_SLACK = 2.01  # by which rounded percentages may miss 100


def histogram(cells: Mapping[str, Sequence[Any]], rows: list[int]) -> dict[str, Any]:
    """Sort a forecast's rows in place, and give its edges and probabilities."""
    lower = {row: _or(cells["lower"][row], -math.inf) for row in rows}
    upper = {row: _or(cells["upper"][row], math.inf) for row in rows}
    for row in rows:
        if lower[row] >= upper[row]:
            message = f"upper is {upper[row]:.12g}; it must be above lower, {lower[row]:.12g}"
            raise RowError(row, "upper", message)
    rows.sort(key=lower.__getitem__)
    gaps = {}
    for below, row in pairwise(rows):
        # Ends that were computed, such as 0.1 + 0.2 and 0.3, differ by rounding.
        width = min(upper[below] - lower[below], upper[row] - lower[row])
        slack = 1e-9 * width if math.isfinite(width) else 0
        if not math.isclose(upper[below], lower[row], rel_tol=1e-14, abs_tol=slack):
            gaps[below, row] = lower[row] - upper[below]
    step = _label_step([(lower[row], upper[row]) for row in rows]) if gaps else 0.0
    if gaps and not step:
        below, row = next(iter(gaps))
        message = f"lower is {lower[row]:.12g}, but the bin below ends at {upper[below]:.12g}"
        twin = below if lower[below] == lower[row] else None
        raise RowError(row, "lower", f"{message}; bins must join up", twin)
    last = round(upper[rows[-1]] + step, 12) if step else upper[rows[-1]]
    edges = [*(lower[row] for row in rows), last]
    shares = [cells["probability"][row] for row in rows]
    if abs(sum(shares) - 100) <= _SLACK:
        shares = [share / 100 for share in shares]
    point = cells["point"][rows[0]] if "point" in cells else None
    bounds, shares = _anchored(edges, shares, point)
    return {"edges": [x if math.isfinite(x) else None for x in bounds], "probabilities": shares}


def _or(end: float | None, unbounded: float) -> float:
    return unbounded if end is None else end


def _label_step(bins: list[tuple[float, float]]) -> float:
    """Return the gap, such as 0.1, between rounded labels such as 1.0-1.4 and 1.5-1.9, or else 0.

    An open bin may share its end with its neighbour, as "below 1.0" does.
    """
    gaps = {
        round(low - high, 12)
        for (start, high), (low, end) in pairwise(bins)
        if low != high or math.isfinite(end - start)
    }
    if len(gaps) != 1 or not 0 < (step := gaps.pop()) < math.inf:
        return 0.0
    ends = [end / step for pair in bins for end in pair if math.isfinite(end)]
    is_a_digit = math.isclose(step, 10 ** round(math.log10(step))) and step <= 1
    is_narrow = all(high - low > 1.5 * step for low, high in bins)
    return step if is_a_digit and is_narrow and all(abs(x - round(x)) < 1e-6 for x in ends) else 0.0


def _anchored(
    edges: list[float], shares: list[float], point: float | None
) -> tuple[list[float], list[float]]:
    """Centre an open bin on its respondent's point forecast, if that lies well inside it.

    The bin's mass falls away on both sides of the point, on the scale of the bin next to it. Half
    stays in the open tail, which then starts at the point.
    """
    if point is None or len(shares) < 2:
        return edges, shares
    if edges[0] == -math.inf and point < edges[1]:
        mirrored, reverse = _anchored([-x for x in edges[::-1]], shares[::-1], -point)
        return [-x + 0.0 for x in mirrored[::-1]], reverse[::-1]
    width = edges[-2] - edges[-3]
    mass = shares[-1]
    if edges[-1] < math.inf or not mass or point <= edges[-2] + 1.001 * width:
        return edges, shares
    far = mass / 2 / math.e
    return (
        [*edges[:-1], point - width, point, math.inf],
        [*shares[:-1], far, mass / 2 - far, mass / 2],
    )
