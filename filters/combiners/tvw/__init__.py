"""Time-varying weights (Billio, Casarin, Ravazzolo and van Dijk)."""

from typing import Any

from ..protocol import Combiner, JointCombiner
from .combiner import JointTvw, Tvw

COMBINERS: dict[str, type[Combiner[Any]]] = {"tvw": Tvw}
JOINT_COMBINERS: dict[str, type[JointCombiner[Any]]] = {"tvw": JointTvw}
