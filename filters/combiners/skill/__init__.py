"""Combinations that learn each agent's skill from all the streams and horizons of a group."""

from typing import Any

from ..groups import GroupCombiner
from .auto import Auto
from .singles import Boa, QuantileMean, SkillPool, TrimmedMean

GROUP_COMBINERS: dict[str, type[GroupCombiner[Any, Any]]] = {
    "auto": Auto,
    "quantile_mean": QuantileMean,
    "trimmed_mean": TrimmedMean,
    "skill_pool": SkillPool,
    "boa": Boa,
}
