"""Regressions on point forecasts, with weights whose sum is pulled toward one (Fan)."""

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
