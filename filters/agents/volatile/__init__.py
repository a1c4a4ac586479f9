"""Agents with stochastic volatility: `tvp_var_sv`, `rolling_sv`, `dsp` and `msdsp`.

All are variants (`agents`) of one regression (`model`) on rows that `design` builds from the
window. `learner` runs the particle filter (`cloud`) and the refits (`refit`, `chains`), which both
integrate out the coefficients with `kalman`. `forecast` simulates ahead.
"""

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
