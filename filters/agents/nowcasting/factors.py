"""The dynamic factor model (Banbura and Modugno, 2014), as a state space over a panel's slots.

    g[t] = a VAR,    f[t] = g[t] + a passing shock, whose variance is 0 outside a crisis
    indicator[t] = loadings . (f[t], f[t - 1], ...) + its own AR(1) noise
    target[t] = loadings . (f[t], f[t - 1], ...) + (1, 2, 3, 2, 1) . an AR(1) + a drifting level

An indicator's noise needs no state: a value less rho^k times the one k slots before has noise that
is independent of all the rest. So the state does not grow with the number of indicators.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .kalman import TALLY, Data, System
from .panel import Frame, Panel, shapes, variance_factor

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
    """Where each part of the state lies, newest first. Then come the level and the total."""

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
    """Its designs are by column, and then by the slots back to a value that carries over."""
    (g, f, noise), count = Layout.of(model, frame), len(model.slopes)
    size, rho, depth = noise.stop + 2, model.persistence, frame.depth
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
    shocks[-2, -2], start[-2, -2] = model.drift, model.drift > 0
    wild[np.ix_(now[count:], now[count:])], wild[own] = start[:count, :count], shocks[own]
    designs = np.zeros((len(rho), depth, size))
    designs[:, :, f] = model.loadings[:, None]
    for back in range(1, depth):
        carried = rho[:, None] ** back * model.loadings[:, : -back * count]
        designs[:, back, f.start + back * count : f.stop] -= carried
    designs[0, 0, noise], designs[0, 0, -2] = shapes(frame.slots, 2 * frame.slots - 1)[0], 1.0
    return System(transition, shocks, wild, start, designs.reshape(-1, size))


def readings(panel: Panel) -> Floats:
    """The panel's values, with those of the slots that have only begun."""
    values = panel.values.copy()
    for row, column, own, _ in panel.begun:
        values[row, column] = own[row]
    return values


def cells(
    model: Factors, frame: Frame, panel: Panel, first: int = 0, tallies: Ints | None = None
) -> Cells:
    """From a row on, which counts as 0. `tallies` are rows of the target to add to the total."""
    depth, width, lead_in = frame.depth, len(frame.names), min(first, frame.depth)
    panel = panel.rows(first - lead_in)
    values, crisis = readings(panel), panel.crisis
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(known))[:, None], -depth))
    wanted = np.zeros((len(known), width + 1), np.bool_)
    wanted[lead_in:, :width] = known[lead_in:]
    if tallies is not None:
        wanted[tallies - first + lead_in, width] = True
    rows, places = np.nonzero(wanted)
    columns, is_tally = places % width, places == width
    earlier = np.where(rows > 0, latest[rows - 1, columns], -depth)
    back = rows - earlier
    back *= (back < depth) & (columns > 0) & (crisis[np.maximum(earlier, 0)] < WILD)
    powers = model.persistence[:, None] ** np.arange(depth) * (np.arange(depth) > 0)
    kinds, earlier = columns * depth + back, rows - back
    carries = powers.ravel()[kinds]
    noises = model.variances[columns] * (columns > 0) * (1 - carries**2)
    for span in set(frame.spans.tolist()) if crisis.max() > 1 else ():
        noises *= np.where(frame.spans[columns] == span, variance_factor(crisis, span)[rows], 1)
    for row, column, _, doubt in panel.begun:
        noises[(rows == row) & (columns == column)] += doubt * crisis[row]
    taken = values[rows, columns] - carries * values[earlier, columns]
    taken[is_tally], noises[is_tally] = 0.0, TALLY
    return Cells(Data(rows - lead_in, kinds, taken, noises), columns, carries, earlier - lead_in)
