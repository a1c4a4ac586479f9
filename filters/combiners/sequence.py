"""A combiner run over arrays, one period after another."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..densities import Normal, Point
from ..densities.base import floats
from ..randomness import keyed_generator
from .panels import PanelTable, Place
from .protocol import Case, Combiner, Prediction


def combine(
    combiner: Combiner[Any],
    means: ArrayLike,
    sds: ArrayLike,
    observed: ArrayLike,
    seed: int = 0,
    steps: int = 1,
) -> list[Prediction]:
    """Each period's forecast, from the outcomes that are at least `steps` periods older.

    `means` is (periods, agents), and `sds` broadcasts to it; an sd of 0 makes a point forecast. NaN
    marks an outcome that is not known, or an agent that is absent and so has no row of weights.
    """
    means, observed = floats(means), floats(observed)
    if means.ndim != 2 or observed.shape != means.shape[:1]:
        shapes = f"means has shape {means.shape}, and observed {observed.shape}"
        raise ValueError(f"{shapes}; give (periods, agents) and (periods,)")
    if steps < 1:
        raise ValueError(f"steps is {steps}; it must be at least 1")
    state, predictions, learned = combiner.start(), [], 0
    awaited: deque[Case] = deque()
    rows = zip(means.tolist(), np.broadcast_to(sds, means.shape).tolist(), strict=True)
    for t, (centres, spreads) in enumerate(rows):
        panel = {
            str(j): Normal(mean, sd) if sd else Point(mean)
            for j, (mean, sd) in enumerate(zip(centres, spreads, strict=True))
            if not np.isnan(mean)
        }
        if not panel:
            raise ValueError(f"row {t} of means has no forecast; leave that period out")
        table = PanelTable.of(panel)
        table.place = Place(t, t - steps, season=0, is_alone=True) if steps > 1 else None
        rng = keyed_generator(seed, t)
        predictions.append(combiner.predict(state, table, rng))
        awaited.append(Case(table, observed[t]))
        if len(awaited) == steps and not np.isnan((case := awaited.popleft()).observed):
            state, learned = combiner.update(state, case, rng)[0], learned + 1
            if (every := getattr(combiner.settings, "refit_every", 0)) and learned % every == 0:
                state, _ = combiner.refit(state, rng)
    return predictions
