"""`auto`, the default: four unlike combiners, weighted by how their forecasts turned out."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.methods.combiners import AutoSettings, TrimmedSettings
from ...arrays import Floats, unflatten
from ...methods import Info
from ..groups import GroupPrediction, Shared
from ..leads import HIGH, LOW, MIDDLE, widen
from ..ledger import EvidenceTable
from ..panels import PanelTable, quantiles_of
from ..pools import LEVELS
from ..protocol import Case, Panel
from . import format_1, regression, staleness
from .belief import Belief, Digest
from .blend import Blend, State
from .recipe import EXPONENTIAL, MEAN, MODEL, POOL, STACKED, TRIMMED, Member
from .regression import RegressionState
from .rules import APART
from .standard_panel import Flags, Outline, RecentMisses

_BAYES, _TRIM = TrimmedSettings().rate, TrimmedSettings().trim
_FAR = 10.0  # in an agent's sds, and in the usual misses of the middle agent
_DISCREDITED = 2.0  # in the panel's scales, by which its mean CRPS trails the best agent's
_FEW_MISSES = 3


class AbstentionError(Exception):
    """A combiner declines to forecast from the agents that it has."""


class Auto(Blend):
    """Three pools, which learn across a group, and a regression on each stream's own past."""

    settings: AutoSettings = AutoSettings()
    allows_for_overlaps = True
    revision = 2

    def recipe(self) -> list[Member]:
        discount = self.settings.discount
        return [
            Member("trimmed_mean", TRIMMED, EXPONENTIAL, discount, rate=0.0, trim=_TRIM),
            Member("skill_pool", POOL, EXPONENTIAL, discount, rate=_BAYES),
            Member("stacked_mean", MEAN, STACKED, discount),
            Member("regression", MODEL, prior=4 / 3),
        ]

    def start(self) -> State:
        return State(inner=RegressionState())

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        if f"{prefix}.inner.totals" in arrays:
            return super().restore(arrays, prefix)
        track = unflatten(RecentMisses(), arrays, f"{prefix}.track")
        return State(track, format_1.regression_from(arrays, f"{prefix}.inner.bps"))

    def predict_many(
        self,
        states: Sequence[State],
        panels: Sequence[Panel],
        shared: Sequence[Shared[Belief]],
        rngs: Sequence[Generator],
    ) -> list[GroupPrediction]:
        """Forecast each panel without its wholly stale agents, who get a weight of 0."""
        tables = [PanelTable.of(panel) for panel in panels]
        stale = {n: staleness.usable(p) for n, p in enumerate(tables) if p.freshness is not None}
        for task, (part, _) in stale.items():
            tables[task] = part.lacking(tables[task].extra)
        predictions = super().predict_many(states, tables, shared, rngs)
        for task, (_, places) in stale.items():
            weights = np.zeros((len(panels[task]), 3))
            weights[places] = predictions[task].weights
            predictions[task] = predictions[task]._replace(weights=weights)
        return predictions

    def evidence_many(
        self, cases: Sequence[Case], memos: Sequence[Floats], horizons: Sequence[int]
    ) -> EvidenceTable:
        memos = [*map(format_1.memo_from, memos)]
        return super().evidence_many([*map(staleness.usable_case, cases)], memos, horizons)

    def first_guess(self, state: State, panel: Panel) -> tuple[float, float]:
        return super().first_guess(state, staleness.as_learned(Case(panel, 0.0)).panel)

    def centre(self, track: RecentMisses, panel: PanelTable, outline: Outline) -> float:
        """Return the panel's middle, so that stale forecasts cannot make a fresh one look wild."""
        is_fresh = panel.freshness is None
        return outline.middle(track.anchor) if is_fresh else staleness.fresh_middle(panel)

    def freshness(self, panels: Sequence[PanelTable], starts: Sequence[int]) -> Floats:
        kept = np.ones(starts[-1])
        for panel, first in zip(panels, starts, strict=False):
            if panel.freshness is not None:
                kept[first : first + len(panel)] = panel.freshness
        return kept

    def check_panel(
        self, track: RecentMisses, panel: PanelTable, centre: float, digest: Digest
    ) -> None:
        """Abstain if all the agents are discredited, and all are far from the last outcome.

        Either alone is ordinary: good agents can foresee a jump, and poor ones be near enough.
        """
        if track.anchor is None or len(misses := sorted(track.misses.tolist())) < _FEW_MISSES:
            return
        anchor, usual = track.anchor, misses[len(misses) // 2]
        if abs(centre - anchor) <= _FAR * usual or not usual:
            return
        [table] = quantiles_of([panel], LEVELS)
        spreads = (table[:, HIGH] - table[:, LOW]) / 3.29  # as a normal's sd
        is_far = np.abs(table[:, MIDDLE] - anchor) > _FAR * np.maximum(spreads, usual)
        judge = self.names.index("stacked_mean")  # whose scores are the mean leads over `APART`
        deficits = digest.scores[:, judge].max() - digest.scores_of(tuple(panel))[:, judge]
        has_record = np.array([agent in digest.columns.agents for agent in panel])
        if (is_far & has_record & (deficits * APART > _DISCREDITED)).all():
            raise AbstentionError(
                f"the only agents left ({', '.join(panel)}) have been far worse than others, "
                f"and say about {centre:.4g} after an outcome of {anchor:.4g}"
            )

    def model_forecasts(
        self, states: Sequence[State], panels: Sequence[PanelTable]
    ) -> tuple[Flags, Floats, Floats]:
        has_model = [*map(self.updates_on, panels)]
        given = [*compress(panels, has_model)]
        quantiles, weights = regression.predict_many(
            [state.inner for state in compress(states, has_model)],
            [*map(staleness.filled_in, given)],
        )
        for task, panel in enumerate(given):
            if panel.extra:
                widen(quantiles[task : task + 1], panel.extra, points_too=True)
        return np.array(has_model), quantiles, weights

    def update_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Case]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        runs = [[*map(staleness.as_learned, run)] for run in runs]
        results = super().update_many(states, runs, rngs)
        return [
            (State(state.track, regression.update(state.inner, run)), infos)
            for (state, infos), run in zip(results, runs, strict=True)
        ]
