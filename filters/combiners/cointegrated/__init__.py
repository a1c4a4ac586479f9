"""Fan's (2025) regressions on point forecasts: `ssm`, `vecm`, `vecm_ms`, `vecm_ms_mu` and `ims`.

`combiner` is the entry point, and `origin` turns a panel into regressors. The five share one
`model`, and differ in the law of their weights: `error_correction` or `simplex`. `cloud` is the
particle filter, and `chains` and `volatility_move` are the refit. Both use `kalman`. `figures` has
what is reported.
"""

from typing import Any

from ..protocol import Combiner
from .combiner import Ims, Ssm, Vecm, VecmMs, VecmMsMu

COMBINERS: dict[str, type[Combiner[Any]]] = {
    "ssm": Ssm,
    "vecm": Vecm,
    "vecm_ms": VecmMs,
    "vecm_ms_mu": VecmMsMu,
    "ims": Ims,
}
