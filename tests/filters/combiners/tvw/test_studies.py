"""The paper's simulations, and the incompleteness diagnostic."""

import numpy as np
import pytest
from billio_designs import BIASED, BREAK, NOISE, UNBIASED, autoregressions, without_true_model
from panels import run

from densecast.filters import Case, Point, make_combiner

pytestmark = pytest.mark.slow

QUICK = {"particles": 512, "sweeps": 20}


def weight_paths(combiner, cases, **options):
    """(periods, agents, 3)"""
    return np.array([each.weights for each in run(combiner, cases, **options)[0]])


@pytest.mark.parametrize("settings", [{}, {"learning": "off"}, {"priors": "paper"}], ids=str)
def test_true_models_weight_goes_to_one_against_biased_rivals(settings):
    last = weight_paths(make_combiner("tvw", **QUICK, **settings), autoregressions(BIASED))[-1]
    assert last[0, 0] > 0.9
    assert last[0, 1] > last[1:, 2].max()


@pytest.mark.parametrize("settings", [{}, {"priors": "paper"}], ids=str)
def test_weights_follow_a_break(settings):
    cases = autoregressions(BREAK, change=50)
    means = weight_paths(make_combiner("tvw", **QUICK, **settings), cases)[:, :, 0]
    assert means[40:50, 0].mean() > 0.8
    assert means[90:, 1].mean() > 0.8


def test_papers_bank_tells_unbiased_rivals_apart_only_with_learning():
    """The nearer rival loses 0.125 a period, with an sd of 0.5: it takes a long memory to see."""
    memory = {"learning_decay": 0.99, "learning_window": 300, "learning_rate": 40}

    def late_weights(learning):
        combiner = make_combiner("tvw", bank=16, learning=learning, **memory, **QUICK)
        paths = weight_paths(combiner, autoregressions(UNBIASED, periods=300), refit_every=50)
        return paths[200:, :, 0].mean(axis=0)

    without, *learned = map(late_weights, ["off", "squared_error", "log_score"])
    assert without[0] < 1.5 * without[1:].max()
    for weights in learned:
        assert weights[0] > 1.5 * weights[1:].max()


def last_figures(combiner, cases):
    state, rng = combiner.start(), np.random.default_rng(0)
    for case in cases:
        state, info = combiner.update(state, case, rng)
    return {figure.name: figure.value for figure in info.figures}


def test_residuals_grow_when_the_true_model_is_left_out():
    combiner, complete = make_combiner("tvw", **QUICK), autoregressions(BIASED)
    incomplete = without_true_model(complete)
    whole, lacking = (last_figures(combiner, cases) for cases in (complete, incomplete))
    assert whole["residual_sd"] < NOISE < lacking["residual_sd"]
    assert whole["residual_low"] < 0 < whole["residual_high"]
    assert lacking["residual_low"] < lacking["residual"] < lacking["residual_high"] < 0


@pytest.mark.parametrize("miss", [-3.0, 1e6])
def test_residual_of_a_lone_point_is_its_error(miss):
    cases = [Case({"a": Point(100.0)}, 100 + error) for error in (2.0, -4.0, 1.0, miss)]
    assert last_figures(make_combiner("tvw"), cases)["residual"] == pytest.approx(miss)


def test_turbulent_regime_is_noticed():
    errors = np.random.default_rng(0).normal(size=90) * np.repeat([1, 5, 1, 5], [30, 20, 30, 10])
    cases = [Case({"a": Point(0.0)}, error) for error in errors]
    combiner = make_combiner("tvw", switching="variances", priors="paper", residual_variance=4)
    calm, rough = (last_figures(combiner, cases[:end])["turbulent_probability"] for end in (80, 90))
    assert calm < 0.5 < rough
