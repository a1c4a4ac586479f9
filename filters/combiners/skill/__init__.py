"""`auto` and its pools, which learn each agent's skill from all the streams of a group.

Each is a `Blend` (blend.py) with its own recipe of members (recipe.py). A member weighs the agents
by a rule (rules.py), and joins their quantiles in a form (forms.py). `auto` (auto.py) also has a
regression (regression.py), and fades stale forecasts (staleness.py).

A blend has three steps, and each is one compiled call:

1. forecast.py makes the forecasts, from each panel in standard units (standard_panel.py).
2. evidence.py judges them against their outcomes. The engine adds the result to a ledger, under
   the names in ledger_columns.py.
3. belief.py weighs the ledger's periods (period_weights.py), and scores the agents, the members
   and the spread (calibration.py) for the next forecasts.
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
