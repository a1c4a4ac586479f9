"""Three ways to combine the agents' quantiles: their mean, their trimmed mean and their pool.

`quantiles` is (agents, levels), and `weights` sum to one. `order` is what `rising` returns for the
quantiles, so that all the members of a blend share one sort.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints, kernel
from ..pools import LEVELS
from .standard_panel import N_LEVELS

Order = NDArray[np.uint32]

_LAST = np.iinfo(np.int64).max  # the key of an empty place
_NUDGE = 1e-9  # finds both ends of a stretch where the pool has no mass
_TARGETS = np.append(
    np.column_stack([LEVELS - _NUDGE * LEVELS, LEVELS + _NUDGE * (1 - LEVELS)]), np.inf
)
_MASSES = np.diff(LEVELS, prepend=0, append=1)  # below each level, and then above the last
_SHORTEST = 1e-200  # a shorter piece is an atom, since its density might overflow
_CANCELLED = 1 / 64  # a running sum that falls to this share of its peak is summed afresh


@kernel
def rising(quantiles: Floats) -> Order:
    """Return the indices that sort the flattened table of quantiles.

    Each row already rises, so rows are merged in pairs, then pairs of pairs, and so on.
    """
    size = room = quantiles.size
    while room // N_LEVELS & (room // N_LEVELS - 1):  # until the rows are a power of two
        room += N_LEVELS
    keys, merged_keys = np.full(room, _LAST), np.full(room, _LAST)
    order, merged_order = np.zeros(room, np.uint32), np.zeros(room, np.uint32)
    for j in range(len(quantiles)):
        for i in range(N_LEVELS):
            # An integer that sorts as the float does is quicker to compare.
            bits = np.float64(abs(quantiles[j, i])).view(np.int64)
            keys[j * N_LEVELS + i] = -bits if quantiles[j, i] < 0 else bits
            order[j * N_LEVELS + i] = j * N_LEVELS + i
    width = N_LEVELS
    while width < size:
        for first in range(0, size, 2 * width):
            if first + width < size:
                _merge(keys, order, np.uint64(first), np.uint64(width), merged_keys, merged_order)
                continue
            for place in range(first, size):  # this run has no partner
                merged_keys[place], merged_order[place] = keys[place], order[place]
        keys, merged_keys = merged_keys, keys
        order, merged_order = merged_order, order
        width *= 2
    return order[:size]


@kernel
def _merge(
    keys: Ints, order: Order, first: Any, width: Any, merged_keys: Ints, merged_order: Order
) -> None:
    """Merge two neighbouring runs of one width, from both ends at once.

    Neither end can run out before the middle, and neither waits for the other. The processor cannot
    guess which run is next, so there is no branch. Unsigned indices need none either.
    """
    one = np.uint64(1)
    left, right = first, first + width
    last_left, last_right = right - one, right + width - one
    last = last_right
    for n in range(width):
        from_left = np.uint64(keys[left] <= keys[right])
        source = right - (right - left) * from_left
        merged_keys[first + n], merged_order[first + n] = keys[source], order[source]
        left, right = left + from_left, right + one - from_left

        from_left = np.uint64(keys[last_left] > keys[last_right])
        source = last_right - (last_right - last_left) * from_left
        merged_keys[last - n], merged_order[last - n] = keys[source], order[source]
        last_left, last_right = last_left - from_left, last_right - one + from_left


@kernel
def mean(quantiles: Floats, weights: Floats) -> Floats:
    """Return the weighted mean at each level."""
    result = np.zeros(N_LEVELS)
    for j, weight in enumerate(weights):
        for i in range(N_LEVELS):
            result[i] += weight * quantiles[j, i]
    return result


@kernel
def trimmed(quantiles: Floats, order: Order, weights: Floats, trim: float) -> tuple[Floats, Floats]:
    """Return each level's mean once `trim` of the weight is off each end, and the agents' parts.

    Agents that tie share what is kept of their weight.
    """
    agents = len(quantiles)
    ranked, filled = np.empty((N_LEVELS, agents), np.uint32), np.zeros(N_LEVELS, np.uint32)
    for place in order:
        i = place % N_LEVELS
        ranked[i, filled[i]] = place // N_LEVELS
        filled[i] += 1
    result, parts = np.zeros(N_LEVELS), np.zeros(agents)
    for i in range(N_LEVELS):
        below, tied, total, first = 0.0, 0.0, 0.0, 0
        for rank in range(agents):
            value = quantiles[ranked[i, rank], i]
            tied += weights[ranked[i, rank]]
            if rank + 1 < agents and quantiles[ranked[i, rank + 1], i] == value:
                continue
            kept = (min(below + tied, 1 - trim) - max(below, trim)) / (1 - 2 * trim)
            if kept > 0:
                total += kept * value
                for each in range(first, rank + 1):
                    j = ranked[i, each]
                    parts[j] += weights[j] / tied * kept * (1 / N_LEVELS)
            below += tied
            tied = 0.0
            first = rank + 1
        result[i] = total
    return result, parts


@kernel
def pieces(quantiles: Floats, order: Order) -> Floats:
    """Tabulate what `pool` needs at each quantile, in rising order, as (quantiles, 4).

    The columns are the quantile, its agent's atom there, that agent's mass beyond it if it is the
    last, and the agent's density after it. A piece of no length is an atom at the second of its two
    ends, and so is the mass below an agent's first level.
    """
    table = np.empty((len(order), 4))
    for step in range(len(order)):
        j, i = order[step] // N_LEVELS, order[step] % N_LEVELS
        value = quantiles[j, i]
        before = value - quantiles[j, max(i - 1, 0)]
        after = quantiles[j, min(i + 1, N_LEVELS - 1)] - value
        table[step, 0] = value
        table[step, 1] = _MASSES[i] * (before <= _SHORTEST)
        table[step, 2] = _MASSES[N_LEVELS] * (i + 1 == N_LEVELS)
        table[step, 3] = _MASSES[i + 1] / max(after, _SHORTEST) * (after > _SHORTEST)
    return table


@kernel
def pool(pieces: Floats, order: Order, weights: Floats) -> Floats:
    """Return the quantiles of the mean CDF. An agent's CDF is linear between its quantiles.

    One sweep adds up the mass gap by gap, and notes where it passes each level.
    """
    densities, result = np.zeros(len(weights)), np.zeros(N_LEVELS)
    density = peak = total = last_height = 0.0
    last_value, target = pieces[0, 0], 0
    for step in range(len(order)):
        j = order[step] // N_LEVELS
        value, weight = pieces[step, 0], weights[j]
        height = total + (density * (value - last_value) + weight * pieces[step, 1])
        while _TARGETS[target] < height:
            part = (_TARGETS[target] - last_height) / (height - last_height)
            result[target // 2] += (last_value + part * (value - last_value)) / 2
            target += 1
        total = height + weight * pieces[step, 2]
        last_value, last_height = value, height
        own = weight * pieces[step, 3]
        density += own - densities[j]
        densities[j] = own
        peak = max(peak, density)
        if density < _CANCELLED * peak:
            density = 0.0
            for each in densities:
                density += each
            peak = density
    for beyond in range(target, 2 * N_LEVELS):
        result[beyond // 2] += last_value / 2
    return result
