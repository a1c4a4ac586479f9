"""Methods that turn the agents' forecasts into one density."""

from typing import Any

from ..methods import build
from . import averaging, cointegrated, joint_bps, skill, tvw
from .bps import Bps, GroupedBps
from .groups import Alone, GroupCombiner
from .pools import EqualPool, JointEqualPool, Median
from .protocol import (
    Case,
    Combiner,
    JointCase,
    JointCombiner,
    JointPanel,
    JointPrediction,
    Panel,
    Prediction,
)

__all__ = [
    "COMBINERS",
    "GROUP_COMBINERS",
    "JOINT_COMBINERS",
    "Case",
    "Combiner",
    "GroupCombiner",
    "JointCase",
    "JointCombiner",
    "JointPanel",
    "JointPrediction",
    "Panel",
    "Prediction",
    "make_combiner",
    "make_joint_combiner",
]

COMBINERS: dict[str, type[Combiner[Any]]] = {
    "bps": Bps,
    **tvw.COMBINERS,
    **cointegrated.COMBINERS,
    **averaging.COMBINERS,
    "equal_pool": EqualPool,
    "median": Median,
}
JOINT_COMBINERS: dict[str, type[JointCombiner[Any]]] = {
    **joint_bps.COMBINERS,
    **tvw.JOINT_COMBINERS,
    "equal_pool": JointEqualPool,
}
"""The forms for several variables. Any other combiner runs variable by variable."""
GROUP_COMBINERS: dict[str, type[GroupCombiner[Any, Any]]] = {
    **skill.GROUP_COMBINERS,
    "bps": GroupedBps,
}
"""Those that learn across a group's streams. The engine prefers these to a plain form."""


def make_joint_combiner(name: str, /, **options: Any) -> JointCombiner[Any]:
    return build("combiner", JOINT_COMBINERS, name, options)


def make_combiner(name: str, /, **options: Any) -> Combiner[Any]:
    """For one stream. A combiner that learns across a group has only that one to learn from."""
    registry: Any = GROUP_COMBINERS | COMBINERS
    method = build("combiner", registry, name, options)
    return Alone(method) if isinstance(method, GroupCombiner) else method
