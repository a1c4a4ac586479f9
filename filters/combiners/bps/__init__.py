"""Bayesian predictive synthesis for one variable.

`Bps` (combiner.py) is a cloud of particles (cloud.py), each with a conjugate regression (dlm.py) on
draws from the agents. A refit replaces them by MCMC (chains.py, latent.py, shift.py) over a window
(window.py). Dozens of agents enter as one pool (crowd.py), whose weights `GroupedBps` (grouped.py)
learns across a group's streams. summaries.py and figures.py work out what is published.
"""

from .combiner import Bps
from .grouped import GroupedBps

__all__ = ["Bps", "GroupedBps"]
