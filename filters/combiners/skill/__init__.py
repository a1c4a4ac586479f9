"""Combinations that learn each agent's skill from all the streams and horizons of a group.

Each is a `Blend` (blend.py) with its own recipe of members (auto.py, singles.py). A member
(recipe.py) weighs the agents by a rule (rules.py), and joins their quantiles in a form (forms.py).
`auto` also has a model of its own (regression.py).

A blend has three steps, and each is one compiled call:

1. forecast.py makes a round's forecasts, from each panel in standard units (table.py).
2. evidence.py judges them against their outcomes. The engine adds the result to a ledger.
3. belief.py reads the ledger as a time series (record.py), and scores the agents, the members and
   the spread (calibration.py) for the next forecasts.
"""

from typing import Any

from ..groups import GroupCombiner
from .auto import Auto
from .blend import Boa, QuantileMean, SkillPool, TrimmedMean

GROUP_COMBINERS: dict[str, type[GroupCombiner[Any, Any]]] = {
    "auto": Auto,
    "quantile_mean": QuantileMean,
    "trimmed_mean": TrimmedMean,
    "skill_pool": SkillPool,
    "boa": Boa,
}
