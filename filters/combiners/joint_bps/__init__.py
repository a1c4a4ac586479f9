"""Bayesian predictive synthesis for several variables (McAlinn et al.)."""

from typing import Any

from ..protocol import JointCombiner
from .combiner import JointBps

COMBINERS: dict[str, type[JointCombiner[Any]]] = {"bps": JointBps}
