import pickle
import tracemalloc

import numpy as np
import pytest

from densecast.config.packing import pack, whole_json
from densecast.config.settings import HUB_LEVELS
from densecast.filters.combiners.panels import PanelTable, quantiles_of
from densecast.filters.densities import (
    Domain,
    Histogram,
    Mixture,
    Normal,
    Point,
    Quantiles,
    Samples,
    StudentMixture,
    StudentT,
    moment_table,
    quantile_table,
    summary_table,
)
from densecast.filters.densities.serialisation import PackedDensities, pack_density, unpack_density
from densecast.filters.scores import issued_score_table, pit, score, score_all, score_table, wis

LEVELS = [0, 0.0005, *HUB_LEVELS, 1]


def forecasts():
    """Counts with ties at two sets of levels, shuffled among other kinds."""
    rng = np.random.default_rng(1)
    hub = [Quantiles(HUB_LEVELS, rng.poisson(rate, 23)) for rate in np.linspace(0, 9, 40)]
    short = [Quantiles([0.1, 0.5, 0.6], rng.normal(size=3)) for _ in range(5)]
    others = [Normal(1, 2), StudentT(0, 1, 1), Histogram([None, 0, 1], [1, 2]), Mixture(hub[:9])]
    others += [
        Point(3),
        Point(0),
        Normal(4, 0.1),
        *(StudentT(1, 2, df) for df in (0.3, 1.5, 7, 90)),
    ]
    others += [Samples([1, 3, 3]), StudentMixture([0.3, 0.7], [0, 2], [1, 3], 6)]
    domains = Domain(lower=0), Domain(lower=0.0, upper=3.0), Domain(upper=4.5), Domain("log1p")
    inners = short[0], hub[1], hub[20], others[0], others[2]
    densities = [*hub, *short, *others, *(d.backward(each) for d in domains for each in inners)]
    return [densities[i] for i in rng.permutation(len(densities))]


@pytest.mark.parametrize("observed", [-2.0, 0.0, 3.0, 4.5, 1e6])
@pytest.mark.parametrize("size", [1, 7, 50])
def test_rows_are_to_the_bit_those_of_each_density_alone(observed, size):
    densities = forecasts()
    for first in range(0, len(densities), size):
        batch = densities[first : first + size]
        assert score_all(batch, observed, LEVELS[2:9]) == [
            score(density, observed, LEVELS[2:9]) for density in batch
        ]
        assert np.array_equal(quantile_table(batch, LEVELS), [d.quantile(LEVELS) for d in batch])
        alone = np.array([density.moments() for density in batch], dtype=float)
        assert np.array_equal(moment_table(batch), alone, equal_nan=True)


@pytest.mark.parametrize("observed", [-2.0, 0.0, 3.0, 4.5, 1e6])
def test_scores_are_those_that_each_densitys_own_methods_give(observed):
    for density in forecasts():
        centre = density.quantile(0.5) if density.mean is None else density.mean
        own = observed - centre, float(density.log_density(observed)), density.crps(observed)
        own += wis(density, observed), pit(density, observed)
        assert score(density, observed) == pytest.approx(own, rel=1e-11, abs=1e-14)


@pytest.mark.parametrize("copies", [1, 9])
@pytest.mark.parametrize("whole", [False, True])
def test_packed_densities_give_the_tables_of_their_objects_to_the_bit(copies, whole):
    densities = forecasts() * copies
    packed = PackedDensities.of(densities)
    if whole:
        packed = PackedDensities([whole_json(d.to_dict()) for d in densities], [b""] * len(packed))
    observed = np.random.default_rng(2).poisson(2, len(densities)).astype(float)
    summaries = np.hstack([moment_table(densities), quantile_table(densities, LEVELS)])
    assert np.array_equal(summary_table(packed, LEVELS), summaries, equal_nan=True)
    alone = [score(*pair) for pair in zip(densities, observed, strict=True)]
    assert np.array_equal(score_table(packed, observed, HUB_LEVELS), alone)


