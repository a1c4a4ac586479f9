"""Bayesian model averaging, with the forgetting of Raftery, Karny and Ettler (2010).

w[j] <- (w[j] p[j](y)) ^ discount
"""

import numpy as np

from ....config.methods.averaging import BmaSettings
from ...arrays import Floats, Ints
from .pool import LearnedPool, State

_LOWEST = -1e300  # a log weight stays finite


class Bma(LearnedPool):
    settings: BmaSettings = BmaSettings()

    def _learn(self, state: State, agents: Ints, log_scores: Floats) -> State:
        """The agents present share out the weight that they held. The others keep theirs."""
        log_weights, total = state.log_weights.copy(), np.logaddexp.reduce
        posterior = log_weights[agents] + log_scores
        log_weights[agents] = posterior - total(posterior) + total(log_weights[agents])
        log_weights = self.settings.discount * np.maximum(log_weights, _LOWEST)
        log_weights += np.log(len(log_weights)) - total(log_weights)
        return state._replace(log_weights=log_weights)
