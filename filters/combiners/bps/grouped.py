"""`bps` as the engine runs it: a crowd's weights are learned from all of a group's streams."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.caching import cached_property
from ....config.methods.combiners import BpsSettings
from ...arrays import Floats
from ...densities.base import MIDDLE, TABLE_LEVELS
from ...methods import Info
from ..groups import GroupCombiner, GroupPrediction, Shared
from ..ledger import Evidence, EvidenceTable, Ledger
from ..panels import PanelTable, quantiles_of, steps_ahead
from ..protocol import Case, Panel
from . import crowd
from .combiner import Bps, State

_SUMS = "count/", "squares/", "products/"  # each agent's columns of a ledger, as in `crowd`
_FORECASTS = "forecasts"


class Belief:
    """The discounted sums of a ledger, computed only when a large panel needs them."""

    def __init__(self, ledger: Ledger, discount: float) -> None:
        self._ledger, self._discount = ledger, discount

    @cached_property
    def forecasts(self) -> float:
        return float(self._ledger.column(_FORECASTS).sum())

    @cached_property
    def _totals(self) -> dict[str, float]:
        """The sums, in which n forecasts of a period count as sqrt(n), as they err together."""
        scales = np.maximum(self._ledger.column(_FORECASTS), 1.0) ** -0.5
        return self._ledger._replace(sums=self._ledger.sums * scales[:, None]).totals(
            self._discount
        )

    def sums(self, agents: Sequence[str]) -> Floats:
        totals = self._totals
        return np.array([[totals.get(kind + agent, 0.0) for kind in _SUMS] for agent in agents])


class GroupedBps(GroupCombiner[State, Belief]):
    """A `Bps` for each stream and horizon, whose crowd also learns from the other streams."""

    settings: BpsSettings = BpsSettings()
    revision = Bps.revision
    widens_itself = False

    @cached_property
    def _own(self) -> Bps:
        return Bps(**self.settings.model_dump())

    def start(self) -> State:
        return self._own.start()

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        return self._own.restore(arrays, prefix)

    def updates_on(self, panel: Panel) -> bool:
        return True

    def learns_by_lead(self, panel: Panel) -> bool:
        return True

    def update(self, state: State, datum: Case, rng: Generator) -> tuple[State, Info]:
        return self._own.update(state, datum, rng)

    def update_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Case]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        return self._own.update_many(states, runs, rngs)

    def refilter_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Case]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        return self._own.refilter_many(states, runs, rngs)

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        return self._own.refit(state, rng)

    def believe(self, ledger: Ledger) -> Belief:
        return Belief(ledger, self.settings.state_discount)

    def believe_at_lead(self, ledger: Ledger, by_gap: Mapping[int, Ledger]) -> Belief:
        """Add up the ledgers of all leads, since only last panels give evidence."""
        for gap in sorted(by_gap):
            ledger = ledger.plus(by_gap[gap], self.settings.window)
        return self.believe(ledger)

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
        """Forecast each panel. A crowd's memo is its bias correction and usual error."""

        def others(task: int) -> Floats | float:
            group, own, _ = shared[task]
            if own.forecasts >= group.forecasts:
                return 0.0
            return (1 - own.forecasts / group.forecasts) * group.sums([*panels[task]])

        return self._own.forecast(states, panels, [*rngs], others)

    def evidence(self, case: Case, memo: Floats, horizon: int) -> Evidence:
        names, rows = self.evidence_many([case], [memo], [horizon])
        return dict(zip(names.tolist(), rows[0].tolist(), strict=True))

    def evidence_many(
        self, cases: Sequence[Case], memos: Sequence[Floats], horizons: Sequence[int]
    ) -> EvidenceTable:
        crowds = [task for task, memo in enumerate(memos) if len(memo)]
        if not crowds:
            return EvidenceTable(np.array([], str), np.zeros((len(cases), 0)))
        panels = [PanelTable.of(cases[task].panel) for task in crowds]
        places = {agent: n for n, agent in enumerate({a for each in panels for a in each.agents})}
        sums = np.zeros((len(cases), len(places), 3))
        counted = np.zeros(len(cases))
        for task, panel, tables in zip(
            crowds, panels, quantiles_of(panels, TABLE_LEVELS), strict=True
        ):
            shift, usual = memos[task].tolist()
            worth = 1 / steps_ahead(panel)
            found = crowd.evidence(tables[:, MIDDLE], cases[task].observed - shift, usual, worth)
            sums[task, [places[agent] for agent in panel.agents]], counted[task] = found, 1.0
        names = np.array([*(kind + agent for agent in places for kind in _SUMS), _FORECASTS])
        rows = np.column_stack([sums.reshape(len(cases), -1), counted])
        order = names.argsort()
        return EvidenceTable(names[order], rows[:, order])
