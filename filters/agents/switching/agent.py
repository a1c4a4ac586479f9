"""`ms_var` on one variable and on several. Predictors are further variables of the VAR."""

from collections.abc import Mapping
from typing import Any, TypeVar

from numpy.random import Generator
from numpy.typing import NDArray

from ....config.methods.agents import MsVarSettings
from ...densities import Density
from ...joint import Joint
from ...methods import Info, Method
from ..parts import finished
from ..protocol import Agent, Edge, JointAgent, JointReading, Reading
from ..window import TARGET
from . import figures
from .forecast import forecast
from .state import State, choose_order, fit, learn, order_criteria, with_chosen_order

_Reading = TypeVar("_Reading", bound=Reading | JointReading)


class _Learner(Method[State, _Reading]):
    """The filter and the refit, which are the same for one variable and for several."""

    settings: MsVarSettings = MsVarSettings()

    def start(self) -> State:
        return State()

    def update(self, state: State, datum: _Reading, rng: Generator) -> tuple[State, Info]:
        settings = with_chosen_order(state, self.settings)
        state = learn(state, datum, settings)
        return state, Info(figures=figures.filtered(state), remark=figures.remark(state, settings))

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        criteria = order_criteria(state, self.settings) if self.settings.choose_order else {}
        state = choose_order(state, criteria)
        settings = with_chosen_order(state, self.settings)
        fitted, shares = fit(state, settings, thorough=True)
        found = [
            *figures.parameters(fitted),
            *figures.smoothed(shares),
            *figures.orders(criteria),
            *figures.observation_weights(fitted, settings),
        ]
        return fitted, Info(figures=found, remark=figures.remark(fitted, settings))

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        """Rebuild a state. One from store format 1 has no chosen order, so it gets none."""
        return super().restore({f"{prefix}.order": State().order, **arrays}, prefix)


class MsVar(_Learner[Reading], Agent[State]):
    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        joint = forecast(state, steps, finished(edge), with_chosen_order(state, self.settings))
        return None if joint is None else joint.marginal(TARGET)


class JointMsVar(_Learner[JointReading], JointAgent[State]):
    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Joint | None:
        return forecast(state, steps, finished(edge), with_chosen_order(state, self.settings))
