"""Regressions on a series' own past and on other streams, refitted to a window at each forecast.

`dlm`, `lasso` and `pca` forecast each horizon directly. `design` builds their table of regressors,
and `direct` is what else they share. The agents of `var` iterate the model in `autoregression`.
`standard` frees a window of its units, `discount` fits a regression whose coefficients drift, and
`priors` chooses a nowcast's prior.

Three terms recur. A row's *trust*, from 0 to 1, is its weight, which is low after a wild change.
A forecast's *doubt* is the variance of its mean, as a multiple of the noise's variance. And *raw*
means in the data's own units with every row trusted, as in the papers.
"""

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
