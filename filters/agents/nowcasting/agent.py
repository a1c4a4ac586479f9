"""What `dfm` and `bridge` share: the data that they keep, when they refit, and their fall-back."""

from abc import abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.methods.nowcasting import NowcastSettings
from ...arrays import Floats, each
from ...densities import Density
from ...methods import Info
from ..parts import PartTable, table_of
from ..protocol import Agent, Edge, Reading
from ..random_walk import idle
from ..regressions.autoregression import Model, forecast
from ..regressions.standard import STALE, listed
from ..spread import Spread
from ..window import TARGET, Window, record
from .panel import LEAST_VALUES, Frame, Panel, lay_out, measure

Parameters = TypeVar("Parameters", bound=tuple[Any, ...])

_LEAST_PERIODS = 12  # of the target, for a model with indicators
_OUTGROWN = 1.5  # times the periods of the last fit
_FALL_BACK = Model(np.array([1, 2]), 1.0, 0.97)


class Fit(NamedTuple):
    parameters: Any
    frame: Frame = Frame()
    offered: NDArray[np.str_] = np.zeros(0, np.str_)  # the columns that it could choose from
    periods: int = 0  # of the target
    time: int = 0  # of its last period


class State(NamedTuple):
    fit: Fit
    own: Window = Window()  # the target alone
    known: PartTable = PartTable()  # the target and the indicators
    usable: NDArray[np.str_] = np.zeros(0, np.str_)  # the target, then by name; or none


class Projection(NamedTuple):
    """A forecast in standard units, as `Spread.around` takes it."""

    mean: float
    noise: Spread
    stretch: float
    doubt: float


class Outlook(NamedTuple):
    """All that a forecast rests on."""

    fit: Fit
    known: PartTable  # with the edge
    now: int  # the period of the target's last value
    steps: int
    mean: float


class Impacts(NamedTuple):
    """For each cell of a panel, in standard units."""

    revisions: Floats
    releases: Floats
    expected: Floats  # the value that was expected of a release


