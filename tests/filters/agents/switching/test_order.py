"""The choice of regimes and lags."""

import numpy as np
import pytest
from scipy import signal

from densecast.filters import Reading, make_agent


@pytest.mark.parametrize(("regimes", "slopes"), [(1, [0.3, 0.5]), (2, [0.6])])
def test_order_of_a_simulated_series_is_chosen_and_used(regimes, slopes):
    rng = np.random.default_rng(0)
    sds = np.where(np.arange(240) // 40 % regimes, 4.0, 1.0)
    y = signal.lfilter([1], np.append(1, np.negative(slopes)), rng.normal(0, sds))
    chooser = make_agent("ms_var", lags=3, choose_order=True)
    known = make_agent("ms_var", lags=len(slopes), regimes=regimes)
    forecasts, figures = [], []
    for agent in chooser, known:
        state = agent.start()
        for value in y[:-1].tolist():
            state, _ = agent.update(state, Reading(value), rng)
        state, info = agent.refit(state, rng)
        state, _ = agent.update(state, Reading(y[-1]), rng)
        forecasts.append(agent.predict(state, 2, rng).quantile([0.1, 0.9]))
        figures.append({each.name: each.value for each in info.figures})
    assert (figures[0]["chosen_regimes"], figures[0]["chosen_lags"]) == (regimes, len(slopes))
    assert figures[0]["bic_regimes_2_lags_3"] > 0
    assert forecasts[0] == pytest.approx(forecasts[1], abs=0.05)
