"""Combiners, which turn the agents' forecasts of one period into one density.

`protocol` defines a combiner. `groups` defines one that learns across streams, from the sums in a
`ledger`. `sequence` runs either over arrays.

The methods are in `pools`, `averaging`, `skill` (which has `auto`), `bps`, `joint_bps`, `tvw` and
`cointegrated`. They read a panel through `panels` and `standard`. `overlaps` and `leads` allow for
how far ahead a forecast was made.

>>> import numpy as np
>>> from densecast.filters import Normal
>>> pool, panel = make_combiner("equal_pool"), {"a": Normal(1, 1), "b": Normal(3, 1)}
>>> pool.predict(pool.start(), panel, np.random.default_rng(0)).density.mean
2.0
"""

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
"""The combiners that learn from one stream, by name."""
JOINT_COMBINERS: dict[str, type[JointCombiner[Any]]] = {
    **joint_bps.COMBINERS,
    **tvw.JOINT_COMBINERS,
    "equal_pool": JointEqualPool,
}
"""The combiners that model several variables jointly. Others run variable by variable."""
GROUP_COMBINERS: dict[str, type[GroupCombiner[Any, Any]]] = {
    **skill.GROUP_COMBINERS,
    "bps": GroupedBps,
}
"""The combiners that learn across a group. The engine prefers these to `COMBINERS`."""


def make_joint_combiner(name: str, /, **options: Any) -> JointCombiner[Any]:
    """Make one of `JOINT_COMBINERS`, for several variables, as `make_combiner` does."""
    return build("combiner", JOINT_COMBINERS, name, options)


def make_combiner(name: str, /, **options: Any) -> Combiner[Any]:
    """Make a combiner for a stream of one variable.

    Args:
        name: One of `COMBINERS` or `GROUP_COMBINERS`, such as "bps". A combiner that would learn
            across a group learns from this one stream.
        **options: Its settings, as its page in docs/methods/ lists them.

    Returns:
        The combiner. It holds only settings: `start` gives its first state.

    Raises:
        InputError: If the name or a setting is not valid.
    """
    registry: Any = GROUP_COMBINERS | COMBINERS
    method = build("combiner", registry, name, options)
    return Alone(method) if isinstance(method, GroupCombiner) else method
