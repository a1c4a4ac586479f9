"""Regressions on a series' own past and on other streams, refitted to a window at each forecast."""

from typing import Any

from ..protocol import Agent, JointAgent
from .dlm import Dlm
from .lasso import Lasso
from .pca import Pca
from .var import JointTvpVar, JointVar, TvpVar, Var

AGENTS: dict[str, type[Agent[Any]]] = {
    "dlm": Dlm,
    "lasso": Lasso,
    "pca": Pca,
    "var": Var,
    "tvp_var": TvpVar,
}
JOINT_AGENTS: dict[str, type[JointAgent[Any]]] = {"var": JointVar, "tvp_var": JointTvpVar}
