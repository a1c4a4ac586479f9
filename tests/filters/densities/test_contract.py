"""What every kind of density must do."""

import json

import numpy as np
import pytest

from densecast.config.events import parse_event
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
    Transformed,
    from_dict,
)
from densecast.filters.scores import score

LEVELS = np.array([1e-6, 0.001, 0.03, 0.2, 0.5, 0.61, 0.9, 0.999, 1 - 1e-6])


def build(shift=0.0, scale=1.0):
    """One density of each kind, moved and stretched."""

    def at(*values):
        return [shift + scale * value for value in values]

    normal, student = Normal(*at(1), 2 * scale), StudentT(*at(-1), scale / 2, 9.0)
    quantiles = Quantiles([0.1, 0.5, 0.6, 0.95], at(-1, 0, 0.5, 4))
    samples = Samples(at(3, -1, 0, 0, 1.5), [1, 2, 1, 1, 4])
    return {
        "normal": normal,
        "student_t": student,
        "quantiles": quantiles,
        "bounded quantiles": Quantiles([0, 0.5, 1], at(-1, 0, 3)),
        "half-bounded quantiles": Quantiles([0, 0.3, 0.8], at(-1, 0, 3)),
        "histogram": Histogram(at(-1, 0, 1, 3), [0.25, 0.3, 0.45]),
        "open histogram": Histogram([None, *at(-1, 0, 2), None], [0.1, 0.3, 0.4, 0.2]),
        "mixture": Mixture([normal, Mixture([student, quantiles])], [1, 3]),
        "student mixture": StudentMixture(
            [0.2, 0.5, 0.3], at(-1, 0, 2), scale * np.array([1, 0.7, 1.5]), 9.0
        ),
        "samples": samples,
        "point": Point(*at(2)),
        "mixture with atoms": Mixture([normal, samples, Point(*at(2))]),
        "tied quantiles": Quantiles([0.1, 0.25, 0.55, 0.9], at(0, 0, 0, 2)),
        "bounded": Transformed(normal, Domain("none", *at(-0.5, 3))),
    }


DENSITIES = build() | {
    "log": Transformed(Normal(0.2, 0.3), Domain("log")),
    "logit": Transformed(StudentT(0.5, 0.6, 9.0), Domain("logit")),
    "sqrt": Transformed(Normal(2.0, 0.25), Domain("sqrt")),
    "log1p": Transformed(Normal(1.5, 0.2), Domain("log1p")),
}
WITH_ATOMS = ["samples", "point", "mixture with atoms", "tied quantiles", "bounded"]
every = pytest.mark.parametrize("density", DENSITIES.values(), ids=DENSITIES)
continuous = pytest.mark.parametrize("name", [name for name in DENSITIES if name not in WITH_ATOMS])


def cells(lower, upper, count):
    """The middles of equal cells, and their width."""
    width = (upper - lower) / count
    return lower + width * (np.arange(count) + 0.5), width


@every
def test_quantile_is_where_the_cdf_reaches_the_level(density):
    x = density.quantile(LEVELS)
    assert (density.cdf(x - 1e-9) <= LEVELS + 1e-8).all()
    assert (density.cdf(x + 1e-9) >= LEVELS - 1e-8).all()


@every
@pytest.mark.parametrize("shape", [(), (0,), (3,), (2, 3)])
def test_methods_keep_the_shape_of_their_argument(density, shape):
    for method in (density.cdf, density.quantile, density.log_density):
        assert np.shape(method(np.full(shape, 0.3))) == shape


@every
def test_draws_follow_the_cdf(density):
    size = 20_000
    draws = density.draw(size, np.random.default_rng(1))
    x = density.quantile(LEVELS) + 1e-9
    bound = np.sqrt(np.log(2 / 1e-6) / (2 * size))  # Dvoretzky-Kiefer-Wolfowitz, at 1e-6
    assert (draws[:, None] <= x).mean(axis=0) == pytest.approx(density.cdf(x), abs=bound)


@every
def test_no_draws_make_an_empty_array(density):
    assert density.draw(0, np.random.default_rng(1)).shape == (0,)


@continuous
def test_density_integrates_to_the_cdf_and_to_one(name):
    density = DENSITIES[name]
    x, width = cells(*density.quantile([1e-7, 1 - 1e-7]), 100_000)
    heights = np.exp(density.log_density(x))
    masses = np.cumsum(heights) * width
    bound = width * np.abs(np.diff(heights)).sum() + 1e-6  # of a Riemann sum, and the tails
    assert np.abs(masses - density.cdf(x + width / 2)).max() < bound
    assert masses[-1] == pytest.approx(1, abs=bound)


@every
def test_moments_are_those_of_the_quantiles(density):
    x = density.quantile(cells(0, 1, 20_000)[0])
    # The grid misses the outer 1/20,000, and a transform's moments the outer 1/2,000.
    assert density.mean == pytest.approx(x.mean(), abs=1e-3 * x.std() + 1e-12)
    assert density.sd == pytest.approx(x.std(), rel=3e-3)


