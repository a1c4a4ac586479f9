"""Built-in agents: forecasters that need only the stream's own observations."""

from typing import Any

from ..methods import build
from .dlm import Dlm
from .protocol import Agent, Reading
from .random_walk import RandomWalk

__all__ = ["AGENTS", "Agent", "Reading", "make_agent"]

AGENTS: dict[str, type[Agent[Any]]] = {"random_walk": RandomWalk, "dlm": Dlm}


def make_agent(name: str, /, **options: Any) -> Agent[Any]:
    return build("agent", AGENTS, name, options)
