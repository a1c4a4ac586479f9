"""The dynamic factor model (Banbura and Modugno, 2014), as a state space over a panel's slots.

    g[t] = a VAR,    f[t] = g[t] + a passing shock, whose variance is 0 outside a crisis
    indicator[t] = loadings . (f[t], f[t - 1], ...) + its own AR(1) noise
    target[t] = loadings . (f[t], f[t - 1], ...) + (1, 2, 3, 2, 1) . an AR(1) + a drifting level

An indicator's noise needs no state: a value less rho^k times the one k slots before has noise that
is independent of all the rest. So the state does not grow with the number of indicators.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, kernel
from .kalman import Data, System
from .panel import Frame, Panel, readings, shapes, variance_factor

WILD = 2.0  # a crisis from which an indicator's noise carries nothing over


class Factors(NamedTuple):
    """The parameters. The target's persistence and variance are those of its noise in one slot."""

    slopes: Floats = np.zeros((0, 0))  # (factors, lags * factors)
    shocks: Floats = np.zeros((0, 0))  # (factors, factors): their covariance
    loadings: Floats = np.zeros((0, 0))  # (columns, depth * factors), newest slot first
    persistence: Floats = np.zeros(0)  # (columns,): 0 for a slower indicator
    variances: Floats = np.zeros(0)  # (columns,): of the noise itself, and not of its shocks
    drift: float = 0.0  # the variance of the level's shocks


class Layout(NamedTuple):
    """Where each part of the state lies, newest slot first. The level comes after them."""

    g: slice
    f: slice
    noise: slice

    @classmethod
    def of(cls, model: Factors, frame: Frame) -> "Layout":
        g = model.slopes.shape[1] + len(model.slopes)  # with a lag more, for the estimation
        f = g + model.loadings.shape[1]
        return cls(slice(0, g), slice(g, f), slice(f, f + 2 * frame.slots - 1))


class Cells(NamedTuple):
    """The filter's data, and where each number comes from."""

    data: Data
    columns: Ints
    carries: Floats  # the share of an earlier value of its column that has been taken from it
    earlier: Ints  # that value's row


def state_space(model: Factors, frame: Frame) -> System:
    """Return the model's matrices.

    It has a design for each column and for each number of slots back to the value that carries
    over.
    """
    (g, f, noise), count = Layout.of(model, frame), len(model.slopes)
    size, rho, depth = noise.stop + 1, model.persistence, frame.depth
    transition, shocks, wild = np.eye(size), np.zeros((size, size)), np.zeros((size, size))
    for part, step in ((g, count), (f, count), (noise, 1)):
        transition[part, part] = np.eye(part.stop - part.start, k=-step)
    now = np.append(np.arange(count), f.start + np.arange(count))  # g[t] and f[t]
    transition[now, : model.slopes.shape[1]] = np.tile(model.slopes, (2, 1))
    shocks[np.ix_(now, now)] = np.tile(model.shocks, (2, 2))
    own = noise.start, noise.start
    transition[own], shocks[own] = rho[0], model.variances[0] * (1 - rho[0] ** 2)
    start, power = shocks.copy(), transition
    for _ in range(12):  # which sums the first 4,096 terms of the stationary covariance
        start, power = start + power @ start @ power.T, power @ power
    shocks[-1, -1], start[-1, -1] = model.drift, model.drift > 0
    wild[np.ix_(now[count:], now[count:])], wild[own] = start[:count, :count], shocks[own]
    designs = np.zeros((len(rho), depth, size))
    designs[:, :, f] = model.loadings[:, None]
    for back in range(1, depth):
        carried = rho[:, None] ** back * model.loadings[:, : -back * count]
        designs[:, back, f.start + back * count : f.stop] -= carried
    designs[0, 0, noise], designs[0, 0, -1] = shapes(frame.slots, 2 * frame.slots - 1)[0], 1.0
    return System(transition, shocks, wild, start, designs.reshape(-1, size))


def cells(model: Factors, frame: Frame, panel: Panel, first: int = 0) -> Cells:
    """Return a panel's values as the filter's data, from the row `first`, which counts as row 0."""
    noise = model.persistence, model.variances
    found = _cells(readings(panel), panel.crisis, frame.spans, *noise, frame.depth, first)
    (rows, kinds, columns, earlier), (taken, noises, carries) = found
    for row, column, _, doubt in panel.begun:
        noises[(rows == row - first) & (columns == column)] += doubt * panel.crisis[row]
    return Cells(Data(rows, kinds, taken, noises), columns, carries, earlier)


@kernel
def _cells(
    values: Floats,
    crisis: Floats,
    spans: Ints,
    persistence: Floats,
    variances: Floats,
    depth: int,
    first: int,
) -> tuple[Ints, Floats]:
    """Return the fields of `Cells` as the rows of two arrays, of integers and of floats."""
    start, count = max(first - depth, 0), 0
    factors, latest = np.empty((len(spans), len(crisis) - start)), np.empty(len(spans), np.int64)
    for column in range(len(spans)):
        own, latest[column] = variance_factor(crisis[start:], spans[column]), -depth
        for row in range(start, first):
            if not np.isnan(values[row, column]):
                latest[column] = row
        for row in range(first, len(values)):
            factors[column, row - start] = own[row - start]
            count += not np.isnan(values[row, column])
    places, numbers, n = np.empty((4, count), np.int64), np.empty((3, count)), 0
    for row in range(first, len(values)):
        for column in range(len(spans)):
            value = values[row, column]
            if np.isnan(value):
                continue
            back = row - latest[column]
            if column == 0 or back >= depth or crisis[row - back] >= WILD:
                back = 0
            carry = persistence[column] ** back if back else 0.0
            value -= carry * values[row - back, column]
            latest[column] = row
            noise = variances[column] * (column > 0) * (1 - carry**2) * factors[column, row - start]
            places[0, n], places[1, n] = row - first, column * depth + back
            places[2, n], places[3, n] = column, row - back - first
            numbers[0, n], numbers[1, n], numbers[2, n], n = value, noise, carry, n + 1
    return places, numbers
