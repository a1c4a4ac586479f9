"""Time-varying weights (Billio, Casarin, Ravazzolo and van Dijk)."""

from typing import Any

from ..protocol import Combiner

COMBINERS: dict[str, type[Combiner[Any]]] = {}
