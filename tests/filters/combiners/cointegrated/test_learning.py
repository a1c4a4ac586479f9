"""What the five combiners learn, and what they report."""

import numpy as np
import pandas as pd
import pytest
from fan import leads
from panels import bands, outcomes, rescale, run, simulate

from densecast.config.errors import InputError
from densecast.filters import Case, Mixture, Normal, Point, StudentT, make_combiner
from densecast.filters.combiners.cointegrated import COMBINERS
from densecast.filters.densities import from_dict

pytestmark = pytest.mark.slow

QUICK = {"particles": 128, "sweeps": 8}
SERIES = {
    "steady": lambda t, z: 3_000 * np.sin(t / 4) + 500 * z,
    "trending": lambda t, z: 600 * t + 200 * z,
    "wandering": lambda t, z: 1_500 * np.cumsum(z),
}


def as_cases(forecasts, observed):
    return [
        Case({str(j): Point(x) for j, x in enumerate(row)}, y)
        for row, y in zip(forecasts.tolist(), observed.tolist(), strict=True)
    ]


def correlated(series, agents=5, periods=60, seed=0):
    """A series near 40,000. The agents share an error of sd 300, and add 100 of their own."""
    rng = np.random.default_rng(seed)
    observed = 40_000 + SERIES[series](np.arange(periods), rng.normal(size=periods))
    shared = observed + rng.normal(0, 300, periods)
    return as_cases(shared[:, None] + rng.normal(0, 100, (periods, agents)), observed)


