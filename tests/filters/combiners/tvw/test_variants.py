"""What the contract asks of the defaults, for the other settings and for several variables."""

import numpy as np
import pytest
from panels import KINDS, bands, outcomes, rescale, run, simulate

from densecast.config.errors import InputError
from densecast.filters import Case, Point, joint, make_combiner
from densecast.filters.arrays import flatten, is_finite, unflatten
from densecast.filters.combiners.protocol import JointCase
from densecast.filters.combiners.tvw import JOINT_COMBINERS
from densecast.filters.densities import from_dict
from densecast.store.checkpoints.arrays import pack, unpack

SMALL = {"particles": 256, "sweeps": 10, "window": 25}
VARIANTS = pytest.mark.parametrize(
    "settings",
    [
        {},
        {"errors": "student_t", "learning": "squared_error"},
        {"errors": "experts", "switching": "weights"},
        {"dynamics": "dirichlet", "learning": "off"},
        {"switching": "both"},
        {"bank": 12},
    ],
    ids=str,
)
SHARINGS = pytest.mark.parametrize("sharing", ["shared", "by_variable", "across"])


def make_joint(**settings):
    return JOINT_COMBINERS["tvw"](**SMALL | settings)


@VARIANTS
@pytest.mark.slow
def test_variant_copes_with_a_changing_panel_and_an_absurd_outcome(settings):
    cases = simulate(70, noise=(0.3,) * 14, kinds=list(KINDS))
    cases = [
        Case(dict([*panel.items()][t // 9 : 2 + t // 4]), y) for t, (panel, y) in enumerate(cases)
    ]
    cases[15] = Case(cases[15].panel, 1e50)
    predictions, state = run(make_combiner("tvw", **SMALL, **settings), cases)
    (low, middle, high), y = bands(predictions[20:]).T, outcomes(cases)[20:]
    assert is_finite(state)
    assert np.sqrt(np.mean((middle - y) ** 2)) < 1 + 6 / np.sqrt(2 * len(y))
    assert 3.3 / 2 < np.median(high - low) < 3.3 * 2
    assert from_dict(predictions[-1].density.to_dict()).cdf(middle[-1]) == pytest.approx(0.5)


@VARIANTS
@pytest.mark.slow
def test_forecasts_follow_a_huge_change_of_units(settings):
    cases = simulate(30, kinds=("normal", "point"))
    combiner = make_combiner("tvw", **SMALL, **settings)
    moved = [
        Case({name: rescale(a, 3e6, 1e9) for name, a in panel.items()}, y * 3e6 + 1e9)
        for panel, y in cases
    ]
    ours = (bands(run(combiner, moved)[0]) - 1e9) / 3e6
    assert ours == pytest.approx(bands(run(combiner, cases)[0]), abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_correlated_points_of_a_large_series_do_about_as_well_as_their_average(seed):
    cases = [
        Case({name: Point(4e4 + 500 * a.mean) for name, a in panel.items()}, 4e4 + 500 * y)
        for panel, y in simulate(50, noise=(0.05, 0.1, 0.2, 0.4), seed=seed)
    ]
    ours = [each.density.mean for each in run(make_combiner("tvw", sweeps=20), cases)[0]]
    fast_step = [np.mean([agent.mean for agent in panel.values()]) for panel, _ in cases]
    assert np.linalg.norm(ours - outcomes(cases)) < 1.2 * np.linalg.norm(
        fast_step - outcomes(cases)
    )


def test_a_hundred_agents_fit_in_a_megabyte():
    predictions, state = run(make_combiner("tvw"), simulate(121, noise=(0.5,) * 100), refit_every=0)
    assert predictions[-1].weights[:, 0].sum() == pytest.approx(1)
    assert sum(array.nbytes for array in flatten(state).values()) < 1e6


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"df": 2}, "df"),
        ({"bank": 200}, "particles"),
        ({"errors": "experts", "bank": 4}, "bank"),
        ({"errors": "experts", "sharing": "across"}, "sharing"),
        ({"errors": "experts", "switching": "both"}, "switching"),
    ],
)
def test_setting_that_cannot_work_is_named(settings, named):
    with pytest.raises(InputError, match=named):
        make_combiner("tvw", **settings)


