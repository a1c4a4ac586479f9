"""Built-in agents: forecasters that need only observations."""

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
JOINT_AGENTS: dict[str, type[JointAgent[Any]]] = {
    **regressions.JOINT_AGENTS,
    **switching.JOINT_AGENTS,
    **volatile.JOINT_AGENTS,
}
"""The forms for several variables. Any other agent runs variable by variable."""


def make_agent(name: str, /, **options: Any) -> Agent[Any]:
    return build("agent", AGENTS, name, options)


def make_joint_agent(name: str, /, **options: Any) -> JointAgent[Any]:
    return build("agent", JOINT_AGENTS, name, options)