def regression(weights, seed=0):
    """Outcomes near 1,000 that follow the agents' departures from there, with noise of sd 0.3."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(len(weights), 1)) + rng.normal(size=np.shape(weights))
    return as_cases(1_000 + x, 1_000 + rng.normal((x * weights).sum(axis=1), 0.3))


def figures(combiner, state):
    _, info = combiner.refit(state, np.random.default_rng(0))
    return {figure.name: figure.value for figure in info.figures}


@pytest.mark.parametrize("series", SERIES)
@pytest.mark.parametrize("name", COMBINERS)
def test_correlated_points_are_combined_nearly_as_well_as_by_their_average(name, series):
    cases = correlated(series)
    ours = [each.density.mean for each in run(make_combiner(name, **QUICK), cases)[0]]
    average = [np.mean([agent.mean for agent in case.panel.values()]) for case in cases]
    ours, average = (np.cumsum((each - outcomes(cases)) ** 2) for each in (ours, average))
    assert np.sqrt(ours / average).max() < 1.2


@pytest.mark.parametrize("name", COMBINERS)
def test_forecasts_follow_a_factor_of_three_million_and_a_shift_of_a_billion(name):
    combiner, cases = make_combiner(name, **QUICK), correlated("wandering", periods=25)
    moved = [
        Case({agent: rescale(x, 3e6, 1e9) for agent, x in panel.items()}, y * 3e6 + 1e9)
        for panel, y in cases
    ]
    ours = (bands(run(combiner, moved)[0]) - 1e9) / 3e6
    assert ours == pytest.approx(bands(run(combiner, cases)[0]), abs=1e-3)


def test_error_correction_leads_the_random_walk_in_the_papers_designs():
    quick = QUICK | {"refit_every": 25, "window": 60}
    found = np.vstack([leads(["vecm", "vecm_ms"], design, 2, **quick) for design in (1, 2, 3, 4)])
    assert np.all(found.mean(axis=0) > 2 * found.std(axis=0, ddof=1) / np.sqrt(len(found)))


@pytest.mark.parametrize("name", COMBINERS)
def test_weights_follow_a_break(name):
    cases = regression([[0.9, 0.1, 0.0]] * 80 + [[0.0, 0.1, 0.9]] * 80)
    predictions, _ = run(make_combiner(name, **QUICK), cases)
    # Nearer to the truth than to the equal weights at which they start.
    assert predictions[79].weights[:, 0] == pytest.approx([0.9, 0.1, 0.0], abs=0.25)
    assert predictions[-1].weights[:, 0] == pytest.approx([0.0, 0.1, 0.9], abs=0.25)


@pytest.mark.parametrize("kind", ["normal", "point"])
@pytest.mark.parametrize("name", ["vecm_ms", "ims"])
def test_intercept_learns_a_bias_that_all_agents_share(name, kind):
    cases = simulate(100, bias=5, kinds=(kind,))
    predictions, _ = run(make_combiner(name, **QUICK), cases)
    errors = (bands(predictions)[:, 1] - outcomes(cases))[50:]
    assert abs(errors.mean()) < 4 / np.sqrt(len(errors))


@pytest.mark.parametrize("name", ["vecm_ms", "ims"])
def test_newcomer_leaves_what_was_learned_and_earns_its_weight(name):
    combiner = make_combiner(name, window=20, **QUICK)
    cases = regression([[1.0, 0.0, 0.0]] * 60 + [[0.0, 0.0, 1.0]] * 90)
    cases[:60] = [Case({j: panel[j] for j in "01"}, y) for panel, y in cases[:60]]
    predictions, _ = run(combiner, cases)
    assert predictions[60].weights[0, 0] - predictions[60].weights[1, 0] > 0.5
    assert predictions[-1].weights[2, 0] > 2 / 3


@pytest.mark.parametrize("total", [0.6, 1.4])
def test_long_run_sum_is_estimated(total):
    combiner = make_combiner("vecm_ms_mu")
    _, state = run(combiner, regression([[total / 3] * 3] * 100), refit_every=25)
    found = figures(combiner, state)
    # The slope's standard error is 0.03, and the sum wanders about its aim by about as much.
    assert found["long_run_sum"] == pytest.approx(total, abs=0.15)
    assert found["weights_sum"] == pytest.approx(total, abs=0.15)


@pytest.mark.parametrize("name", ["ssm", "ims"])
def test_paper_priors_regress_on_the_forecasts_as_they_are(name):
    rng = np.random.default_rng(0)
    x = rng.normal(2, 1, (100, 2))
    cases = as_cases(x, rng.normal(3 + x @ [0.8, 0.2], 0.1))
    combiner = make_combiner(name, priors="paper", **QUICK)
    _, state = run(combiner, cases)
    prediction = combiner.predict(state, {"0": Point(3.0), "1": Point(1.0)}, rng)
    assert prediction.density.mean == pytest.approx(5.6, abs=0.2)
    assert prediction.weights[:, 0] == pytest.approx([0.8, 0.2], abs=0.1)
    assert state.chains.window.outcomes == pytest.approx(outcomes(cases) - x.mean(axis=1))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ssm", set()),
        ("vecm", {"half_life"}),
        ("vecm_ms", {"half_life", "regime_probability"}),
        ("vecm_ms_mu", {"half_life", "regime_probability", "long_run_sum"}),
        ("ims", {"regime_duration"}),
    ],
)
def test_steps_and_refits_report_the_figures_that_exist(name, expected):
    combiner, cases, rng = make_combiner(name, **QUICK), simulate(6), np.random.default_rng(0)
    _, state = run(combiner, cases[:-1])
    state, step = combiner.update(state, cases[-1], rng)
    _, refit = combiner.refit(state, rng)
    for info in (step, refit):
        names = {figure.name for figure in info.figures if "smoothed" not in figure.name}
        assert names == expected | {"weights_sum", "weights_sum_low", "weights_sum_high"}
        assert np.isfinite([info.ess, info.diversity, *(f.value for f in info.figures)]).all()
    assert 0 < refit.acceptance <= 1
    assert np.isfinite(refit.rhat)


@pytest.mark.parametrize("name", ["vecm_ms_mu", "ims"])
def test_weights_are_the_slopes_of_the_forecast_and_add_up_to_their_reported_sum(name):
    combiner, cases = make_combiner(name, **QUICK), regression([[0.9, 0.4, 0.0]] * 40)
    state, info = combiner.refit(run(combiner, cases)[1], np.random.default_rng(0))

    def predict(first):
        panel = {"0": Normal(first, 2.0), "2": Normal(1_000.0, 2.0)}
        return combiner.predict(state, panel, np.random.default_rng(0))

    weights = predict(1_000.0).weights[:, 0]
    assert predict(1_001.0).density.mean - predict(1_000.0).density.mean == pytest.approx(
        weights[0]
    )
    # The figure has the last period's gain, which is within 1% of the next one's.
    assert weights.sum() - 1 == pytest.approx(info.figures[0].value - 1, rel=0.01, abs=1e-9)


def test_density_counts_by_its_mean_or_by_its_median_if_it_has_none():
    combiner, rng = make_combiner("vecm"), np.random.default_rng(0)
    skewed = Mixture([Normal(0.0, 1.0), Normal(10.0, 1.0)], [0.8, 0.2])
    panel = {"skewed": skewed, "cauchy": StudentT(4.0, 1.0, 1.0)}
    density = combiner.predict(combiner.start(), panel, rng).density
    assert density.mean == pytest.approx(3)
    assert from_dict(density.to_dict()).to_dict() == density.to_dict()


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [("ssm", "weight_drift", 0), ("vecm", "regimes", 3), ("ims", "stickiness", -1)],
)
def test_bad_setting_is_named(name, setting, value):
    with pytest.raises(InputError, match=setting):
        make_combiner(name, **{setting: value})


@pytest.mark.parametrize("name", ["vecm_ms", "ims"])
def test_smoothed_weights_show_a_break_where_it_was(name):
    combiner = make_combiner(name, particles=128, sweeps=20)
    cases = regression([[0.9, 0.1, 0.0]] * 50 + [[0.0, 0.1, 0.9]] * 50)
    _, info = combiner.refit(run(combiner, cases, refit_every=25)[1], np.random.default_rng(0))
    found = {(f.name.removeprefix("smoothed_"), f.agent, f.back): f.value for f in info.figures[3:]}
    assert found["weight", "0", 70] == pytest.approx(0.9, abs=0.2)
    assert found["weight", "2", 30] == pytest.approx(0.9, abs=0.2)
    assert found["weight_high", "0", 30] < found["weight_low", "0", 70]
    total = sum(found["weight", agent, 30] for agent in "012")
    assert found["weights_sum", None, 30] == pytest.approx(total)
    if name == "ims":
        assert sum(found["break_probability", None, back] for back in range(47, 52)) > 0.8
    else:
        assert found["weights_sum_low", None, 30] < total < found["weights_sum_high", None, 30]
        assert 0 < found["regime_probability", None, 30] < 1


def test_short_refits_keep_the_spread_of_hourly_prices_within_their_range(datasets):
    table = pd.read_csv(datasets / "day-ahead/Forecasts_NP_DNN_LEAR_ensembles.csv", index_col=0)
    prices = table.pop("Real price").to_numpy()[: 24 * 90]
    cases = as_cases(table.to_numpy()[: len(prices)], prices)
    predictions, _ = run(make_combiner("vecm", particles=64, sweeps=4, window=24), cases)
    assert max(each.density.sd for each in predictions) < np.ptp(prices)
