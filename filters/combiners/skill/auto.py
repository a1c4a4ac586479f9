"""The default: a few unlike combiners, weighed by how their issued forecasts turned out."""

from functools import partial

from numpy.random import Generator

from ....config.caching import cached_property
from ....config.methods.skill import AutoSettings, TrimmedSettings
from ...methods import Info
from ..cointegrated.combiner import Vecm
from ..groups import Shared
from ..pools import LEVELS
from ..protocol import Case, Panel
from . import forms
from .blend import FEW, Belief, Blend, Member, Part, State
from .rules import Bernstein, Exponential, Stacked
from .table import Table

_BAYES, _TRIM = TrimmedSettings().rate, TrimmedSettings().trim


class Auto(Blend):
    settings: AutoSettings = AutoSettings()

    def recipe(self) -> list[Member]:
        usual, trimmed = self.settings.discount, partial(forms.trimmed, trim=_TRIM)
        short, long = usual**3, usual**0.2
        return [
            Member("trimmed_mean", trimmed, Exponential(0.0, usual), prior=2.0),
            Member("broad_pool", forms.pool, Exponential(_BAYES / 4, usual)),
            Member("skill_pool", forms.pool, Exponential(_BAYES, usual)),
            Member("stacked_pool", forms.pool, Stacked(usual)),
            Member("stacked_mean", forms.mean, Stacked(usual)),
            Member("recent_mean", forms.mean, Exponential(2 * _BAYES, short)),
            Member("local_mean", forms.mean, Exponential(_BAYES / 4, long), local=True),
            Member("boa", forms.mean, Bernstein(long)),
        ]

    @cached_property
    def names(self) -> list[str]:
        return [*(member.name for member in self.members), "vecm"]

    @cached_property
    def _vecm(self) -> Vecm:
        return Vecm(particles=128, sweeps=12, window=min(self.settings.window, 60))

    def start(self) -> State:
        return State(inner=self._vecm.start())

    def parts(
        self, state: State, panel: Panel, table: Table, shared: Shared[Belief], rng: Generator
    ) -> list[Part]:
        parts = super().parts(state, panel, table, shared, rng)
        if len(panel) > FEW:
            return parts
        density, weights = self._vecm.predict(state.inner, panel, rng)
        return [*parts, Part("vecm", 2.0, table.units.standard(density.quantile(LEVELS)), weights)]

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        state, info = super().update(state, datum, rng)
        if len(datum.panel) > FEW:
            return state, info
        inner, info = self._vecm.update(state.inner, datum, rng)
        return state._replace(inner=inner), info._replace(figures=())

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        inner, info = self._vecm.refit(state.inner, rng)
        return state._replace(inner=inner), info._replace(figures=())
