"""Run a combiner over simulated cases, one step ahead, without the engine's bookkeeping."""

import numpy as np


def replay(combiner, cases, seed=0):
    """For each case, the prediction made before it and the figures reported after it."""
    state, rng, every = combiner.start(), np.random.default_rng(seed), combiner.settings.refit_every
    for t, case in enumerate(cases, 1):
        prediction = combiner.predict(state, case.panel, rng)
        state, info = combiner.update(state, case, rng)
        if every and t % every == 0:
            state, _ = combiner.refit(state, rng)
        yield prediction, {figure.name: figure.value for figure in info.figures}
