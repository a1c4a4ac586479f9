"""The base of `auto`, and the four pools that are blends of one member.

A blend's members each weigh the agents. Their quantiles are averaged, and the result is stretched
to match past misses. The methods for one stream call those for many, which do the work.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import accumulate
from math import hypot
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ....config.caching import cached_property
from ....config.methods.combiners import BlendSettings, SkillSettings, TrimmedSettings
from ...arrays import Floats, all_finite
from ...densities import Quantiles
from ...methods import Info
from ..groups import GroupCombiner, GroupPrediction, Shared
from ..leads import spreads, widen
from ..ledger import Evidence, EvidenceTable, Ledger
from ..panels import PanelTable, quantiles_of
from ..pools import LEVELS
from ..protocol import Case, Panel
from .belief import Belief, Digest
from .evidence import evidence_table
from .forecast import MEMO_HEAD, forecast
from .recipe import BERNSTEIN, EXPONENTIAL, FEW, MEAN, POOL, TRIMMED, Member, Recipe, as_records
from .standard_panel import (
    N_LEVELS,
    N_SCORED,
    Flags,
    Outline,
    RecentMisses,
    outlines_of,
    usual_error,
)

_NO_TRACK, _NO_INFO = RecentMisses(), Info()


class State(NamedTuple):
    track: RecentMisses = RecentMisses()
    inner: Any = ()  # of the member that is a model


class Blend(GroupCombiner[State, Belief]):
    """A combiner that averages its members' quantiles. A subclass lists them in `recipe`."""

    settings: BlendSettings

    @abstractmethod
    def recipe(self) -> list[Member]:
        """Return the members, with any model last. At most one may have Bernstein's rule."""

    @cached_property
    def members(self) -> tuple[Member, ...]:
        return tuple(self.recipe())

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)

    @cached_property
    def _records(self) -> Recipe:
        return as_records(self.members)

    def start(self) -> State:
        return State()

    def believe(self, ledger: Ledger) -> Belief:
        return self.believe_at_lead(ledger, {})

    def believe_at_lead(self, ledger: Ledger, by_gap: Mapping[int, Ledger]) -> Belief:
        return Belief(
            ledger,
            members=self.names,
            recipe=self._records,
            settings=self.settings,
            allows_for_overlaps=self.allows_for_overlaps,
            by_gap=by_gap,
        )

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def first_guess(self, state: State, panel: Panel) -> tuple[float, float]:
        table = PanelTable.of(panel)
        stated = spreads(table.quantiles(LEVELS))
        sd = float(np.median(stated)) if stated.all() else usual_error(state.track.misses)
        return outlines_of([table])[0].middle(None), sd

    def updates_on(self, panel: Panel) -> bool:
        table = PanelTable.of(panel)
        if len(table.agents) <= FEW or not table.place or table.place.is_alone:
            return True
        outline: Any = table.tables.get(Outline) or outlines_of([table])[0]
        return not outline.has_spread

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        [(state, [info])] = self.update_many([state], [[datum]], [[rng]])
        return state, info

    def update_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Case]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        outlines = outlines_of([PanelTable.of(case.panel) for run in runs for case in run])
        outcomes = [float(case.observed) for run in runs for case in run]
        results, first = [], 0
        for state, run in zip(states, runs, strict=True):
            past = first + len(run)
            track = state.track.after(outlines[first:past], outcomes[first:past])
            results.append((State(track, state.inner), [_NO_INFO] * len(run)))
            first = past
        return results

    def evidence(self, case: Case, memo: Floats, horizon: int) -> Evidence:
        names, [row] = self.evidence_many([case], [memo], [horizon])
        return dict(zip(names.tolist(), row.tolist(), strict=True))

    def evidence_many(
        self, cases: Sequence[Case], memos: Sequence[Floats], horizons: Sequence[int]
    ) -> EvidenceTable:
        return evidence_table(self.members, cases, memos, horizons)

    def predict(
        self, state: State, panel: Panel, shared: Shared[Belief], rng: Generator
    ) -> GroupPrediction:
        return self.predict_many([state], [panel], [shared], [rng])[0]

    def predict_many(
        self,
        states: Sequence[State],
        panels: Sequence[Panel],
        shared: Sequence[Shared[Belief]],
        rngs: Sequence[Generator],
    ) -> list[GroupPrediction]:
        if not states:
            return []
        tables = [PanelTable.of(panel) for panel in panels]
        centres, misses, scores, standings = [], [], [], []
        tasks = zip(states, tables, outlines_of(tables), shared, strict=True)
        for state, panel, outline, (group, _, horizon) in tasks:
            track = state.track if self.updates_on(panel) else _NO_TRACK
            centres.append(self.centre(track, panel, outline))
            own = track.misses
            misses.append(np.array([hypot(usual_error(own), panel.extra)]) if panel.extra else own)
            digest = group.digest
            scores.append(digest.scores_of(tuple(panel.agents)))
            self.check_panel(track, panel, centres[-1], digest)
            standings.append(digest.standings_at(horizon))
        raw = np.concatenate(quantiles_of(tables, LEVELS))
        if not all_finite(raw.ravel()) and np.isnan(raw).any():
            raise FloatingPointError("an agent's quantiles are not numbers")
        starts = [0, *accumulate(map(len, scores))]
        for panel, first, past in zip(tables, starts, starts[1:], strict=False):
            if panel.extra:  # a point gets its width from the misses
                widen(raw[first:past], panel.extra, points_too=False)
        quantiles, weights, memos, shares, sizes = forecast(
            self._records,
            raw,
            np.array(starts, np.int64),
            np.array(centres),
            np.concatenate(misses),
            np.array([0, *accumulate(map(len, misses))], np.int64),
            np.concatenate(scores),
            self.freshness(tables, starts),
            np.array(standings),
            *self.model_forecasts(states, tables),
        )
        predictions, names = [], self.names
        densities = Quantiles.of_rows(LEVELS, quantiles)
        results = zip(densities, shares.tolist(), sizes.tolist(), strict=True)
        for task, (density, each, size) in enumerate(results):
            # A memo outlives its round, and a view would keep the whole round's in memory.
            memo = memos[task, : MEMO_HEAD + N_SCORED * (1 + size)].copy()
            members = dict(zip(names[:size], each, strict=False)) if size > 1 else {}
            own_weights = weights[starts[task] : starts[task + 1]]
            predictions.append(GroupPrediction(density, own_weights, memo, members))
        return predictions

    def centre(self, track: RecentMisses, panel: PanelTable, outline: Outline) -> float:
        """Return the origin of a panel's standard units."""
        return outline.middle(track.anchor)

    def freshness(self, panels: Sequence[PanelTable], starts: Sequence[int]) -> Floats:
        """Return the share of its weight that each agent keeps, with the panels end to end."""
        return np.ones(starts[-1])

    def check_panel(
        self, track: RecentMisses, panel: PanelTable, centre: float, digest: Digest
    ) -> None:
        """Raise an error to abstain, if this panel's forecast would be worse than none."""

    def model_forecasts(
        self, states: Sequence[State], panels: Sequence[PanelTable]
    ) -> tuple[Flags, Floats, Floats]:
        """Return which panels the model member forecasts, and its quantiles and weights."""
        return np.zeros(len(panels), np.bool_), np.empty((0, N_LEVELS)), np.empty((0, 3))


