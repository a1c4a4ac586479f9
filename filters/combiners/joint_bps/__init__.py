"""Bayesian predictive synthesis for several variables (McAlinn et al.)."""

from typing import Any

from ..protocol import JointCombiner

COMBINERS: dict[str, type[JointCombiner[Any]]] = {}