def pairs(periods, scales=(1.0, 1.0), shifts=(0.0, 0.0), stated=0.7):
    """Errors correlate at 0.7. Agent "a" is good at "x" alone, and "b" at "y" alone."""
    rng, cases = np.random.default_rng(0), []
    covariance = np.array([[1, stated], [stated, 1]]) * np.outer(scales, scales)
    for _ in range(periods):
        signal = 3 * rng.normal(size=2)
        means = {
            "a": signal + [0, 2] * rng.normal(size=2),
            "b": signal + [2, 0] * rng.normal(size=2),
        }
        panel = {
            name: joint.JointNormal("xy", mean * scales + shifts, covariance)
            for name, mean in means.items()
        }
        outcome = rng.multivariate_normal(signal, [[1, 0.7], [0.7, 1]]) * scales + shifts
        cases.append(JointCase(panel, dict(zip("xy", outcome.tolist(), strict=True))))
    return cases


def test_each_variable_finds_its_own_agent_unless_the_weights_are_shared():
    apart, shared = (
        run(make_joint(sharing=sharing), pairs(50))[0][-1].weights
        for sharing in ("by_variable", "shared")
    )
    assert min(apart["x"][0, 0], apart["y"][1, 0]) > 0.8
    assert shared["x"] == pytest.approx(shared["y"])


def test_variable_borrows_from_forecasts_of_another_that_foretell_it():
    rng, combiner = np.random.default_rng(0), make_joint(sharing="across", learning="off")
    state = combiner.start()
    for news in 2 * rng.normal(size=60):
        panel = {
            "a": joint.JointNormal("xy", [0, 100 * news], np.diag([1, 1e4])),
            "b": joint.JointNormal("xy", [0, -100 * news], np.diag([1, 1e4])),
        }
        observed = {"x": news + rng.normal(), "y": 100 * (news + rng.normal())}
        state, info = combiner.update(state, JointCase(panel, observed), rng)
    borrowed = {
        each.variable: each.value for each in info.figures if each.name == "borrowed_weight"
    }
    assert borrowed["y"] < 0.5 < borrowed["x"]


@pytest.mark.parametrize("errors", ["normal", "student_t", "experts"])
@pytest.mark.slow
def test_correlation_comes_from_the_agents_and_then_from_the_errors(errors):
    cases = pairs(80, stated=-0.5)
    for case in cases:  # two copies of one agent, which is good at both variables
        means = [case.panel[agent].marginal(name).mean for agent, name in ("ax", "by")]
        case.panel.update(
            dict.fromkeys("ab", joint.JointNormal("xy", means, [[1, -0.5], [-0.5, 1]]))
        )
    first, *_, last = run(make_joint(errors=errors, particles=2_048), cases, refit_every=0)[0]
    assert first.density.correlation()[0, 1] == pytest.approx(-0.5, abs=4 / np.sqrt(2_048))
    assert last.density.correlation()[0, 1] > 0


@SHARINGS
def test_each_variable_may_have_its_own_units(sharing):
    combiner = make_joint(sharing=sharing)
    fast_step = run(combiner, pairs(25))[0][-1].density
    moved = run(combiner, pairs(25, scales=(3e6, 1e-4), shifts=(1e9, 0.0)))[0][-1].density
    assert (moved.marginal("x").table - 1e9) / 3e6 == pytest.approx(
        fast_step.marginal("x").table, abs=1e-6
    )
    assert moved.marginal("y").table / 1e-4 == pytest.approx(
        fast_step.marginal("y").table, abs=1e-6
    )
    assert moved.correlation() == pytest.approx(fast_step.correlation(), abs=1e-6)


@SHARINGS
@pytest.mark.slow
def test_variables_may_join_late_go_missing_and_be_left_out_by_an_agent(sharing):
    covered = [
        {"a": "y"},
        {"a": "x", "b": "y"},
        {"a": "yx", "b": "x"},
        {"b": "x"},
        {"a": "xy", "b": "xy"},
    ]
    cases = []
    for t, (panel, observed) in enumerate(pairs(45)):
        agents = {name: panel[name].select(names) for name, names in covered[t // 9].items()}
        names = sorted(set("".join(covered[t // 9].values())))
        cases.append(JointCase(agents, {name: observed[name] for name in names[: 1 + t % 2]}))
    combiner = make_joint(sharing=sharing, switching="both")
    predictions, end = run(combiner, cases)
    assert is_finite(end)
    for (density, weights), (panel, observed) in zip(predictions, cases, strict=True):
        assert list(density.variables) == sorted(
            {v for each in panel.values() for v in each.variables}
        )
        for name, y in observed.items():
            assert len(weights[name]) == sum(name in each.variables for each in panel.values())
            assert abs(density.marginal(name).mean - y) < 4 * np.sqrt(1 + 2**2)
    stored = unflatten(combiner.start(), unpack(pack(flatten(run(combiner, cases[:13])[1]))))
    again = run(combiner, cases[13:], stored, first=13)[0][-1].density
    assert joint.from_dict(again.to_dict()).to_dict() == predictions[-1].density.to_dict()
