"""Teach an agent or a combiner a history, period by period, with the refits that fall due."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from densecast.filters import Agent, Combiner, JointAgent, JointCombiner

Learner = Agent[Any] | JointAgent[Any] | Combiner[Any] | JointCombiner[Any]


def states(method: Learner, data: Mapping[int, Any]) -> Iterator[tuple[int, Any]]:
    """Each period of `data`, and the state that has learned up to it and no further."""
    state, rng = method.start(), np.random.default_rng(0)
    every = getattr(method.settings, "refit_every", 0)
    for count, (t, datum) in enumerate(data.items(), 1):
        state, _ = method.update(state, datum, rng)
        if every and count % every == 0:
            state, _ = method.refit(state, rng)
        yield t, state
