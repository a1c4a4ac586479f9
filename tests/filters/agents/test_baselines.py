"""The baseline agents against their closed forms."""

import numpy as np
import pytest

from densecast.filters import Reading, make_agent

RNG = np.random.default_rng(0)
Y = np.random.default_rng(1).standard_normal(60)


def forecast(name, readings, steps=1, **options):
    agent = make_agent(name, **options)
    state = agent.start()
    for reading in readings:
        state, info = agent.update(state, reading, RNG)
    return agent.predict(state, steps, RNG), info.remark


def test_random_walk_divides_a_change_among_the_periods_of_its_gap():
    readings = [Reading(0.0), Reading(2.0), Reading(8.0, gap=4)]
    density, _ = forecast("random_walk", readings, 3, variance_discount=0.5)
    assert (density.loc, density.df) == (8, 4.5)
    assert density.scale**2 == pytest.approx(3 * (0.5 * 4 + 9) / 1.5)


def test_random_walk_widens_at_once_in_a_crisis_and_stays_wide_while_it_lasts():
    changes = np.append(Y, 100 * (-1) ** np.arange(20))
    for size in (61, 80):
        density, _ = forecast("random_walk", map(Reading, np.cumsum(changes[:size])))
        assert 50 < density.scale < 110


def test_mean_is_that_of_all_history_whatever_the_window():
    assert forecast("mean", map(Reading, Y), window=10)[0].loc == pytest.approx(Y.mean())


def test_mean_has_the_scale_of_a_normal_prediction_interval():
    density, _ = forecast("mean", map(Reading, Y), 7)
    assert density.scale == pytest.approx(Y.std(ddof=1) * np.sqrt(1 + 1 / len(Y)))


@pytest.mark.parametrize(("steps", "back", "seasons"), [(1, 12, 1), (12, 1, 1), (14, 11, 2)])
def test_seasonal_naive_repeats_the_last_season(steps, back, seasons):
    readings = [Reading(y, season=12) for y in Y]
    density, remark = forecast("seasonal_naive", readings, steps, variance_discount=1)
    assert (density.loc, remark) == (Y[-back], None)
    assert density.scale**2 == pytest.approx(seasons * np.mean((Y[12:] - Y[:-12]) ** 2))


def test_seasonal_naive_goes_a_season_further_back_for_a_period_that_it_missed():
    readings = [Reading(y, 2 if t == 57 else 1, season=12) for t, y in enumerate(Y) if t != 56]
    assert forecast("seasonal_naive", readings, season=4)[0].loc == Y[52]


@pytest.mark.parametrize("season", [0, 59])
def test_seasonal_naive_is_a_random_walk_until_it_has_a_season_and_says_so(season):
    density, remark = forecast("seasonal_naive", [Reading(y, season=season) for y in Y], 2)
    assert density == forecast("random_walk", map(Reading, Y), 2)[0]
    assert "random walk" in remark