def test_a_long_table_of_one_shape_keeps_its_rows_in_order():
    rows = np.random.default_rng(3).normal(size=(700, 3))
    densities = Quantiles.of_rows([0.1, 0.5, 0.9], rows)
    assert np.array_equal(quantile_table(densities, [0.1, 0.5, 0.9]), np.sort(rows))
    alone = [score(Quantiles([0.1, 0.5, 0.9], row), row[0]) for row in rows]
    assert np.array_equal(score_table(densities, rows[:, 0], HUB_LEVELS), alone)


def test_issued_forecasts_take_their_wis_from_the_quantiles_given():
    densities, levels = forecasts(), np.array(HUB_LEVELS)
    observed, quantiles = np.full(len(densities), 3.0), quantile_table(densities, levels)
    expected = score_table(densities, observed, levels, own_levels=False)
    assert np.array_equal(issued_score_table(densities, observed, levels, quantiles), expected)
    expected[:, 3] = 0
    hits = np.full_like(quantiles, 3.0)
    assert np.array_equal(issued_score_table(densities, observed, levels, hits), expected)


def test_panels_of_a_round_each_get_their_own_rows():
    densities, levels = forecasts(), np.array(LEVELS)
    parts = [densities[first : first + 7] for first in range(0, len(densities), 7)]
    panels = [
        PanelTable("abcdefg"[: len(part)], PackedDensities.of(part) if n % 3 else part)
        for n, part in enumerate(parts)
    ]
    known = panels[2].quantiles(levels)
    tables = quantiles_of(panels, levels)
    assert tables[2] is known
    for table, part in zip(tables, parts, strict=True):
        assert np.array_equal(table, quantile_table(part, levels))


def test_direct_packing_is_that_of_the_json_form():
    for density in forecasts():
        packed = pack_density(density)
        assert packed == pack(density.to_dict())
        copy = unpack_density(*packed)
        assert (type(copy), copy.to_dict()) == (type(density), density.to_dict())


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_density_that_is_not_finite_is_not_packed(bad):
    assert pack_density(Point(-1.7e308)).numbers
    with pytest.raises(ValueError, match="not finite"):
        pack_density(Domain(lower=0.0).backward(Quantiles([0.1, 0.9], [0, bad])))


def test_tables_of_the_wrong_size_are_refused():
    with pytest.raises(ValueError, match="2 levels and a table of"):
        Quantiles.of_rows([0.1, 0.9], np.zeros((2, 3)))
    with pytest.raises(ValueError, match="1 forecasts and 2 outcomes"):
        score_table([Point(0)], np.zeros(2), HUB_LEVELS)


def test_no_densities_make_empty_tables():
    assert quantile_table([], [0.1, 0.9, 0.95]).shape == (0, 3)
    assert moment_table([]).shape == (0, 2)
    assert score_all([], 1.0) == []


def kept_bytes(work):
    work()  # fills the shared caches
    tracemalloc.start()
    try:
        kept = work()
        return tracemalloc.get_traced_memory()[0] / len(kept)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("pooled", "most"), [(False, 2 * 23 * 8), (True, 2_000)])
def test_scored_forecasts_stay_small(pooled, most):
    parts = [Quantiles(HUB_LEVELS, np.arange(23) * scale) for scale in np.linspace(1, 2, 10)]

    def work():  # the knots of one pool take 9,000 bytes
        densities = [
            Mixture(parts) if pooled else Quantiles(HUB_LEVELS, range(23)) for _ in range(99)
        ]
        quantile_table(densities, HUB_LEVELS), moment_table(densities), score_all(densities, 1.0)
        return densities

    assert kept_bytes(work) < most


def test_quantiles_survive_pickling():
    density = Quantiles([0.1, 0.5, 0.6], [1, 2, 7])
    assert pickle.loads(pickle.dumps(density)).to_dict() == density.to_dict()
