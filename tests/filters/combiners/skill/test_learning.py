"""What the family gains where there is something to learn, and keeps where there is not."""

import numpy as np
import pandas as pd
import pytest
from panels import bands, outcomes, run, simulate

from densecast.daemon import backtest
from densecast.filters import make_combiner
from densecast.filters.combiners.skill import GROUP_COMBINERS, rules
from densecast.filters.combiners.skill.period_weights import PeriodWeights

pytestmark = pytest.mark.slow


def crps(name, cases, **settings):
    predictions, _ = run(make_combiner(name, **settings), cases, refit_every=24)
    return np.mean([p.density.crps(y) for p, y in zip(predictions, outcomes(cases), strict=True)])


@pytest.mark.parametrize("name", GROUP_COMBINERS)
def test_the_one_good_agent_gets_the_most_weight(name):
    predictions, _ = run(make_combiner(name), simulate(80, noise=(0.1, 3, 3, 3)))
    weights = np.array([each.weights[:, 0] for each in predictions])
    assert weights.min() >= 0
    assert weights.sum(axis=1) == pytest.approx(1)
    assert weights[40:, 0].mean() > 0.4


@pytest.mark.parametrize(
    ("design", "most"),
    [({}, 1.03), ({"noise": (0.1, 3, 3, 3)}, 0.9), ({"bias": 3.0}, 0.6), ({"confidence": 4}, 0.95)],
    ids=["nothing to learn", "one good agent", "shared bias", "overconfidence"],
)
def test_auto_beside_the_equal_pool(design, most):
    cases = simulate(120, **design)
    assert crps("auto", cases) < most * crps("equal_pool", cases)


@pytest.mark.parametrize(("recalibrate", "low", "high"), [(True, 0.78, 0.97), (False, 0.3, 0.6)])
def test_recalibration_mends_overconfidence(recalibrate, low, high):
    cases = simulate(150, confidence=3)
    predictions, _ = run(make_combiner("quantile_mean", recalibrate=recalibrate), cases)
    (lower, _, upper), y = bands(predictions)[30:].T, outcomes(cases)[30:]
    assert low < np.mean((lower <= y) & (y <= upper)) < high


def test_bernstein_keeps_its_regret_bound_where_equal_weights_break_it():
    rng, agents, periods = np.random.default_rng(0), 5, 600
    losses = rng.random((periods, agents)) * [0.3, 1, 1, 1, 1]
    record = PeriodWeights(steps=np.ones(periods), counts=np.ones(periods), shares=np.ones(periods))
    regrets = np.zeros_like(losses)
    for t, each in enumerate(losses):
        scores = rules.bernstein_scores(record, regrets, 0, agents, 1.0)
        regrets[t] = rules.softmax(scores) @ each - each

    def excess(regrets):
        rates = rules.BERNSTEIN_RATES[:, None]
        bounds = rates * (regrets**2).sum(axis=0) + np.log(agents * len(rates)) / rates
        return (regrets.sum(axis=0) - bounds.min(axis=0)).max()

    assert excess(regrets) <= 0 < excess(losses.mean(axis=1, keepdims=True) - losses)


@pytest.mark.parametrize(("points", "most"), [(False, 0.995), (True, 1)], ids=["whole", "points"])
def test_auto_beats_the_average_of_the_macro_agents(datasets, points, most):
    folder = datasets / "us-macro-agents/marginals"
    forecasts = pd.read_csv(folder / "forecasts.csv")
    if points:
        forecasts = forecasts.drop(columns=["scale", "df"]).rename(columns={"loc": "value"})
    result = backtest(forecasts, folder / "observations.csv", combiners=["auto"])
    scores = result.scores.query("period >= '2001-01'")
    errors = scores.pivot_table("error", ["stream", "period"], "role")
    msfe = (errors**2).groupby("stream").mean()
    own = scores.query("role == 'combiner'")
    assert (msfe.combiner / msfe.agent).mean() <= most
    assert 0.86 <= own.pit.between(0.05, 0.95).mean() <= 0.94
    assert points or own.log_score.sum() >= -348
