"""`bps` for several variables: the multivariate synthesis of McAlinn et al. (2019).

`combiner` is the entry point. The model is a set of regressions (`sur`) whose noise has a drifting
covariance (`wishart`) and a scale for each variable (`scales`). `cloud` is the particle filter, and
`chains` and `collapsed` are the refit. `widening` makes room for new agents and variables, and
`format_1` converts old checkpoints.
"""

from typing import Any

from ..protocol import JointCombiner
from .combiner import JointBps

COMBINERS: dict[str, type[JointCombiner[Any]]] = {"bps": JointBps}
