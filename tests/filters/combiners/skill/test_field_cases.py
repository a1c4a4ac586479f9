"""Small inputs that have broken other combiners."""

import numpy as np
import pytest
from panels import bands, rescale, run, simulate

from densecast.config.settings import HUB_LEVELS
from densecast.filters import GROUP_COMBINERS, Case, Normal, Point, Quantiles, make_combiner
from densecast.filters.arrays import is_finite
from densecast.filters.combiners import skill

pytestmark = pytest.mark.slow


@pytest.fixture(params=GROUP_COMBINERS)
def combiner(request):
    return make_combiner(request.param)


def first(combiner, agents):
    panel = {str(j): agent for j, agent in enumerate(agents)}
    return combiner.predict(combiner.start(), panel, np.random.default_rng(0))


def widths(predictions):
    return np.ptp(bands(predictions), axis=1)


@pytest.mark.parametrize("agents", [5, 20])
def test_agent_a_thousand_times_too_large_barely_moves_the_forecast(combiner, agents):
    cases = simulate(30, noise=(0.3,) * agents)
    spoiled = [Case({**panel, "wild": rescale(panel["0"], 1e3)}, y) for panel, y in cases]
    (clean, _), (ours, _) = run(combiner, cases), run(combiner, spoiled)
    assert np.abs(bands(ours) - bands(clean)).max() < 0.1 * widths(clean).min()
    assert max(each.weights[-1, 0] for each in ours) < 0.01


@pytest.mark.parametrize("others", [0, 2])
def test_quantiles_that_are_all_zero_survive_an_outcome_of_three(combiner, others):
    panel = {"sure": Quantiles(HUB_LEVELS, np.zeros(23))}
    panel |= {str(j): Normal(2.0, 1.0) for j in range(others)}
    predictions, state = run(combiner, [Case(panel, 3.0)] * 6)
    assert is_finite(state)
    for density, weights in predictions:
        assert np.isfinite([density.log_density(3.0), density.crps(3.0), *weights.ravel()]).all()
    assert predictions[-1].density.crps(3.0) < predictions[0].density.crps(3.0)


@pytest.mark.parametrize("agent", [Point(10.0), Normal(10.0, 1.0)], ids=["points", "normals"])
def test_eight_agents_that_say_ten_give_a_forecast_centred_on_ten(combiner, agent):
    [(low, middle, high)] = bands([first(combiner, [agent] * 8)])
    assert middle == pytest.approx(10, abs=0.02 * (high - low))
    assert 10 - low == pytest.approx(high - 10, rel=0.05)


@pytest.mark.parametrize("agents", [3, 20])
@pytest.mark.parametrize("combiner", skill.GROUP_COMBINERS, indirect=True)
def test_forecasts_recover_at_once_from_a_miss_of_forty_deviations(combiner, agents):
    cases = simulate(30, noise=(0.3,) * agents)
    clean, _ = run(combiner, cases)
    cases[20] = Case(cases[20].panel, cases[20].observed + 40)
    ours, _ = run(combiner, cases)
    assert np.isfinite(ours[20].density.log_density(cases[20].observed))
    assert np.abs(bands(ours) - bands(clean))[23:].max() < 0.25 * widths(clean).min()


def test_agents_with_different_levels_give_quantiles_that_never_cross(combiner):
    grids = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975], HUB_LEVELS, HUB_LEVELS[:-1]
    agents = [Quantiles(at, Normal(2 * j, 1).quantile(at)) for j, at in enumerate(grids)]
    assert np.all(np.diff(first(combiner, agents).density.quantile(HUB_LEVELS)) > 0)


def test_newcomer_is_used_at_once_and_an_absent_agent_keeps_its_standing(combiner):
    cases = simulate(52, noise=(0.1, 1.5, 1.5, 1.5, 0.1))
    for t, (panel, _) in enumerate(cases):
        if t < 50:
            del panel["4"]
        if 40 <= t < 50:
            del panel["0"]
    weights = run(combiner, cases)[0][50].weights[:, 0]
    assert weights[0] > weights[4] > 0.03
    assert weights[0] > weights[1:4].max()


@pytest.mark.parametrize("name", ["quantile_mean", "trimmed_mean", "skill_pool", "boa"])
def test_a_quantile_that_is_zero_in_every_agent_stays_exactly_zero(name):
    rng, heights = np.random.default_rng(0), np.maximum(np.array(HUB_LEVELS) - 0.3, 0)
    for _ in range(20):
        agents = [Quantiles(HUB_LEVELS, size * heights) for size in rng.uniform(5, 15, 3)]
        density = first(make_combiner(name), agents).density
        assert density.quantile([0.05, 0.1, 0.2]).tolist() == [0, 0, 0]
        assert density.cdf(0.0) >= 0.2
