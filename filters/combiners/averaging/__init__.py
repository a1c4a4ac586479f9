"""Linear pools with weights from past log scores."""

from typing import Any

from ..protocol import Combiner
from .bma import Bma
from .optimal import OptimalPool

COMBINERS: dict[str, type[Combiner[Any]]] = {"bma": Bma, "optimal_pool": OptimalPool}
