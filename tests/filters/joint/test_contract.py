"""What holds for every density of several variables."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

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
)
from densecast.filters.joint import (
    Copula,
    JointMixture,
    JointNormal,
    JointPoint,
    JointSamples,
    JointStudentT,
    Product,
    from_dict,
)

NAMES = ("c", "a", "b")
R = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])
COV = R * np.outer([1, 2, 0.5], [1, 2, 0.5])
MEAN = np.array([0.0, 1.0, -1.0])
AT = {"a": 1.5, "b": -0.8, "c": 0.4}
DRAWS = 40_000

NORMAL = JointNormal(NAMES, MEAN, COV)
STUDENT = JointStudentT(NAMES, MEAN + 1, COV, 5)
ROWS = NORMAL.draw(2000, np.random.default_rng(0))
MARGINALS = [
    StudentMixture([0.3, 0.7], [-1, 1], [1, 0.5], 8),
    Quantiles([0.1, 0.5, 0.9], [-1, 1, 4]),
    Normal(-1, 0.5),
]
SMOOTH = {
    "normal": NORMAL,
    "student": STUDENT,
    "gaussian copula": Copula(NAMES, MARGINALS, R),
    "student copula": Copula(NAMES, MARGINALS, R, 4),
    "independent": Copula(NAMES, MARGINALS),
    "mixture": JointMixture([NORMAL, STUDENT.select("abc")], [1, 3]),
    "product": Product([STUDENT.select("ca"), NORMAL.select("b")], NAMES),
}
ORDINARY = SMOOTH | {
    "samples": JointSamples(NAMES, ROWS),
    "weighted samples": JointSamples(NAMES, ROWS, np.linspace(0, 1, len(ROWS))),
    "point": JointPoint(NAMES, MEAN),
}
ATOMS = [Point(1), Samples([0, 1, 1, 3]), Histogram([-2, -1, 0, 1], [0.5, 0, 0.5])]
BOUNDED = [
    Domain("log").backward(StudentT(0, 1, 3)),
    Domain(lower=1, upper=2).backward(Normal(1, 1)),
    Mixture([Point(0), Quantiles([0, 0.5, 1], [-1, -1, 2])]),
]
AWKWARD = {
    **{f"df {df}": JointStudentT(NAMES, MEAN, COV, df) for df in (1e-300, 0.01, 1, 1e100)},
    **{f"copula df {df}": Copula(NAMES, MARGINALS, R, df) for df in (1e-300, 0.01, 1e100)},
    "heavy marginals": Copula(NAMES, [StudentT(0, 1, df) for df in (1e-9, 0.05, 1)], R),
    "tiny": JointNormal(NAMES, MEAN, COV * 1e-300),
    "huge": JointStudentT(NAMES, MEAN * 1e100, COV * 1e99, 3),
    "singular": JointNormal(NAMES, MEAN, np.ones((3, 3))),
    "singular copula": Copula(NAMES, MARGINALS, np.ones((3, 3)), 3),
    "one sample": JointSamples(NAMES, ROWS[:1]),
    "two samples": JointSamples(NAMES, ROWS[:2]),
    "collinear samples": JointSamples(NAMES, ROWS[:, :1] * [1, -2, 1e12]),
    "constant column": JointSamples(NAMES, ROWS * [0, 1, 1]),
    "one heavy row": JointSamples(NAMES, ROWS[:3], [1e100, 1e-200, 1]),
    "atoms": Copula(NAMES, ATOMS, R, 4),
    "gaussian atoms": Copula(NAMES, ATOMS, R),
    "bounded": Copula(NAMES, BOUNDED, R),
    "mixed points": JointMixture([JointPoint(NAMES, row) for row in ROWS[:3]], [1, 0, 2]),
}
ALL = ORDINARY | AWKWARD


def each(densities):
    return pytest.mark.parametrize("joint", densities.values(), ids=densities)


def draw(joint, size=DRAWS):
    return dict(zip(joint.variables, joint.draw(size, np.random.default_rng(1)).T, strict=True))


@each(ALL)
def test_survives_json(joint):
    spec = json.loads(json.dumps(joint.to_dict(), allow_nan=False))
    copy = from_dict(spec)
    assert copy.to_dict() == spec
    assert copy.variables == tuple(spec["variables"]) == NAMES
    assert copy.log_density(AT) == joint.log_density(AT)


@each(ALL)
def test_selecting_everything_in_order_is_free(joint):
    assert joint.select(list(NAMES)) is joint


@each(ORDINARY)
def test_order_of_variables_does_not_matter(joint):
    moved = joint.select("abc")
    assert moved.variables == ("a", "b", "c")
    assert moved.log_density(AT) == pytest.approx(joint.log_density(AT))
    # A mixture's comes from 4,096 draws, so two estimates differ by 0.022 at one standard error.
    expected = joint.correlation()[np.ix_([1, 2, 0], [1, 2, 0])]
    assert moved.correlation() == pytest.approx(expected, abs=0.09)


@each(ORDINARY)
def test_one_variable_scores_as_its_marginal(joint):
    for name, value in AT.items():
        expected = joint.marginal(name).log_density(value)
        assert joint.select([name]).log_density(AT) == pytest.approx(expected)


@each(ORDINARY)
def test_draws_follow_the_marginals(joint):
    for name, column in draw(joint).items():
        x = joint.marginal(name).quantile([0.01, 0.2, 0.5, 0.8, 0.99])
        below = (column[:, None] <= x).mean(axis=0)
        assert below == pytest.approx(joint.marginal(name).cdf(x), abs=5 * 0.5 / np.sqrt(DRAWS))


@each({name: joint for name, joint in ORDINARY.items() if name != "point"})
def test_correlation_is_that_of_the_normal_scores_of_draws(joint):
    scores = [stats.norm.ppf(stats.rankdata(x) / (DRAWS + 1)) for x in draw(joint).values()]
    assert joint.correlation() == pytest.approx(np.corrcoef(scores), abs=4 / np.sqrt(4096))


@each(SMOOTH)
def test_integrating_a_variable_out_gives_the_density_of_the_rest(joint):
    x = np.linspace(-8, 8, 321)
    heights = np.exp([joint.log_density(AT | {"b": b}) for b in x])
    expected = np.exp(joint.select("ca").log_density(AT))
    assert trapezoid(heights, x) == pytest.approx(expected, rel=1e-4)


@each(SMOOTH)
def test_conditional_density_is_joint_over_marginal(joint):
    rest = joint.condition({"c": AT["c"]})
    expected = joint.log_density(AT) - joint.marginal("c").log_density(AT["c"])
    assert rest.variables == ("a", "b")
    # A copula's conditional marginals are flat across steps of 0.05 in the normal score.
    assert rest.log_density(AT) == pytest.approx(expected, abs=0.05)


@each(SMOOTH)
def test_conditional_matches_the_draws_that_meet_the_condition(joint):
    columns = draw(joint, 5 * DRAWS)
    near = columns["a"][np.abs(columns["c"] - 1.2) < 0.04]
    assert stats.kstest(near, joint.condition({"c": 1.2}).marginal("a").cdf).pvalue > 1e-3


@each(ORDINARY)
def test_mapping_the_marginals_keeps_the_ranks(joint):
    mapped = joint.map_marginals(lambda name, density: Domain("log").backward(density))
    columns, logs = draw(joint), {name: np.log(x) for name, x in draw(mapped).items()}
    for first, second in ["ca", "cb", "ab"]:
        corner = {name: joint.marginal(name).quantile(0.3) + 1e-9 for name in NAMES}
        shares = [
            np.mean((x[first] < corner[first]) & (x[second] < corner[second]))
            for x in (columns, logs)
        ]
        assert shares[0] == pytest.approx(shares[1], abs=5 * np.sqrt(0.5 / DRAWS))


@each(SMOOTH)
def test_mapping_the_marginals_adds_the_jacobian(joint):
    mapped = joint.map_marginals(lambda name, density: Domain("log").backward(density))
    at = {name: np.exp(value) for name, value in AT.items()}
    assert mapped.log_density(at) == pytest.approx(joint.log_density(AT) - sum(AT.values()))


@each(ALL)
def test_correlation_is_positive_definite(joint):
    matrix = joint.correlation()
    assert np.array_equal(matrix, matrix.T)
    assert (matrix.diagonal() == 1).all()
    assert np.isfinite(np.linalg.cholesky(matrix)).all()


@pytest.mark.parametrize("name", ["one sample", "constant column", "atoms", "point"])
def test_variable_with_no_spread_is_independent_of_the_rest(name):
    joint = ALL[name]
    assert joint.correlation()[0].tolist() == [1, 0, 0]
    assert joint.condition({"c": 9}).to_dict() == joint.select("ab").to_dict()
    apart = joint.marginal("c").log_density(AT["c"]) + joint.select("ab").log_density(AT)
    assert joint.log_density(AT) == pytest.approx(apart)


@each(ALL)
@pytest.mark.parametrize("x", [0.0, 1.0, -40.0, 1e6, -1e100])
def test_any_outcome_gives_finite_results(joint, x):
    at = {"a": x, "b": -x, "c": x}
    for density in joint, joint.condition({"c": x}), joint.condition({"a": x, "b": -x}):
        assert np.isfinite(density.log_density(at))
        assert np.isfinite(density.correlation()).all()
        assert np.isfinite(density.draw(50, np.random.default_rng(0))).all()
        json.dumps(density.to_dict(), allow_nan=False)
        for name in density.variables:
            marginal = density.marginal(name)
            assert np.isfinite([*marginal.table, marginal.mean or 0, marginal.sd or 0]).all()


@each(ALL)
def test_no_draws_is_an_empty_table(joint):
    assert joint.draw(0, np.random.default_rng(0)).shape == (0, 3)


@each(ORDINARY)
def test_conditioning_on_nothing_changes_nothing(joint):
    assert joint.condition({}).log_density(AT) == joint.log_density(AT)


@each(ORDINARY)
def test_impossible_choice_of_variables_is_named(joint):
    with pytest.raises(ValueError, match="there is no variable 'z'; choose from c, a, b"):
        joint.condition({"z": 0})
    with pytest.raises(ValueError, match="there is no variable 'z'"):
        joint.select("az")
    with pytest.raises(ValueError, match="every variable is given"):
        joint.condition(AT)
