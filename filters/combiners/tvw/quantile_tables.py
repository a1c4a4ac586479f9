"""Quantiles as functions of a normal score, so that any draw follows from a standard normal."""

from functools import cache

import numpy as np
from scipy.special import gammaincinv

from ...arrays import Floats, kernel, long_kernel
from ...densities.base import SCORES, TABLE_LEVELS

LEAST_SHAPE = 0.1

_FIRST, _SPACING, _CELLS = float(SCORES[0]), float(SCORES[1] - SCORES[0]), len(SCORES) - 1
_ROW_SPACING = 0.02  # in 1 / sqrt(shape)


@kernel
def locate(score: float) -> tuple[int, float]:
    """Return a score's cell in a table, and its position in it. The end cells extrapolate."""
    place = (score - _FIRST) / _SPACING
    cell = int(np.int32(min(place, _CELLS - 1.0) if place > 0 else 0.0))
    return cell, place - cell


@cache
def gamma_table() -> Floats:
    """Tabulate gamma quantiles as sqrt(shape) log(quantile / shape), which is smooth."""
    spreads = np.arange(_ROW_SPACING, LEAST_SHAPE**-0.5 + 2 * _ROW_SPACING, _ROW_SPACING)[:, None]
    rows = np.log(gammaincinv(spreads**-2, TABLE_LEVELS) * spreads**2) / spreads
    return np.vstack([SCORES, rows])


@kernel
def unit_gamma(table: Floats, shape: float, score: float) -> float:
    """Return a gamma variable with mean 1 at a normal score. `shape` is LEAST_SHAPE or more."""
    spread = 1 / np.sqrt(shape)
    row = min(max(int(spread / _ROW_SPACING), 0), len(table) - 2)
    cell, part = locate(score)
    low = table[row, cell] + part * (table[row, cell + 1] - table[row, cell])
    high = table[row + 1, cell] + part * (table[row + 1, cell + 1] - table[row + 1, cell])
    return float(np.exp(spread * (low + (spread / _ROW_SPACING - row) * (high - low))))


@long_kernel
def unit_gammas(table: Floats, shape: float, scores: Floats) -> Floats:
    values = np.empty(len(scores))
    for n in range(len(scores)):
        values[n] = unit_gamma(table, shape, scores[n])
    return values
