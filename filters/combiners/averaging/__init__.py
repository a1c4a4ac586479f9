"""Linear pools with weights from past log scores."""

from typing import Any

from ..protocol import Combiner

COMBINERS: dict[str, type[Combiner[Any]]] = {}
