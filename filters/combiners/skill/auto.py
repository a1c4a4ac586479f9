"""The default: a few unlike combiners, weighed by how their issued forecasts turned out."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.caching import cached_property
from ....config.methods.skill import AutoSettings, TrimmedSettings
from ...arrays import Floats
from ...methods import Info
from ..bps.combiner import Bps
from ..cointegrated.combiner import Vecm
from ..groups import Shared
from ..pools import LEVELS
from ..protocol import Case, Combiner, Panel
from . import forms
from .blend import FEW, Belief, Blend, Member, Part, State
from .rules import Bernstein, Exponential, Stacked
from .table import Table

_BAYES, _TRIM = TrimmedSettings().rate, TrimmedSettings().trim


class Models(NamedTuple):
    """The members from the papers, or their states. They sleep if the agents are many."""

    bps: Any
    vecm: Any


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
        return [*(member.name for member in self.members), *Models._fields]

    @cached_property
    def _models(self) -> list[Combiner[Any]]:
        effort = {"particles": 128, "sweeps": 12, "window": min(self.settings.window, 60)}
        return [*Models(Bps(**effort), Vecm(**effort))]

    def start(self) -> State:
        return State(inner=Models(*(model.start() for model in self._models)))

    def parts(
        self, state: State, panel: Panel, table: Table, shared: Shared[Belief], rng: Generator
    ) -> list[Part]:
        parts = super().parts(state, panel, table, shared, rng)
        if len(panel) <= FEW:
            for name, model, own in zip(Models._fields, self._models, state.inner, strict=True):
                density, weights = model.predict(own, panel, rng)
                quantiles = table.units.standard(density.quantile(LEVELS))
                parts.append(Part(name, 2.0, quantiles, _shares(weights)))
        return parts

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        state, info = super().update(state, datum, rng)
        if len(datum.panel) > FEW:
            return state, info
        pairs = zip(self._models, state.inner, strict=True)
        return _joined(state, [model.update(own, datum, rng) for model, own in pairs])

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        pairs = zip(self._models, state.inner, strict=True)
        return _joined(state, [model.refit(own, rng) for model, own in pairs])


def _shares(weights: Floats) -> Floats:
    """A regression's coefficients, with their intervals, as parts of the positive ones' sum."""
    positive = np.maximum(weights, 1e-12)
    return np.minimum(positive / positive[:, 0].sum(), 1)


def _joined(state: State, moves: list[tuple[Any, Info]]) -> tuple[State, Info]:
    """The models' new states, and the vitals of the one with the fewest effective draws."""
    states, infos = zip(*moves, strict=True)
    worst = min(infos, key=lambda info: info.ess or float("inf"))
    return state._replace(inner=Models(*states)), worst._replace(figures=())