@every
@pytest.mark.parametrize("observed", [-7.0, 0.0, 0.7, 2.0, 30.0])
def test_crps_is_the_integral_that_defines_it(density, observed):
    below, left = cells(-40, observed, 20_000)
    above, right = cells(observed, 40, 20_000)
    expected = (
        left * (density.cdf(below) ** 2).sum() + right * ((1 - density.cdf(above)) ** 2).sum()
    )
    # The midpoint rule misses a monotone integrand by at most half a cell times its rise.
    assert density.crps(observed) == pytest.approx(expected, abs=(left + right) / 2)


@pytest.mark.parametrize("name", build())
@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e6), (0, 1e-6), (-1e6, 1e3)])
def test_results_follow_a_change_of_units(name, shift, scale):
    plain, moved = DENSITIES[name], build(shift, scale)[name]
    close = {"rel": 1e-6, "abs": 1e-6}
    assert (moved.table - shift) / scale == pytest.approx(plain.table, **close)
    assert (moved.mean - shift) / scale == pytest.approx(plain.mean, **close)
    assert moved.sd / scale == pytest.approx(plain.sd, **close)
    before, after = score(plain, 0.7), score(moved, shift + scale * 0.7)
    assert [after.crps / scale, after.wis / scale, after.pit] == pytest.approx(
        [before.crps, before.wis, before.pit], **close
    )
    if not shift or name not in ("point", "mixture with atoms"):  # a point's width is its level's
        assert after.log_score + np.log(scale) == pytest.approx(before.log_score, **close)


def assert_round_trip(density):
    copy = from_dict(json.loads(json.dumps(density.to_dict(), allow_nan=False)))
    assert type(copy) is type(density)
    assert copy.to_dict() == density.to_dict()
    assert copy.table.tolist() == density.table.tolist()
    assert score(copy, 0.7) == score(density, 0.7)


@every
def test_json_round_trip_is_exact(density):
    assert_round_trip(density)


def normal(mean, sd):
    return {"kind": "normal", "mean": mean, "sd": sd}


def student(df, scale=1):
    return {"kind": "student_t", "loc": 1, "scale": scale, "df": df}


def point(value):
    return {"kind": "point", "value": value}


def samples(values, weights=None):
    return {"kind": "samples", "values": values, "weights": weights}


def quantiles(levels, values):
    return {"kind": "quantiles", "levels": levels, "values": values}


def histogram(edges, probabilities):
    return {"kind": "histogram", "edges": edges, "probabilities": probabilities}


def mixture(*components, weights=None):
    weights = weights or [1] * len(components)
    return {"kind": "mixture", "weights": weights, "components": list(components)}


ODD = {
    "tiny sd": normal(1, 1e-300),
    "huge normal": normal(-1e100, 1e100),
    **{f"df {df}": student(df) for df in (5e-324, 0.1, 0.5, 0.51, 1, 2, 1e100)},
    "huge heavy t": student(0.1, 1e100),
    "tiny t": student(3, 5e-324),
    "point at 0": point(0),
    "huge point": point(1e100),
    "one sample": samples([3]),
    "counts": samples([0] * 99 + [4]),
    "close samples": samples([0, 0, 5e-324, 5e-324, 1]),
    "lopsided weights": samples([0, 1, 2], [1e100, 1e-300, 0]),
    "equal quantiles": quantiles([0.1, 0.5, 0.9], [0, 0, 0]),
    "count quantiles": quantiles([0.1, 0.5, 0.9, 0.99], [0, 0, 0, 1]),
    **{f"only level {level}": quantiles([level], [2]) for level in (0, 0.5, 1)},
    "levels 0 and 1": quantiles([0, 1], [-1e100, 1e100]),
    "close quantiles": quantiles([0.1, 0.5, 0.9], [0, 1e-320, 1e-300]),
    "empty bins": histogram([None, 0, 1, 2, 3, None], [0, 0.5, 0, 0.5, 0]),
    "only tails": histogram([None, 0, 1, None], [0.5, 0, 0.5]),
    "faint tail": histogram([None, 0, 1e100], [5e-324, 1]),
    "narrow bin": histogram([None, 0, 1e-320, None], [0.2, 0.6, 0.2]),
    "points": mixture(point(0), point(0), point(1e100)),
    "faint component": mixture(point(0), normal(0, 1), weights=[1e100, 1e-300]),
    "all scales": mixture(normal(3, 1e-300), normal(-1e100, 1e100), student(0.1)),
}


@pytest.mark.parametrize("spec", ODD.values(), ids=ODD)
@pytest.mark.parametrize(
    "domain", [Domain(), Domain(lower=0.0), Domain("log"), Domain("sqrt"), Domain("logit")], ids=str
)
def test_odd_events_give_finite_and_ordered_results(spec, domain):
    event = {"type": "forecast", "stream": "s", "agent": "a", "period": 1, "density": spec}
    given = from_dict(parse_event(event).density.model_dump())
    density = domain.backward(domain.forward(given) or given)
    for values in (density.table, density.quantile([0, 1e-12, 0.5, 1 - 1e-12, 1])):
        assert np.isfinite(values).all()
        assert (np.diff(values) >= 0).all()
    assert np.isfinite(density.draw(50, np.random.default_rng(1))).all()
    assert np.isfinite([density.mean or 0, density.sd or 0]).all()
    for observed in (0.0, 1.0, 51.0, -1e6, 1e100):
        scores = score(density, observed)
        assert np.isfinite(scores).all()
        assert min(scores.crps, scores.wis, scores.pit, 1 - scores.pit) >= 0
    assert_round_trip(density)
