"""`tvw`: the time-varying weights of Billio, Casarin, Ravazzolo and van Dijk (2012).

`combiner` is the entry point. `inputs` turns a panel into the arrays that `shapes` defines, with
the past losses from `memory`. `model` joins the weights' `dynamics` to the `likelihood`, which both
read `quantile_tables`.

`cloud` is the particle filter, with `fast_step` for the default settings. `sampler` is the refit
over a `window`, with `long_moves` and their `gradients`. `reports` has the forecasts and figures.
"""

from typing import Any

from ..protocol import Combiner, JointCombiner
from .combiner import JointTvw, Tvw

COMBINERS: dict[str, type[Combiner[Any]]] = {"tvw": Tvw}
JOINT_COMBINERS: dict[str, type[JointCombiner[Any]]] = {"tvw": JointTvw}
