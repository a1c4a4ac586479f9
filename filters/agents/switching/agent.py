"""`ms_var` on one variable and on several. Predictors are further variables of the VAR."""

from typing import TypeVar

from numpy.random import Generator

from ....config.methods.switching import MsVarSettings
from ...densities import Density
from ...joint import Joint
from ...methods import Info, Method
from ..parts import finished
from ..protocol import Agent, Edge, JointAgent, JointReading, Reading
from ..window import TARGET
from . import figures
from .forecast import forecast
from .state import State, fit, learn

_Reading = TypeVar("_Reading", bound=Reading | JointReading)


class _Learner(Method[State, _Reading]):
    settings: MsVarSettings = MsVarSettings()

    def start(self) -> State:
        return State()

    def update(self, state: State, datum: _Reading, rng: Generator) -> tuple[State, Info]:
        state = learn(state, datum, self.settings)
        remark = figures.remark(state, self.settings)
        return state, Info(figures=figures.filtered(state), remark=remark)

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        fitted, shares = fit(state, self.settings, thorough=True)
        found = [*figures.parameters(fitted), *figures.smoothed(shares)]
        return fitted, Info(figures=found, remark=figures.remark(fitted, self.settings))


class MsVar(_Learner[Reading], Agent[State]):
    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        joint = forecast(state, steps, finished(edge), self.settings)
        return None if joint is None else joint.marginal(TARGET)


class JointMsVar(_Learner[JointReading], JointAgent[State]):
    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Joint | None:
        return forecast(state, steps, finished(edge), self.settings)
