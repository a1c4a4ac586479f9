"""Regressions on point forecasts, with weights whose sum is pulled toward one (Fan)."""

from typing import Any

from ..protocol import Combiner

COMBINERS: dict[str, type[Combiner[Any]]] = {}
