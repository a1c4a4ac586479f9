"""The agents that have a closed form."""

import numpy as np
import pytest

from densecast.filters import Reading, make_agent


def test_a_random_walk_stays_put_and_widens_with_the_root_of_the_steps():
    agent, rng = make_agent("random_walk"), np.random.default_rng(0)
    state = agent.start()
    for value in [5.0, 7.0] * 10:
        state, _ = agent.update(state, Reading(value), rng)
    forecasts = [agent.predict(state, steps, rng) for steps in (1, 4, 9)]
    assert [each.loc for each in forecasts] == [7, 7, 7]
    assert [each.scale for each in forecasts] == pytest.approx([2, 4, 6])
