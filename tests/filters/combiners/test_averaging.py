"""`bma` and `optimal_pool`, against their definitions."""

import numpy as np
import pytest
from panels import bands, outcomes, rescale, run, simulate
from scipy import optimize, stats
from scipy.special import softmax

from densecast.filters import Case, Normal, Point, make_combiner
from densecast.filters.densities import from_dict

BOTH = pytest.mark.parametrize("name", ["bma", "optimal_pool"])


def weight_paths(name, cases, **settings):
    return [each.weights[:, 0] for each in run(make_combiner(name, **settings), cases)[0]]


def log_scores(cases):
    return np.array([[agent.log_density(y) for agent in panel.values()] for panel, y in cases])


def only(cases, names):
    return [Case({name: panel[name] for name in names}, y) for panel, y in cases]


@pytest.mark.parametrize("discount", [1.0, 0.9])
def test_bma_weights_are_the_discounted_likelihoods(discount):
    cases = simulate(30, noise=(0.3, 0.6, 2.0))
    ours = weight_paths("bma", cases, priors="paper", discount=discount)[-1]
    evidence = discount ** np.arange(29, 0, -1) @ log_scores(cases[:-1])
    assert ours == pytest.approx(softmax(evidence))


def test_bma_holds_an_absent_agents_weight_and_gives_a_newcomer_the_average():
    cases = simulate(22, noise=(0.5,) * 4)
    cases = [*only(cases[:11], "012"), *only(cases[11:20], "01"), *only(cases[20:21], "0123")]
    paths = weight_paths("bma", [*cases[:10], *cases[11:]], discount=1)
    assert paths[-1][2] == pytest.approx(0.75 * weight_paths("bma", cases, discount=1)[10][2])
    assert paths[-1][3] == pytest.approx(0.25)


def test_optimal_pool_meets_the_first_order_conditions_over_its_window():
    cases = simulate(61, noise=(0.8, 0.8, 1.0, 5.0), confidence=1.3)
    weights = weight_paths("optimal_pool", cases, priors="paper", window=40)[-1]
    likelihoods = np.exp(log_scores(cases[20:60]))
    slopes = (likelihoods / (likelihoods @ weights)[:, None]).mean(axis=0)
    used = weights > 1e-6
    assert 1 < used.sum() < 4
    assert slopes[used] == pytest.approx(1, abs=1e-6)
    assert np.all(slopes[~used] < 1)


def test_optimal_pool_with_absences_and_a_prior_matches_a_general_optimiser():
    cases, rng = simulate(41, noise=(0.3, 0.6, 0.9)), np.random.default_rng(0)
    present = np.column_stack([np.ones(41, bool), rng.random(41) < 0.6, np.arange(41) > 25])
    present[-1] = True
    gappy = [only([c], map(str, np.flatnonzero(p)))[0] for c, p in zip(cases, present, strict=True)]
    likelihoods = (np.exp(log_scores(cases)) * present)[:-1]

    def loss(logs):
        w = np.exp(logs)
        return -np.log(likelihoods @ w / (present[:-1] @ w)).sum() - 2 * (logs - w).sum()

    best = softmax(optimize.minimize(loss, np.zeros(3), tol=1e-9).x)
    assert weight_paths("optimal_pool", gappy, prior_periods=6)[-1] == pytest.approx(best, abs=1e-5)


def test_optimal_pool_finds_a_true_mixture_where_bma_picks_one_part():
    rng, panel = np.random.default_rng(0), {"a": Normal(0, 1), "b": Normal(5, 1)}
    cases = [Case(panel, rng.normal(5 * (rng.random() > 0.7))) for _ in range(400)]
    predictions, _ = run(make_combiner("optimal_pool", window=400), cases)
    assert predictions[-1].weights[0, 0] == pytest.approx(0.7, abs=4 * np.sqrt(0.21 / 400))
    pits = [float(each.density.cdf(y)) for each, (_, y) in zip(predictions, cases, strict=True)]
    assert stats.kstest(pits, "uniform").pvalue > 1e-3
    assert weight_paths("bma", cases)[-1][0] > 0.99


@BOTH
def test_weight_that_fell_to_nothing_comes_back(name):
    panel = {"a": Normal(0, 1), "b": Normal(6, 1)}
    settings = {"priors": "paper", "window": 20} if name == "optimal_pool" else {}
    paths = weight_paths(name, [Case(panel, 0.0)] * 200 + [Case(panel, 6.0)] * 25, **settings)
    assert paths[199][1] < 1e-6
    assert paths[-1][1] > 0.99


@BOTH
def test_one_absurd_period_moves_the_odds_by_a_bounded_factor(name):
    panel = {"narrow": Normal(0, 1), "wide": Normal(0, 3)}
    cases = [Case(panel, y) for y in [*np.random.default_rng(0).normal(size=60), 1e9, 0.0]]
    before, after = weight_paths(name, cases)[-2:]
    assert after[0] > 0.5
    assert after[0] < before[0]


@BOTH
def test_points_are_dressed_with_their_own_errors(name):
    cases = simulate(150, noise=(0.0, 3.0), kinds=("point",))
    density, weights = run(make_combiner(name), cases)[0][-1]
    scales = [part.scale for part in from_dict(density.to_dict()).components]
    # A discounted mean of some 39 absolute errors is good to 12%.
    assert scales == pytest.approx([1, np.sqrt(10)], rel=3 * 0.12)
    assert weights[0, 0] > 0.8


@BOTH
@pytest.mark.parametrize("seed", range(3))
def test_correlated_points_of_a_large_series_do_about_as_well_as_their_average(name, seed):
    cases = [
        Case({agent: Point(4e4 + 500 * a.mean) for agent, a in panel.items()}, 4e4 + 500 * y)
        for panel, y in simulate(50, noise=(0.05, 0.1, 0.2, 0.4), seed=seed)
    ]
    ours = [each.density.mean for each in run(make_combiner(name), cases)[0]]
    plain = [np.mean([agent.mean for agent in panel.values()]) for panel, _ in cases]
    assert np.linalg.norm(ours - outcomes(cases)) < 1.2 * np.linalg.norm(plain - outcomes(cases))


@BOTH
def test_forecasts_of_a_hundred_agents_follow_a_huge_change_of_units(name):
    cases = simulate(12, noise=(0.5,) * 100, kinds=("normal", "point"))
    moved = [
        Case({agent: rescale(a, 3e6, 1e9) for agent, a in panel.items()}, y * 3e6 + 1e9)
        for panel, y in cases
    ]
    plain, ours = (bands(run(make_combiner(name), each)[0][-2:]) for each in (cases, moved))
    assert (ours - 1e9) / 3e6 == pytest.approx(plain, abs=1e-6)