class QuantileMean(Blend):
    """The mean of the agents' quantiles, weighted by skill."""

    settings: SkillSettings = SkillSettings()

    def recipe(self) -> list[Member]:
        return [_by_skill("quantile_mean", MEAN, self.settings)]


class TrimmedMean(Blend):
    """The skill-weighted mean of the quantiles, without the extremes at each level."""

    settings: TrimmedSettings = TrimmedSettings()

    def recipe(self) -> list[Member]:
        return [_by_skill("trimmed_mean", TRIMMED, self.settings, self.settings.trim)]


class SkillPool(Blend):
    """The mean of the agents' densities, weighted by skill."""

    settings: SkillSettings = SkillSettings()

    def recipe(self) -> list[Member]:
        return [_by_skill("skill_pool", POOL, self.settings)]


class Boa(Blend):
    """The mean of the agents' quantiles, weighted by Bernstein online aggregation."""

    settings: BlendSettings = BlendSettings(discount=0.99)

    def recipe(self) -> list[Member]:
        return [Member("boa", MEAN, BERNSTEIN, self.settings.discount)]


def _by_skill(name: str, form: int, settings: SkillSettings, trim: float = 0.0) -> Member:
    return Member(name, form, EXPONENTIAL, settings.discount, settings.rate, trim)
