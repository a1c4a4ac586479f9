import numpy as np
import pytest
from numba import njit

from densecast.filters.lanes import (
    LANES,
    empty_rows,
    interpolate,
    load,
    sqrt,
    store,
    where_positive,
)


def arithmetic(a, b):
    total = (a + b) * (2 - a) / (b * 0.5)
    total += 1
    total -= b
    total *= a
    total /= 3.0
    return total


def test_lanes_compute_as_arrays_do_and_touch_only_their_row():
    compiled = njit(arithmetic)

    @njit
    def apply(rows):
        store(rows, 2, compiled(load(rows, 0), load(rows, 1)))
        store(rows, 3, sqrt(load(rows, 1)))
        store(rows, 4, 7)

    rows = np.random.default_rng(0).uniform(1, 2, 6 * LANES + 1)[1:].reshape(6, LANES)
    a, b, *_, last = rows.copy()
    apply(rows)
    expected = np.array([a, b, arithmetic(a, b), np.sqrt(b), np.full(LANES, 7), last])
    assert rows == pytest.approx(expected, abs=1e-14)


def test_only_a_number_above_zero_is_positive():
    rows = np.resize([1e-300, 0.0, -1.0, np.nan, np.inf], (1, LANES))
    expected = np.where(rows > 0, rows, -5)
    njit(lambda rows: store(rows, 0, where_positive(load(rows, 0), load(rows, 0), -5)))(rows)
    assert rows.tolist() == expected.tolist()


def test_interpolation_matches_numpy():
    table, rows = np.array([3.0, -1.0, 4.0, 10.0]), np.linspace(0, 3 - 1e-9, LANES)[None]
    expected = np.interp(rows, np.arange(4), table)
    njit(lambda rows, table: store(rows, 0, interpolate(table, load(rows, 0))))(rows, table)
    assert rows == pytest.approx(expected, abs=1e-14)


def test_empty_rows_start_on_a_cache_line():
    for count, rows in enumerate([empty_rows(count) for count in range(1, 20)], 1):
        assert (rows.shape, rows.ctypes.data % 64) == ((count, LANES), 0)
