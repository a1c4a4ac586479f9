"""`var`, whose parameters are constant over its window, and `tvp_var`, whose parameters drift."""

import numpy as np
from numpy.random import Generator

from ....config.methods.agents import TvpVarSettings, VarSettings
from ...densities import Density
from ...joint import Joint
from ...methods import Info
from ..baselines import idle
from ..protocol import Agent, Edge, JointAgent, JointReading, Reading
from ..window import TARGET, Window, record
from .autoregression import Model, forecast, modelled
from .standard import remark, too_large


class _Core:
    """The learning that the VARs of one variable and of several share."""

    settings: VarSettings

    @property
    def model(self) -> Model:
        settings, lags = self.settings, np.array(self.settings.lags)
        if not isinstance(settings, TvpVarSettings):
            return Model(lags, 1.0, 1.0, settings.prior_sd)
        discounts = settings.state_discount, settings.variance_discount
        return Model(lags, *discounts, settings.prior_sd, settings.priors == "paper")

    def start(self) -> Window:
        return Window()

    def update(
        self, state: Window, datum: Reading | JointReading, rng: Generator
    ) -> tuple[Window, Info]:
        state = record(state, datum, self.settings.window)
        if self.model.paper and (reason := too_large(state)):
            return state, Info(remark=reason)
        left = np.setdiff1d(np.arange(state.variables), modelled(self.model, state))
        walkers = ", ".join(state.names[left]) or "the series"
        short = f"a random walk for {walkers}, with too few recent changes to learn from"
        return state, Info(remark=idle(state) or (short if len(left) else remark(state)))


class Var(_Core, Agent[Window]):
    """The agent `var`, which forecasts one variable from a VAR of it and its predictors."""

    settings: VarSettings = VarSettings()

    def predict(self, state: Window, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        whole = forecast(self.model, state, steps, edge)
        return None if whole is None else whole.marginal(TARGET)


class JointVar(_Core, JointAgent[Window]):
    """The form of `var` on a multivariate stream."""

    settings: VarSettings = VarSettings()

    def predict(self, state: Window, steps: int, rng: Generator, edge: Edge = ()) -> Joint | None:
        return forecast(self.model, state, steps, edge)


class TvpVar(Var):
    """The agent `tvp_var`, which is `var` with discounting."""

    settings: TvpVarSettings = TvpVarSettings()


class JointTvpVar(JointVar):
    """The form of `tvp_var` on a multivariate stream."""

    settings: TvpVarSettings = TvpVarSettings()
