from typing import Any

from ..protocol import Agent, JointAgent

AGENTS: dict[str, type[Agent[Any]]] = {}
JOINT_AGENTS: dict[str, type[JointAgent[Any]]] = {}
