"""The filter step and the refit that all volatile agents share, for one variable or several."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.methods.agents import VolatileSettings
from ...arrays import Floats, Ints, take
from ...methods import Info, Method
from ...particles import diversity
from ..parts import only
from ..protocol import JointReading, Reading
from ..window import Window, record
from . import cloud, refit
from .chains import Chains
from .cloud import Cloud
from .design import Design, rows
from .model import Variant

_PARTICLES = (32, 128)  # for each equation, unless the settings say
_COVARIANCES = 20_000  # how many numbers they may take up within that range

_NO_CLOUD = cloud.from_prior(Variant(), 0, 0, np.random.default_rng(0))
_NO_CHAINS = Chains(_NO_CLOUD.parameters, _NO_CLOUD.now)


class State(NamedTuple):
    window: Window = Window()
    design: Design = Design()  # fixed between fits
    cloud: Cloud = _NO_CLOUD  # empty until a variable has moved
    chains: Chains = _NO_CHAINS  # as the last refit left them
    lineage: Ints = np.zeros(0, np.int64)  # which particle of the last fit each descends from
    fitted: int = 0  # rows in the last fit
    fresh: int = 0  # rows since then


class Learner(Method[State, Reading | JointReading]):
    settings: VolatileSettings
    parts: ClassVar[Variant]

    @property
    def variant(self) -> Variant:
        return self.parts if self.settings.outliers else self.parts._replace(chances=(1.0,))

    @property
    @abstractmethod
    def reach(self) -> int:
        """The number of periods before a row that its regressors may come from."""

    @abstractmethod
    def plan(self, window: Window) -> Design:
        """Choose the equations and their units from a window."""

    def start(self) -> State:
        return State()

    def update(
        self, state: State, datum: Reading | JointReading, rng: Generator
    ) -> tuple[State, Info]:
        admitted = self._admit(state.window, datum)
        window = record(state.window, admitted, self.settings.window + self.reach)
        if self._outgrown(state, window):
            state, info = self._restart(window, rng), Info()
        else:
            row = rows(state.design, window, 1)
            moved, parents, ess = cloud.update(state.cloud, self.variant, row, rng)
            lineage, fresh = state.lineage[parents], state.fresh + 1
            state = state._replace(window=window, cloud=moved, lineage=lineage, fresh=fresh)
            info = Info(ess, diversity(lineage))
        return state, info._replace(remark=self._remark(state, datum, admitted))

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        if not len(state.lineage):
            return state, Info()
        design = self.plan(state.window)
        settings = self.settings
        variant = self.variant
        if not design.units.scale[: state.window.variables].any():
            return State(state.window, design), Info()
        length = min(len(state.window.times), settings.window)
        particles = self._particles(design)
        if len(state.chains.path.logs):
            chains = refit.rescale(state.chains, _shifts(state.design, design))
            fresh = state.fresh
        else:
            chains, fresh = Chains(*self._prior(design, rng)[:2]), length
        table = rows(design, state.window, length)
        chains = refit.advance(chains, variant, table, fresh, particles, settings.chains, rng)
        chains, drawn, info = refit.sample(chains, variant, table, settings.sweeps, particles, rng)
        lineage = np.arange(len(drawn.now.logs))
        return State(state.window, design, drawn, chains, lineage, length), info

    def _outgrown(self, state: State, window: Window) -> bool:
        """Return whether the columns changed, one first moved, or the rows have doubled."""
        if state.fresh >= state.fitted or not np.array_equal(window.names, state.window.names):
            return True
        centre, scale = state.design.units
        return bool(((scale == 0) & (window.values[-1] != centre)).any())

    def _restart(self, window: Window, rng: Generator) -> State:
        """Take new units, and filter the window from the prior."""
        design = self.plan(window)
        length = min(len(window.times), self.settings.window)
        if not design.units.scale[: window.variables].any():
            return State(window, design)
        table, moved = rows(design, window, length), self._prior(design, rng)
        for t in range(length):
            moved, _, _ = cloud.update(moved, self.variant, take(table, np.s_[:, t : t + 1]), rng)
        return State(
            window=window,
            design=design,
            cloud=moved,
            chains=_NO_CHAINS,
            lineage=np.arange(len(moved.now.logs)),
            fitted=length,
        )

    def _prior(self, design: Design, rng: Generator) -> Cloud:
        equations, terms = design.weights.shape
        return cloud.from_prior(self.variant, equations * self._particles(design), terms, rng)

    def _particles(self, design: Design) -> int:
        room = _COVARIANCES // (design.weights.size * len(design.places))
        return self.settings.particles or int(np.clip(room, *_PARTICLES))

    def _admit(self, window: Window, datum: Reading | JointReading) -> Reading | JointReading:
        """Drop the predictors beyond `max_predictors`. Those that came first are kept."""
        held = window.names[window.variables :].tolist()
        given = datum.predictors
        names = (held + sorted({*given} - {*held}))[: self.settings.max_predictors]
        return datum._replace(predictors=only(given, [name for name in names if name in given]))

    def _remark(
        self, state: State, datum: Reading | JointReading, admitted: Reading | JointReading
    ) -> str | None:
        if not len(state.lineage):
            return "the series has not moved, so there is nothing to fit"
        if extra := len(datum.predictors) - len(admitted.predictors):
            return f"left out {extra} of the predictors; name fewer, or raise max_predictors"
        if missing := state.window.names[~state.window.known[-1]].tolist():
            return f"no value for {', '.join(missing)}, so the last one stands in"
        if state.cloud.now.stretches.reshape(len(state.design.columns), -1)[0].min() > 1:
            return "the last value is taken for an outlier"
        return None if len(state.chains.path.logs) else "filtering from the prior until a refit"


def _shifts(old: Design, new: Design) -> Floats:
    """Return what a change of units adds to each equation's log variance."""
    before, after = (each.units.scale[each.columns] * each.sizes for each in (old, new))
    both = (before > 0) & (after > 0)
    return 2 * np.log(np.divide(before, after, out=np.ones_like(after), where=both))
