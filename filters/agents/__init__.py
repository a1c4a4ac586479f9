"""Built-in agents, which forecast a stream from its observations alone.

`protocol` defines an agent, and `window` holds its recent observations. `baselines` has the
simplest agents, and each subpackage has one family of the others. `spread` estimates the size of
their errors, and `parts` handles predictors of a higher frequency.

>>> import numpy as np
>>> agent, rng = make_agent("random_walk"), np.random.default_rng(0)
>>> state = agent.start()
>>> for value in 4.1, 4.3, 4.2:
...     state, info = agent.update(state, Reading(value), rng)
>>> agent.predict(state, 1, rng).mean
4.2
"""

from typing import Any

from ..methods import build
from . import nowcasting, regressions, switching, volatile
from .baselines import Mean, RandomWalk, SeasonalNaive
from .protocol import Agent, Edge, JointAgent, JointReading, Reading

__all__ = [
    "AGENTS",
    "JOINT_AGENTS",
    "Agent",
    "Edge",
    "JointAgent",
    "JointReading",
    "Reading",
    "make_agent",
    "make_joint_agent",
]

AGENTS: dict[str, type[Agent[Any]]] = {
    "random_walk": RandomWalk,
    "mean": Mean,
    "seasonal_naive": SeasonalNaive,
    **regressions.AGENTS,
    **switching.AGENTS,
    **volatile.AGENTS,
    **nowcasting.AGENTS,
}
"""The built-in agents, by name."""
JOINT_AGENTS: dict[str, type[JointAgent[Any]]] = {
    **regressions.JOINT_AGENTS,
    **switching.JOINT_AGENTS,
    **volatile.JOINT_AGENTS,
}
"""The agents that model several variables jointly. Others run variable by variable."""


def make_agent(name: str, /, **options: Any) -> Agent[Any]:
    """Make a built-in agent for a stream of one variable.

    Args:
        name: One of `AGENTS`, such as "dlm".
        **options: Its settings, as docs/methods/agents.md lists them.

    Returns:
        The agent. It holds only settings: `start` gives its first state.

    Raises:
        InputError: If the name or a setting is not valid.
    """
    return build("agent", AGENTS, name, options)


def make_joint_agent(name: str, /, **options: Any) -> JointAgent[Any]:
    """Make one of `JOINT_AGENTS`, for several variables. It is called as `make_agent` is."""
    return build("agent", JOINT_AGENTS, name, options)
