import numpy as np
import pytest
from scipy import stats

from densecast.filters import Normal, make_combiner


def combine(name, *agents):
    combiner, panel = make_combiner(name), {str(j): agent for j, agent in enumerate(agents)}
    return combiner.predict(combiner.start(), panel, np.random.default_rng(0))


def test_equal_pool_averages_probabilities():
    density, weights = combine("equal_pool", Normal(0, 1), Normal(3, 2))
    x = np.linspace(-3, 8, 12)
    assert density.cdf(x) == pytest.approx((stats.norm.cdf(x) + stats.norm.cdf(x, 3, 2)) / 2)
    assert weights.tolist() == [[0.5] * 3] * 2


@pytest.mark.parametrize("count", [3, 4])
def test_median_takes_the_middle_quantile_at_each_level(count):
    agents = [Normal(0, 1), Normal(1, 3), Normal(-1, 0.5), Normal(4, 2)][:count]
    levels = [0.01, 0.25, 0.5, 0.9]
    expected = np.median([agent.quantile(levels) for agent in agents], axis=0)
    assert combine("median", *agents).density.quantile(levels) == pytest.approx(expected)


def test_median_gives_the_weight_to_the_agents_in_the_middle():
    _, weights = combine("median", Normal(9, 1), Normal(1, 1), Normal(0, 1), Normal(-9, 1))
    assert weights[:, 0].tolist() == [0, 0.5, 0.5, 0]
