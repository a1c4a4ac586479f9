"""Regressions with stochastic volatility, whose coefficients are fixed, drift, jump or switch."""

from typing import Any

from ..protocol import Agent, JointAgent
from .agents import Dsp, RollingSv, SwitchingDsp, TvpArSv, TvpVarSv

AGENTS: dict[str, type[Agent[Any]]] = {
    "tvp_var_sv": TvpArSv,
    "rolling_sv": RollingSv,
    "dsp": Dsp,
    "msdsp": SwitchingDsp,
}
JOINT_AGENTS: dict[str, type[JointAgent[Any]]] = {"tvp_var_sv": TvpVarSv}
