"""The conjugate discount DLM that each particle and each chain carries.

    y = shares . x + theta . F + noise,   F = (1, x),   noise ~ N(0, v)

A block holds `LANES` such models side by side, one in each lane. Its rows pack the lower
triangle of

    | precision          |      theta | v ~ N(precision^-1 b, v precision^-1)
    | b          squares |      1 / v     ~ Gamma(df / 2, rate = squares / 2)

which is the prior for the coming period. In this form a coefficient that the data say nothing
about can be held near its prior, where a discounted covariance would grow without bound.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, kernel
from ...densities.base import SCORES
from ...lanes import LANES, Lanes, interpolate, load, store, where_positive

_LOWEST, _STEP = float(SCORES[0]), float(SCORES[1] - SCORES[0])
_LAST = len(SCORES) - 1 - 1e-9  # just inside a table's last cell

PRIOR_KEPT = {"scaled": 0.1, "paper": 1e-12}
"""The share of a coefficient's prior precision that discounting never takes away."""


class Periods(NamedTuple):
    """The model's data for some periods, in standard units."""

    tables: Floats  # (periods, agents, scores): quantiles; 0 for an absent agent
    shares: Floats  # (periods, agents): prior weights, which sum to 1
    floors: Floats  # (periods, 1 + agents): precision added after each discount
    outcomes: Floats  # (periods,)
    worths: Floats  # (periods,): the share of a whole outcome that each counts for


@kernel
def at(row: int, column: int) -> int:
    """Return the index of an element in a packed lower triangle."""
    return (row * (row + 1) >> 1) + column


def widen(blocks: Floats, known: int, precision: Floats) -> Floats:
    """Add coefficients after the `known` ones, each at its prior `precision`."""
    size = len(precision)
    wider = np.zeros((*blocks.shape[:-2], at(size + 1, 0), blocks.shape[-1]))
    wider[..., : at(known, 0), :] = blocks[..., : at(known, 0), :]
    wider[..., at(size, 0) : at(size, known), :] = blocks[..., at(known, 0) : -1, :]
    for new in range(known, size):
        wider[..., at(new, new), :] = precision[new]
    wider[..., -1, :] = blocks[..., -1, :]
    return wider


@kernel
def look_up(design: Floats, tables: Floats, scores: Floats) -> None:
    """Fill `design` with F, for the agents' draws at these normal scores."""
    store(design, 0, 1.0)
    for j in range(len(scores)):
        place = (load(scores, j) - _LOWEST) * (1 / _STEP)
        place = where_positive(place, where_positive(_LAST - place, place, _LAST), 0.0)
        store(design, 1 + j, interpolate(tables[j], place))


@kernel
def pooled(design: Floats, shares: Floats) -> Lanes:
    """Return shares . x, the agents' draws at their prior weights."""
    total = 0.0 * load(design, 0)
    for j in range(len(shares)):
        total += shares[j] * load(design, 1 + j)
    return total


@kernel
def forecast(factor: Floats, block: Floats, design: Floats) -> tuple[Lanes, Lanes]:
    """Return the mean of theta . F, and the variance of theta . F + noise, divided by v.

    `factor` gets L D from precision = L D L', then L^-1 b and L^-1 F as two more rows, and then
    1 / D. Its pivots are kept above rounding error, which collinear agents would reach.
    """
    size, packed = len(design), len(block)
    inverses = packed + size
    mean, variance = 0.0 * load(design, 0), load(design, 0)
    for k in range(size):
        for i in range(k, size + 2):
            total = load(block, at(i, k)) if i <= size else load(design, k)
            for j in range(k):
                total -= load(factor, at(i, j)) * load(factor, inverses + size + j)
            store(factor, at(i, k), total)
        pivot, least = load(factor, at(k, k)), 1e-14 * load(block, at(k, k))
        pivot = where_positive(pivot - least, pivot, least)
        store(factor, at(k, k), pivot)
        store(factor, inverses + k, 1.0 / pivot)
        for j in range(k + 1):  # the next row of L
            below = load(factor, at(k + 1, j)) * load(factor, inverses + j)
            store(factor, inverses + size + j, below)
    for k in range(size):
        scaled = load(factor, packed + k) * load(factor, inverses + k)
        mean += scaled * load(factor, at(size, k))
        variance += scaled * load(factor, packed + k)
    return mean, variance


@kernel
def factor_rows(size: int) -> int:
    """Return how many rows `forecast` needs for this many coefficients."""
    return at(size + 1, 0) + 3 * size


@kernel
def learn(
    block: Floats,
    design: Floats,
    target: Lanes,
    error: Lanes,
    variance: Lanes,
    floors: Floats,
    worth: float,
    discounts: tuple[float, float],
) -> None:
    """Condition a block on `target` = y - shares . x, in place, and discount it.

    `error` is the forecast's squared error, and `variance` is what `forecast` gave. The likelihood
    is raised to the power `worth`.
    """
    (delta, beta), size = discounts, len(design)
    for i in range(size + 1):
        left = worth * (load(design, i) if i < size else target)
        for j in range(min(i + 1, size)):
            value = delta * (load(block, at(i, j)) + left * load(design, j))
            store(block, at(i, j), value + floors[i] if i == j else value)
    surprise = error / (variance + (1 / worth - 1))
    store(block, at(size, size), beta * (load(block, at(size, size)) + surprise) + 1e-30)


@kernel
def evolve(block: Floats, discount: float, floors: Floats) -> None:
    """Let the coefficients drift, in place, through periods that are yet to be observed."""
    if discount < 1:
        for k in range(len(block) - 1):
            store(block, k, discount * load(block, k))
        for k in range(len(floors)):
            store(block, at(k, k), load(block, at(k, k)) + floors[k])


def coefficients(block: Floats, size: int) -> tuple[Floats, Floats]:
    """Return each model's posterior means, and its variances times df, as (LANES, size)."""
    means, variances = moments(np.array(block, order="C"), size)
    return means.T, variances.T


@kernel
def moments(block: Floats, size: int) -> tuple[Floats, Floats]:
    """Compute `coefficients` within a kernel, as (size, LANES). `block` is changed."""
    for k in range(size):
        store(block, at(k, k), load(block, at(k, k)) * (1 + 1e-13))
    factor, means = np.empty((factor_rows(size), LANES)), np.zeros((size, LANES))
    forecast(factor, block, means)
    inverses, variances, scaled = len(block) + size, np.empty_like(means), np.empty_like(means)
    for k in range(size):  # `scaled` gets column k of D^-1 L^-1
        store(scaled, k, load(factor, inverses + k))
        variance, mean = load(scaled, k), load(scaled, k) * load(factor, at(size, k))
        for i in range(k + 1, size):
            total = load(factor, at(i, k)) * load(scaled, k)
            for j in range(k + 1, i):
                total += load(factor, at(i, j)) * load(scaled, j)
            store(scaled, i, -1.0 * total * load(factor, inverses + i))
            variance -= total * load(scaled, i)
            mean += load(scaled, i) * load(factor, at(size, i))
        store(means, k, mean)
        store(variances, k, variance * load(block, len(block) - 1))
    return means, variances
