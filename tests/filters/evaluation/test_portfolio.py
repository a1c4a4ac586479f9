import numpy as np
import pytest

from densecast.filters.densities import Normal, Point, Samples, StudentT
from densecast.filters.evaluation import Investor, sharpe_ratio


@pytest.mark.parametrize("aversion", [0.5, 1, 4, 50])
@pytest.mark.parametrize(("up", "down"), [(0.2, -0.1), (0.05, -0.2)])
def test_weight_on_a_coin_toss_is_the_closed_form(aversion, up, down):
    ratio = (-up / down) ** (1 / aversion)  # of wealth in the two states, at the optimum
    expected = (ratio - 1) / (up - ratio * down)
    toss = Samples(np.log1p([up, down]))
    assert Investor(aversion, -1e3, 1e3).weight(toss) == pytest.approx(expected)
    assert Investor(aversion).weight(toss) == pytest.approx(np.clip(expected, 0, 1))


def test_weight_on_a_narrow_normal_is_mertons_in_any_unit():
    merton = (2e-4 + 0.01**2 / 2) / (5 * 0.01**2)
    for weight in (Investor().weight(Normal(2e-4, 0.01)), Investor().weight(Normal(0.02, 1), 0.01)):
        assert weight == pytest.approx(merton, rel=2e-3)  # 1,000 quantiles lack 0.13% of a variance


def test_sure_returns_take_a_limit_and_wild_ones_risk_no_ruin():
    investor = Investor(5, -1, 2)
    assert [investor.weight(Point(value)) for value in (-0.1, 0, 0.1)] == [-1, 0, 2]
    assert 0 <= investor.weight(StudentT(0, 1, 0.5)) <= 1


def test_wealth_pays_for_each_change_of_weight_and_stops_at_ruin():
    wealth = Investor(cost=0.01).wealth([0.5, 1, 3], np.log([1.2, 0.9, 0.5]), np.log(1.1))
    assert wealth == pytest.approx([1.1 * 1.1, 1.1 * 0.9 - 0.005, 0])
    assert Investor().certainty_equivalent(wealth) == -np.inf


@pytest.mark.parametrize("aversion", [0.5, 1, 6])
def test_certainty_equivalent_and_fee_equate_mean_utilities(aversion):
    def utility(wealth):
        return np.mean(
            np.log(wealth) if aversion == 1 else wealth ** (1 - aversion) / (1 - aversion)
        )

    investor, (own, other) = Investor(aversion), np.random.default_rng(1).lognormal(0, 0.1, (2, 30))
    assert utility(np.exp(investor.certainty_equivalent(own))) == pytest.approx(utility(own))
    assert utility(own / np.exp(investor.fee(own, other))) == pytest.approx(utility(other))


def test_sharpe_ratio_is_of_excess_returns_and_needs_some_risk():
    assert sharpe_ratio([1.1, 1.2, 1.3], np.log(1.05)) == pytest.approx(1.5)
    assert np.isnan([sharpe_ratio([1.05, 1.05], np.log(1.05)), sharpe_ratio([1.1])]).all()


@pytest.mark.parametrize(
    "wrong", [{"risk_aversion": 0}, {"min_weight": 2}, {"max_weight": np.inf}, {"cost": 10}]
)
def test_impossible_investor_is_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Investor(**wrong)
