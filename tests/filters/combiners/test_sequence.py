"""A combiner run over arrays."""

import numpy as np
import pandas as pd
import pytest

from densecast.filters import Normal, combine, make_combiner


def test_it_learns_from_earlier_outcomes_only():
    rng = np.random.default_rng(0)
    y = rng.normal(size=30)
    means = y[:, None] + rng.normal(size=(30, 2)) * [0.2, 2]
    bps = make_combiner("bps", particles=64, sweeps=4)
    first = combine(bps, means, 0.5, y)
    other = combine(bps, means, 0.5, np.where(np.arange(30) < 20, y, 9))
    good, poor = first[-1].weights
    assert good[0] > poor[2]  # beyond the 95% quantile of the other's weight
    same = [a.density.mean == b.density.mean for a, b in zip(first, other, strict=True)]
    assert same == [True] * 21 + [False] * 9


def test_nan_marks_an_absent_agent_or_an_unknown_outcome():
    made = combine(make_combiner("bma"), [[1, np.nan], [1, 3], [1, 3]], [1, 0], [1, np.nan, np.nan])
    assert [each.weights[:, 0].tolist() for each in made] == [[1], [0.5, 0.5], [0.5, 0.5]]


def test_bad_arrays_are_refused_by_name():
    pool = make_combiner("equal_pool")
    with pytest.raises(ValueError, match=r"means has shape \(2,\)"):
        combine(pool, [1, 2], 1, [1, 2])
    with pytest.raises(ValueError, match="row 1 of means has no forecast"):
        combine(pool, [[1], [np.nan]], 1, [1, 2])
    with pytest.raises(ValueError, match="sd is -1"):
        Normal(mean=0, sd=-1)


def test_forecast_several_steps_ahead_knows_no_later_outcome():
    rng = np.random.default_rng(0)
    means, y = rng.normal(size=(12, 2)), rng.normal(size=12)
    changed = np.where(np.arange(12) < 5, y, 9)
    first, other = (combine(make_combiner("bma"), means, 1, each, steps=3) for each in (y, changed))
    same = [np.array_equal(a.weights, b.weights) for a, b in zip(first, other, strict=True)]
    assert same == [True] * 8 + [False] * 4


def test_tables_whose_labels_are_in_another_order_are_refused():
    means = pd.DataFrame({"a": [1.0, 2], "b": [3.0, 4]}, ["2026Q1", "2026Q2"])
    observed = means["a"]
    for sds in (means[["b", "a"]], means[::-1], pd.Series({"b": 1, "a": 2})):
        with pytest.raises(ValueError, match="sds has the labels of means in another order"):
            combine("equal_pool", means, sds, observed)
    with pytest.raises(ValueError, match="observed has the labels of means in another order"):
        combine("equal_pool", means, 1, observed[::-1])
    made = combine("equal_pool", means, means.add_suffix("_sd"), observed.reset_index(drop=True))
    assert [each.density.mean for each in made] == [2, 3]