class Nowcaster(Agent[State], Generic[Parameters]):
    """A step only records its period. All estimation is in `refit`.

    Indicators are revised at almost every release, which takes the agent back to an earlier state
    and would lose each refit soon after it. So the engine asks `rewound` for that state.
    """

    settings: NowcastSettings
    unfitted: Parameters
    tells_news = False

    @abstractmethod
    def estimate(self, panel: Panel, frame: Frame, last: Parameters | None) -> Parameters:
        """`last` is the previous estimate, if it was for the same columns."""

    @abstractmethod
    def project(self, fit: Fit, panel: Panel, origin: int, steps: int) -> Projection | None:
        """The target's standard value `steps` periods after the row `origin`.

        If it is differenced, the sum of its values until then.
        """

    def start(self) -> State:
        return State(Fit(self.unfitted))

    def update(self, state: State, datum: Reading, rng: Generator) -> tuple[State, Info]:
        own = record(state.own, Reading(datum.value, datum.gap), self.settings.window)
        now = int(own.times[-1])
        new = [(now, table_of({TARGET: datum.value})), (now, table_of(datum.predictors))]
        known = state.known.since(now + 1 - self.settings.window).adding(new)
        state = State(state.fit, own, known, _usable(known))
        return state, Info(remark=self._remark(state))

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        known, times = state.known, state.own.times
        fit = Fit(self.unfitted, Frame(), state.usable, len(times), int(times.max(initial=0)))
        if len(state.usable):
            first, last = known.times[[0, -1]].tolist()
            frame = measure(known, state.usable, last)
            if len(frame.names) > 1:
                alike = frame.outline == state.fit.frame.outline
                panel = lay_out(known, frame, first, last)
                found = self.estimate(panel, frame, state.fit.parameters if alike else None)
                fit = fit._replace(parameters=each(_contiguous, found), frame=frame)
        state = state._replace(fit=fit)
        return state, Info(remark=self._remark(state))

    def needs_refit(self, state: State) -> bool:
        """Whether indicators have come or gone, history has grown by half, or the fit is old.

        `refit_every` counts slots here, so that a quarterly target is refitted as often as a
        monthly one.
        """
        fit, times = state.fit, state.own.times
        if not np.array_equal(state.usable, fit.offered):
            return True
        if not len(state.usable):
            return False
        age = (times[-1] - fit.time) * fit.frame.slots
        return bool(len(times) >= _OUTGROWN * fit.periods or 0 < self.settings.refit_every <= age)

    def rewound(self, earlier: State, latest: State) -> State:
        """An earlier state to take in revisions from, with the latest parameters."""
        return earlier._replace(fit=latest.fit)

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        return self.forecast(state, steps, edge)[1]

    def forecast(
        self, state: State, steps: int, edge: Edge
    ) -> tuple[Outlook | None, Density | None]:
        """The density, and what it rests on unless it is the fall-back's."""
        if self.is_fitted(state):
            now = int(state.own.times[-1])
            known = state.known.adding([(now + n, table_of(x)) for n, x in enumerate(edge, 1)])
            if found := self.look(state.fit, known, now, steps):
                return found
        whole = forecast(_FALL_BACK, state.own, steps, ())
        return None, None if whole is None else whole.marginal(TARGET)

    def look(
        self, fit: Fit, known: PartTable, now: int, steps: int
    ) -> tuple[Outlook, Density] | None:
        """The forecast of the period `steps` after `now`, in which the target was last observed."""
        frame, (first, last) = fit.frame, known.times[[0, -1]].tolist()
        panel = lay_out(known, frame, first, max(now + steps, last))
        origin = (now + 1 - first) * frame.slots - 1
        if (found := self.project(fit, panel, origin, steps)) is None:
            return None
        base = panel.raw[origin, 0] + (steps - 1) * frame.centre[0] if frame.differenced[0] else 0
        mean = float(base + frame.centre[0] + frame.scale[0] * found.mean)
        density = found.noise.around(mean, frame.scale[0] * found.stretch, found.doubt)
        return Outlook(fit, known, now, steps, mean), density

    def impacts(
        self, fit: Fit, old: Panel, revised: Panel, new: Panel, origin: int, steps: int
    ) -> Impacts:
        """If it `tells_news`: what takes `project`'s mean from each panel to the next."""
        raise NotImplementedError

    def is_fitted(self, state: State) -> bool:
        return bool(len(state.usable) and len(state.fit.frame.names))

    def _remark(self, state: State) -> str | None:
        if reason := idle(state.own):
            return reason
        names, frame, remarks = state.known.names[1:].tolist(), state.fit.frame, []
        if not self.is_fitted(state):
            among = f" among {listed(sorted(names))}" if names else ""
            return (
                f"an autoregression, until it has {_LEAST_PERIODS} periods, and an indicator"
                f"{among} that has {LEAST_VALUES} and moves"
            )
        if unused := sorted({*names} - ({*frame.names.tolist()} & {*state.usable.tolist()})):
            why = "short, constant, silent or too slow"
            remarks.append(f"leaves out predictors that are {why}: {listed(unused)}")
        if trending := [name or "the target" for name in frame.names[frame.differenced].tolist()]:
            remarks.append(f"uses the changes of series that trend: {listed(trending)}")
        return "; ".join(remarks) or None


def _contiguous(field: Any) -> Any:
    """As a checkpoint would restore it, since the order of a sum's terms follows an array's."""
    return np.ascontiguousarray(field) if isinstance(field, np.ndarray) else field


def _usable(known: PartTable) -> NDArray[np.str_]:
    """The columns that are long enough, have moved and are fresh; none without an indicator."""
    size, columns = len(known.names), known.columns
    lengths, last = np.bincount(columns, known.ends - known.starts, size), np.zeros(size, np.int64)
    np.maximum.at(last, columns, np.arange(len(columns)))
    moved = np.bincount(columns, known.values != known.values[last][columns], size) > 0
    fit = moved & (lengths > LEAST_VALUES - 0.01) & (known.times[last] >= known.times[-1] - STALE)
    is_enough = fit[0] and lengths[0] >= _LEAST_PERIODS and fit[1:].any()
    return np.sort(known.names[fit & is_enough])
