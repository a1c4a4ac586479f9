"""The four agents: which parts of the model each uses, and how its draws become a density."""

from math import log

import numpy as np
from numpy.random import Generator

from ....config.methods.agents import DspSettings, RollingSvSettings, TvpVarSvSettings
from ...densities import Density, Point, StudentMixture
from ...joint import Joint, JointPoint, JointStudentT, Product
from ..parts import finished
from ..protocol import Agent, Edge, JointAgent
from ..window import Window, extend, tame
from . import forecast
from .design import Design, plan
from .forecast import Normals
from .learner import Learner, State
from .model import Variant

_DF = 10.0  # of a forecast's components, which keep their variance: merging draws thins the tails
_HORSESHOE = (log(1e-5), 3.0)


class _Simulator(Learner):
    """An agent that forecasts by iterating its one-step equations."""

    def simulate(self, state: State, steps: int, rng: Generator, edge: Edge) -> Normals:
        window = tame(extend(state.window, edge))
        return forecast.iterate(state.cloud, state.design, window, len(edge), steps, rng)


class _Univariate(_Simulator, Agent[State]):
    """An agent of one variable, whose draws are merged into a mixture of Student-t's."""

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        if len(state.window.times) < 2:
            return None
        centre, scale = (float(part[0]) for part in state.design.units)
        if scale == 0:
            return Point(centre)
        means, roots = self.simulate(state, steps, rng, edge)
        scales = np.linalg.norm(roots[:, 0], axis=1) * np.sqrt(1 - 2 / _DF)
        return StudentMixture.condense(means[:, 0], scales, _DF).rescaled(centre, scale)


class _Var(_Simulator):
    """A VAR with drifting coefficients, in which the predictors have equations too."""

    settings: TvpVarSvSettings = TvpVarSvSettings()
    parts = Variant(drift=(log(1e-4), 2.0))

    @property
    def reach(self) -> int:
        return self.settings.lags

    def plan(self, window: Window) -> Design:
        return plan(window, len(window.names), self.settings.lags, 0, ())


class TvpArSv(_Var, _Univariate):
    """`tvp_var_sv` on a stream of one variable."""


class TvpVarSv(_Var, JointAgent[State]):
    """`tvp_var_sv` on a stream of several variables."""

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Joint | None:
        """Return a Student-t with the draws' moments. A variable seen only once is left out."""
        count, (centre, scale) = state.window.variables, state.design.units
        seen = np.flatnonzero(state.window.known[:, :count].sum(axis=0) > 1)
        names = state.window.names
        moving = seen[scale[seen] > 0]
        still = seen[scale[seen] == 0]
        parts: list[Joint] = (
            [JointPoint(names[still].tolist(), centre[still])] if len(still) else []
        )
        if len(moving):
            means, roots = (part[:, moving] for part in self.simulate(state, steps, rng, edge))
            covariance = (roots @ roots.mT).mean(axis=0) + np.cov(means.T, bias=True)
            matrix = (covariance + 1e-10 * np.eye(len(moving))) * (1 - 2 / _DF)
            loc = centre[moving] + scale[moving] * means.mean(axis=0)
            scale = scale[moving]
            parts.append(
                JointStudentT(names[moving].tolist(), loc, matrix * np.outer(scale, scale), _DF)
            )
        return Product(parts).select(names[seen].tolist()) if parts else None


class Dsp(_Univariate):
    """`dsp`. Predictors have no equations, so with them each of `steps` has its own regression."""

    settings: DspSettings = DspSettings()
    parts = Variant(_HORSESHOE, shrinks=True)

    @property
    def reach(self) -> int:
        return max(self.settings.steps) + max(self.settings.lags, self.settings.predictor_lags)

    def plan(self, window: Window) -> Design:
        steps = sorted({*self.settings.steps} - {1}) if len(window.names) > 1 else []
        return plan(window, 1, self.settings.lags, self.settings.predictor_lags, steps)

    def simulate(self, state: State, steps: int, rng: Generator, edge: Edge) -> Normals:
        """Forecast directly, unless every predictor that iterating needs is already known."""
        design, predictors = state.design, {*state.window.names[1:].tolist()}
        covered = (
            sum(predictors <= {*period} for period in finished(edge)[: steps - 1]) == steps - 1
        )
        if covered or steps not in design.steps or len(state.window.times) <= 2 * steps:
            return super().simulate(state, steps, rng, edge)
        equation = design.steps.tolist().index(steps)
        return forecast.direct(state.cloud, design, state.window, equation, rng)


class SwitchingDsp(Dsp):
    """`msdsp`, in which each coefficient is also switched on and off."""

    parts = Variant(_HORSESHOE, shrinks=True, switches=True)


class RollingSv(Dsp):
    """`rolling_sv`, whose coefficients are constant over the window."""

    settings: RollingSvSettings = RollingSvSettings()
    parts = Variant()
