"""Methods that turn the agents' forecasts into one density."""

from typing import Any

from ..methods import build
from . import averaging, cointegrated, tvw
from .bps import Bps
from .pools import EqualPool, Median
from .protocol import Case, Combiner, Panel, Prediction

__all__ = ["COMBINERS", "Case", "Combiner", "Panel", "Prediction", "make_combiner"]

COMBINERS: dict[str, type[Combiner[Any]]] = {
    "bps": Bps,
    **tvw.COMBINERS,
    **cointegrated.COMBINERS,
    **averaging.COMBINERS,
    "equal_pool": EqualPool,
    "median": Median,
}


def make_combiner(name: str, /, **options: Any) -> Combiner[Any]:
    return build("combiner", COMBINERS, name, options)
