"""The agent `ms_var`: a Markov-switching VAR, with standard or optimal weights (Cavicchioli, 2024).

`agent` is the entry point, and `state` decides when to filter and when to estimate. `sample` turns
the window into a regression, `model` filters its regimes, and `estimation` fits it by EM under
`prior`. `forecast` builds the density from `paths` and `optimal_weights`, and `figures` reports the
estimates.
"""

from typing import Any

from ..protocol import Agent, JointAgent
from .agent import JointMsVar, MsVar

AGENTS: dict[str, type[Agent[Any]]] = {"ms_var": MsVar}
JOINT_AGENTS: dict[str, type[JointAgent[Any]]] = {"ms_var": JointMsVar}
