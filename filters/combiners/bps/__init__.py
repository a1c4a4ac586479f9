"""`bps` for one variable: dynamic Bayesian predictive synthesis.

`Bps` (combiner.py) is a cloud of particles (cloud.py), each with a conjugate regression (dlm.py) on
draws from the agents. A refit replaces them by MCMC (chains.py, latent.py, collapsed.py) over a
window (window.py). Dozens of agents enter as one pool (crowd.py), whose weights `GroupedBps`
(grouped.py) learns across a group's streams. summaries.py and figures.py work out what is
published, and triangles.py has the linear algebra.
"""

from .combiner import Bps
from .grouped import GroupedBps

__all__ = ["Bps", "GroupedBps"]
