"""The interface of every built-in agent: start, predict, update, refit."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from math import nan
from types import MappingProxyType
from typing import Any, NamedTuple

from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import flatten
from ..densities import Density
from ..joint import Joint
from ..methods import Datum, Info, Method, State, require_finite

Values = Mapping[str, float]
"""One period's values, by name. One that is not known is left out, and any may start late.

Where some are of a higher frequency than the stream, this is a `parts.Predictors`.
"""

_NONE: Values = MappingProxyType({})

Edge = Sequence[Values]
"""The ragged edge: what is already known of each period after the last reading, nearest first."""


class Reading(NamedTuple):
    """One period's observation, with its predictors, from which an agent learns."""

    value: float
    gap: int = 1  # periods since the one before
    predictors: Values = _NONE  # other series, in the same period
    season: int = 0  # periods in the calendar's natural cycle, or 0 if it has none


class Forecast(NamedTuple):
    """An agent's density, or None if it abstains, and the outlook that explains its moves."""

    density: Density | Joint | None
    outlook: Any = None  # all that it rests on, as named arrays with a `mean`, if it can give news


class Item(NamedTuple):
    """One cause of a forecast's move, in the stream's working units."""

    kind: str  # release, revision or learning
    impact: float
    name: str = ""  # the predictor, or nothing for the target
    back: int = 0  # periods before the one that is forecast
    start: float = 0.0  # of its part of that period
    actual: float = nan
    expected: float = nan  # of a revision, the value that it replaces


class _Forecaster(Method[State, Datum]):
    """What agents of one variable and of several have in common."""

    edge_reach = 0
    """How many periods of the edge it reads, if that is more than it forecasts."""

    tells_news = False
    """Whether its forecasts have outlooks for `explain_move`."""

    @abstractmethod
    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Any: ...

    def predict_horizons(
        self, state: State, steps: Sequence[int], rngs: Sequence[Generator], edge: Edge
    ) -> list[Forecast]:
        """Return a forecast for each number of `steps`, using the generator at the same place.

        A subclass may share work between them, but must give the densities that `predict` would.
        """
        found = []
        for n, each in enumerate(steps):
            known = edge[: max(each, self.edge_reach)]
            found.append(Forecast(self.predict(state, each, self._generator(rngs, n), known)))
        return found

    def explain_move(self, old: Any, new: Any) -> list[Item] | None:
        """Return the causes of the mean's move between two outlooks on one period, if known."""
        return None

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        """Rebuild a state from named arrays. A window saved without `subperiods` has none."""
        fresh = {k: v for k, v in flatten(self.start(), prefix).items() if ".subperiods." in k}
        return super().restore({**fresh, **arrays}, prefix)


class Agent(_Forecaster[State, Reading]):
    """A forecaster of one variable, which learns from a `Reading` for each period."""

    @abstractmethod
    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        """Return the density `steps` periods after the last reading, or None to abstain.

        `edge` holds the predictors that are already known for the periods after that reading.
        """


class Recorder(Agent[State]):
    """An agent that draws no random numbers, and whose steps only record their periods."""

    is_random = False

    @abstractmethod
    def take_in(self, state: State, run: Sequence[Reading]) -> tuple[State, Info]:
        """Record one period or more, and return the new state with the `Info` of the last."""

    def update(self, state: State, datum: Reading, rng: Generator) -> tuple[State, Info]:
        return self.take_in(state, [datum])

    def refilter_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Reading]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        results = []
        for state, run in zip(states, runs, strict=True):
            state, info = self.take_in(state, run) if run else (state, Info())
            require_finite(state)
            results.append((state, [info] * len(run)))
        return results


class JointReading(NamedTuple):
    """One period's observations of several variables, of which any may be missing."""

    values: Values
    gap: int = 1
    predictors: Values = _NONE
    season: int = 0


class JointAgent(_Forecaster[State, JointReading]):
    """The form that an agent takes on a multivariate stream, if it has one."""

    @abstractmethod
    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Joint | None:
        """Return the joint density of the stream's variables, in order of name, or None."""
