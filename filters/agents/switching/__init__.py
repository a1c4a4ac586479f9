"""The Markov-switching VAR, with standard or optimal weights (Cavicchioli, 2024)."""

from typing import Any

from ..protocol import Agent, JointAgent
from .agent import JointMsVar, MsVar

AGENTS: dict[str, type[Agent[Any]]] = {"ms_var": MsVar}
JOINT_AGENTS: dict[str, type[JointAgent[Any]]] = {"ms_var": JointMsVar}
