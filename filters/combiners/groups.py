"""The protocol of combiners that learn across the streams and horizons of a group."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...config.methods import LearningSettings
from ..arrays import Floats, unflatten
from ..densities import Density
from ..methods import Info, Method, State
from .ledger import Evidence, EvidenceTable, Ledger
from .protocol import Case, Combiner, Panel, Prediction

Belief = TypeVar("Belief")


class Shared(NamedTuple, Generic[Belief]):
    """What the group and the stream had learned by the time that a forecast is made."""

    group: Belief  # from all the group's streams
    own: Belief  # from this stream alone
    horizon: int


class GroupPrediction(NamedTuple):
    """A `Prediction`, with what is needed to judge it once its outcome is known."""

    density: Density
    weights: Floats  # as in `Prediction`
    memo: Floats = np.zeros(0)  # what `evidence` needs to know of this forecast: flat and finite
    members: Mapping[str, float] = {}  # the share of each combiner that it is made of


class GroupCombiner(Method[State, Case], Generic[State, Belief]):
    """A combiner that learns from all the streams of a group.

    Each outcome adds its `evidence` to the group's ledger, and `believe` turns that ledger into
    what `predict` needs. It may also keep a state for each stream and horizon, as any combiner
    does.
    """

    settings: LearningSettings = LearningSettings()
    allows_for_overlaps = False
    """Whether forecasts that err together, such as a day's hours, count as one period."""
    widens_itself = True
    """Whether it adds `PanelTable.extra` to its forecasts. If not, the engine does."""

    @abstractmethod
    def evidence(self, case: Case, memo: Floats, horizon: int) -> Evidence:
        """Return what one outcome adds to the ledger.

        `memo` comes from the forecast as it was issued, so nothing is judged in sample.
        """

    @abstractmethod
    def believe(self, ledger: Ledger) -> Belief:
        """Summarise a ledger for `predict`."""

    @abstractmethod
    def predict(
        self, state: State, panel: Panel, shared: Shared[Belief], rng: Generator
    ) -> GroupPrediction:
        """Combine one period's forecasts, given what the group has learned."""

    def updates_on(self, panel: Panel) -> bool:
        """Return whether `update` has anything to learn from such a panel."""
        return False

    def learns_by_lead(self, panel: Panel) -> bool:
        """Return whether a period's earlier panels give evidence too.

        If they do, the combiner needs `first_guess` and `believe_at_lead`.
        """
        return False

    def first_guess(self, state: State, panel: Panel) -> tuple[float, float]:
        """Return the median and sd that a panel suggests, before any widening by lead."""
        raise NotImplementedError

    def believe_at_lead(self, ledger: Ledger, by_gap: Mapping[int, Ledger]) -> Belief:
        """Summarise a ledger and those of other leads, keyed by their steps earlier."""
        return self.believe(ledger)

    def predict_many(
        self,
        states: Sequence[State],
        panels: Sequence[Panel],
        shared: Sequence[Shared[Belief]],
        rngs: Sequence[Generator],
    ) -> list[GroupPrediction]:
        """Run `predict` on many streams. No result may depend on the others."""
        return [self.predict(*task) for task in zip(states, panels, shared, rngs, strict=True)]

    def evidence_many(
        self, cases: Sequence[Case], memos: Sequence[Floats], horizons: Sequence[int]
    ) -> EvidenceTable:
        """Return a row of `evidence` for each case. No row may depend on the others."""
        tasks = zip(cases, memos, horizons, strict=True)
        _, names, rows = Ledger.of({n: self.evidence(*task) for n, task in enumerate(tasks)})
        return EvidenceTable(names, rows)


class AloneState(NamedTuple):
    inner: Any
    ledger: Ledger = Ledger()
    periods: int = 0


class Alone(Combiner[AloneState]):
    """An adapter that runs a `GroupCombiner` as a plain combiner on one stream."""

    def __init__(self, method: GroupCombiner[Any, Any]) -> None:
        self.method, self.settings = method, method.settings

    def start(self) -> AloneState:
        return AloneState(self.method.start())

    def predict(self, state: AloneState, panel: Panel, rng: Generator) -> Prediction:
        return Prediction(*self._predict(state, panel, rng)[:2])

    def update(self, state: AloneState, datum: Case, rng: Generator) -> tuple[AloneState, Info]:
        evidence = self.method.evidence(datum, self._predict(state, datum.panel, rng).memo, 1)
        news = Ledger.of({state.periods: evidence})
        inner, info = state.inner, Info()
        if self.method.updates_on(datum.panel):
            inner, info = self.method.update(inner, datum, rng)
        ledger = state.ledger.plus(news, self.method.settings.window)
        return AloneState(inner, ledger, state.periods + 1), info

    def refit(self, state: AloneState, rng: Generator) -> tuple[AloneState, Info]:
        inner, info = self.method.refit(state.inner, rng)
        return state._replace(inner=inner), info

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> AloneState:
        outer = unflatten(AloneState(inner=()), arrays, prefix)
        return outer._replace(inner=self.method.restore(arrays, f"{prefix}.inner"))

    def _predict(self, state: AloneState, panel: Panel, rng: Generator) -> GroupPrediction:
        belief = self.method.believe(state.ledger)
        return self.method.predict(state.inner, panel, Shared(belief, belief, 1), rng)
