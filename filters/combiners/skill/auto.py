"""The default: a few unlike combiners, weighed by how their issued forecasts turned out."""

from functools import cached_property, partial

from numpy.random import Generator

from ....config.methods.skill import AutoSettings, SkillSettings, TrimmedSettings
from ...methods import Info
from ..cointegrated.combiner import Vecm
from ..groups import Shared
from ..pools import LEVELS
from ..protocol import Case, Panel
from . import forms
from .blend import FEW, Belief, Blend, Member, Part, State
from .table import Table

_BAYES = SkillSettings().rate


class Auto(Blend):
    settings: AutoSettings = AutoSettings()

    def recipe(self) -> list[Member]:
        discount, trimmed = (
            self.settings.discount,
            partial(forms.trimmed, trim=TrimmedSettings().trim),
        )
        return [
            Member("trimmed_mean", trimmed, 0.0, discount, prior=2.0),
            Member("skill_pool", forms.pool, _BAYES, discount),
            Member("leaders_pool", forms.pool, 4 * _BAYES, discount),
            Member("quantile_mean", forms.mean, _BAYES, discount),
            Member("recent_mean", forms.mean, 2 * _BAYES, discount**5),
            Member("local_mean", forms.mean, _BAYES / 2, discount, local=True),
            Member("boa", forms.mean, None, discount**0.2),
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
