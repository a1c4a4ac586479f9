"""What every built-in agent promises."""

import numpy as np
import pytest
from scipy import signal, stats

from densecast.filters import AGENTS, Reading, make_agent
from densecast.filters.arrays import flatten, is_finite, unflatten
from densecast.store.blobs import pack, unpack

LEVELS = [0.05, 0.5, 0.95]


@pytest.fixture(params=AGENTS)
def agent(request):
    return make_agent(request.param)


def series(size, *slopes):
    """An autoregression with standard normal noise."""
    noise = np.random.default_rng(0).standard_normal(size)
    return signal.lfilter([1], np.append(1, -np.array(slopes)), noise)


def states(agent, values, gaps=None, state=None):
    """The state after each value."""
    state, rng, after = state or agent.start(), np.random.default_rng(0), []
    for t, value in enumerate(values):
        state, _ = agent.update(state, Reading(float(value), int(gaps[t]) if gaps else 1), rng)
        if t % 10 == 9:
            state, _ = agent.refit(state, rng)
        after.append(state)
    return after


def predict(agent, state, steps=1):
    return agent.predict(state, steps, np.random.default_rng(0))


def assert_calibrated(agent, after, y, steps):
    """On forecasts that do not overlap, whose PITs are independent."""
    origins = range(50, len(y) - steps, steps)
    pits = np.array([predict(agent, after[t], steps).cdf(y[t + steps]) for t in origins])
    assert stats.kstest(pits, "uniform").pvalue > 1e-3
    assert stats.binomtest(int((np.abs(pits - 0.5) > 0.45).sum()), len(pits), 0.1).pvalue > 1e-3


def test_agent_abstains_until_it_has_seen_a_change(agent):
    first, second = states(agent, [3.0, 4.0])
    assert predict(agent, agent.start()) is None
    assert predict(agent, first) is None
    low, middle, high = predict(agent, second).quantile(LEVELS)
    assert -5 < low < 3 < middle < 5 < high < 13


def test_no_call_changes_the_state_it_is_given(agent):
    for state in states(agent, 1.2 ** np.arange(20)):
        before = {name: array.tolist() for name, array in flatten(state).items()}
        predict(agent, state, 5)
        states(agent, [1.0] * 10, state=state)
        assert {name: array.tolist() for name, array in flatten(state).items()} == before


@pytest.mark.parametrize("stop", [1, 2, 20])
def test_stored_state_goes_on_bit_for_bit(agent, stop):
    y = series(30, 0.7)
    state = states(agent, y[:stop])[-1]
    restored = unflatten(agent.start(), unpack(pack(flatten(state))))
    ends = [states(agent, y[stop:], state=each)[-1] for each in (state, restored)]
    assert predict(agent, ends[0], 3).to_dict() == predict(agent, ends[1], 3).to_dict()


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6), (1e90, 0)])
@pytest.mark.parametrize("steps", [1, 6])
def test_forecasts_follow_a_change_of_units(agent, factor, shift, steps):
    y = series(40, 0.7)
    for one, other in zip(states(agent, y)[1:], states(agent, y * factor + shift)[1:], strict=True):
        moved = (predict(agent, other, steps).quantile(LEVELS) - shift) / factor
        assert moved == pytest.approx(predict(agent, one, steps).quantile(LEVELS), abs=1e-6)


@pytest.mark.parametrize("steps", [1, 4])
def test_forecasts_of_a_random_walk_are_calibrated(agent, steps):
    y = series(1_000, 1.0)
    assert_calibrated(agent, states(agent, y), y, steps)


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("slopes", [(0.5,), (1.2, -0.5)], ids=str)
def test_dlm_is_calibrated_on_an_autoregression(slopes, steps):
    agent, y = make_agent("dlm"), series(1_000, *slopes)
    assert_calibrated(agent, states(agent, y), y, steps)


@pytest.mark.parametrize("steps", [1, 2, 8])
def test_undiscounted_dlm_converges_on_the_true_forecast(steps):
    agent, y = make_agent("dlm", state_discount=1, variance_discount=1), series(4_000, 1.2, -0.5)
    density = predict(agent, states(agent, y)[-1], steps)
    powers = [np.linalg.matrix_power([[1.2, -0.5], [1, 0]], k) for k in range(steps + 1)]
    sd, error = np.linalg.norm([power[0, 0] for power in powers[:-1]]), 6 / np.sqrt(len(y))
    assert density.mean == pytest.approx(powers[-1][0] @ y[:-3:-1], abs=2 * sd * error)
    assert density.sd == pytest.approx(sd, rel=error)


def test_gaps_do_not_inflate_the_spread(agent):
    y, rng = series(1_500, 1.0), np.random.default_rng(1)
    times = np.cumsum(rng.choice([1, 2, 30], 250, p=[0.75, 0.15, 0.1]))
    after = states(agent, y[times], gaps=[1, *np.diff(times)])
    densities = [predict(agent, state) for state in after[30:]]
    assert 0.8 < np.median([each.sd for each in densities]) < 1.3
    assert np.std([each.mean for each in densities] - y[times[30:] + 1]) < 1.3


@pytest.mark.parametrize("level", [0.0, -3.3, 1e9])
def test_constant_series_is_forecast_as_constant(agent, level):
    state = states(agent, [level] * 30)[-1]
    assert predict(agent, state, 3).quantile(LEVELS).tolist() == [level] * 3


def test_series_may_rest_for_years_and_move_again(agent):
    y = series(100, 1.0)
    after = states(agent, [*y[:50], *[y[49]] * 7_000, *y[50:]])
    for state in after[1_000:7_050:100]:
        assert is_finite(state)
        assert predict(agent, state, 3).quantile(LEVELS) == pytest.approx(y[49], abs=1e-3)
    assert 0.5 < predict(agent, after[-1]).sd < 2


def test_forecast_of_an_explosive_series_does_not_explode(agent):
    y = 1.3 ** np.arange(30)
    assert y[-1] <= predict(agent, states(agent, y)[-1], 100).mean < 100 * y[-1]
