"""What `dfm` and `bridge` share: the data that they keep, when they refit, and their fall-back."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....config.caching import cached_property
from ....config.methods.agents import NowcastSettings
from ...arrays import Floats, Ints, each, kernel
from ...densities import Density
from ...methods import Info
from ..baselines import idle
from ..parts import NO_PARTS, PartTable, Predictors, edge_table, table_of
from ..protocol import Edge, Forecast, Reading, Recorder
from ..regressions.autoregression import Model, forecast
from ..regressions.standard import STALE, listed
from ..spread import Noise, around
from ..window import TARGET, Flags, Window, record_alone, tail
from .panel import LEAST_VALUES, Frame, Panel, lay_out, measure, with_edge

Parameters = TypeVar("Parameters", bound=tuple[Any, ...])

_LEAST_PERIODS = 12  # of the target, for a model with indicators
_OUTGROWN = 1.5  # times the periods of the last fit
_FALL_BACK = Model(np.array([1, 2]), 1.0, 0.97)


class Fit(NamedTuple):
    """The result of a refit: the model's parameters, and the data that they were fitted to."""

    parameters: Any
    frame: Frame = Frame()
    offered: NDArray[np.str_] = np.zeros(0, np.str_)  # the columns that it could choose from
    periods: int = 0  # of the target
    time: int = 0  # of its last period


class Memo(tuple[()]):
    """A cache beside a state or an outlook, which forecasting fills. It changes no result.

    It is an empty tuple with attributes, since `flatten` then finds nothing in it for a checkpoint.
    A copy or a pickle of it is empty too.
    """

    view: "FittedView | None" = None
    comparison: Any = None  # the last that `news.py` has made with an earlier outlook

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()


class State(NamedTuple):
    """A nowcaster's last fit, and its window of data."""

    fit: Fit
    own: Window = Window()  # the target alone
    known: PartTable = PartTable()  # the target and the indicators
    usable: NDArray[np.str_] = np.zeros(0, np.str_)  # the target, then by name; or none
    memo: Memo = Memo()  # of the first forecast from this state


class Projection(NamedTuple):
    """A forecast in standard units, as `around` takes it."""

    mean: float
    noise: Noise
    stretch: float
    doubt: float


@dataclass(eq=False)
class FittedView:
    """Some data as one fit sees them. Its panel and filter serve every horizon, and the news."""

    agent: "Nowcaster[Any]"
    fit: Fit
    known: PartTable
    now: int  # the period of the target's last value
    periods: range  # of the panel
    edge: PartTable = NO_PARTS  # what follows `known`
    base: "FittedView | None" = None  # one that differs only in its edge, whose work it carries on

    def __post_init__(self) -> None:
        frame, periods = self.fit.frame, self.periods
        # The last row of the period `now`.
        self.origin = (self.now + 1 - periods.start) * frame.slots - 1
        panel = self.base and with_edge(self.base.panel, frame, self.edge, self.origin + 1)
        self.base = self.base if panel else None
        self.panel: Panel = panel or lay_out(self.known, frame, periods[0], periods[-1], self.edge)

    @cached_property
    def shared_work(self) -> Any:
        """The result of the agent's `shared_work` on this panel."""
        return self.agent.shared_work(self)


class Outlook(NamedTuple):
    """All that a forecast rests on, from which `news.py` explains the next forecast's move."""

    fit: Fit
    known: PartTable  # the state's, which a release for an open period leaves as it is
    edge: PartTable  # the parts of the periods after `now`
    now: int  # the period of the target's last value
    steps: int
    mean: float
    memo: Memo


class Nowcaster(Recorder[State], Generic[Parameters]):
    """The base of `dfm` and `bridge`. A step only records its period, and `refit` estimates.

    Indicators are revised at almost every release, which takes the agent back to an earlier state
    and would lose each refit soon after it. So `rewound` gives that state the latest fit.
    """

    settings: NowcastSettings
    unfitted: Parameters
    edge_reach = 12  # it also learns of a period from those after it
    remarks_on_refits = True

    @abstractmethod
    def estimate(self, panel: Panel, frame: Frame, last: Parameters | None) -> Parameters:
        """Fit the parameters to a panel. `last` is the previous fit's, if it had these columns."""

    @abstractmethod
    def shared_work(self, view: FittedView) -> Any:
        """Compute what the forecasts of all a view's periods after `now` share."""

    @abstractmethod
    def project(self, view: FittedView, steps: int) -> Projection | None:
        """Forecast the target's standard value `steps` periods after its last, or return None.

        If the target is differenced, the forecast is of the sum of its values until then.
        """

    def start(self) -> State:
        return State(Fit(self.unfitted))

    def take_in(self, state: State, run: Sequence[Reading]) -> tuple[State, Info]:
        own, new = record_alone(state.own, run), []
        for now, (value, _, predictors, _) in zip(
            own.times[-len(run) :].tolist(), run, strict=True
        ):
            if isinstance(predictors, Predictors):
                new += [(now, table_of({TARGET: value})), (now, predictors.table)]
            else:
                new.append((now, table_of({TARGET: value, **predictors})))
        own = tail(own, self.settings.window)
        known = state.known.adding(new).since(now + 1 - self.settings.window)
        state = State(state.fit, own, known, _usable(known), Memo())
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
        return earlier._replace(fit=latest.fit)

    def predict(self, state: State, steps: int, rng: Generator, edge: Edge = ()) -> Density | None:
        return cast(Density | None, self.predict_horizons(state, [steps], [rng], edge)[0].density)

    def predict_horizons(
        self, state: State, steps: Sequence[int], rngs: Sequence[Generator], edge: Edge
    ) -> list[Forecast]:
        """Forecast each number of steps. Without a fit, use an autoregression, with no outlook."""
        found: Sequence[Forecast | None] = [None] * len(steps)
        if self.is_fitted(state):
            now = state.own.times.item(-1)
            later = edge_table(edge, state.known.names, now + 1)
            found = self.look(state.fit, state.known, now, steps, later, state.memo)
        return [own or _fall_back(state.own, n) for own, n in zip(found, steps, strict=True)]

    def look(
        self,
        fit: Fit,
        known: PartTable,
        now: int,
        steps: Sequence[int],
        edge: PartTable = NO_PARTS,
        earlier: Memo | None = None,
    ) -> list[Forecast | None]:
        """Return a fit's forecasts of periods after `now`, the target's last observed period.

        A release for an open period changes only the edge, so the work in `earlier` is carried on
        if it can be. That changes no result.
        """
        last = (edge if len(edge.times) else known).times.item(-1)
        periods = range(known.times.item(0), max(now + max(steps), last) + 1)
        base = None if earlier is None else earlier.view
        if base and not (base.fit is fit and base.known is known and base.periods == periods):
            base = None
        memo = Memo()
        memo.view = view = FittedView(self, fit, known, now, periods, edge, base)
        if earlier is not None and not view.panel.is_averaged:
            earlier.view = base or view
        centre, scale = fit.frame.centre.item(0), fit.frame.scale.item(0)
        forecasts: list[Forecast | None] = []
        for count in steps:
            if (found := self.project(view, count)) is None:
                forecasts.append(None)
                continue
            level = 0.0
            if fit.frame.differenced.item(0):
                level = view.panel.raw.item(view.origin, 0) + (count - 1) * centre
            mean = level + centre + scale * found.mean
            density = around(mean, found.noise, scale * found.stretch, found.doubt)
            outlook = Outlook(fit, known, edge, now, count, mean, memo)
            forecasts.append(Forecast(density, outlook if self.tells_news else None))
        return forecasts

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


def _fall_back(own: Window, steps: int) -> Forecast:
    whole = forecast(_FALL_BACK, own, steps, ())
    return Forecast(None if whole is None else whole.marginal(TARGET))


def _contiguous(field: Any) -> Any:
    """Lay an array out as a checkpoint would restore it, since that affects how sums round."""
    return np.ascontiguousarray(field) if isinstance(field, np.ndarray) else field


def _usable(known: PartTable) -> NDArray[np.str_]:
    """Return the columns that are long enough, have moved and are fresh.

    The result is empty unless they include the target and an indicator.
    """
    return np.sort(known.names[_are_usable(len(known.names), *known[2:])])


@kernel
def _are_usable(
    size: int, times: Ints, columns: Ints, starts: Floats, ends: Floats, values: Floats
) -> Flags:
    lengths, last, fit = np.zeros(size), np.zeros(size, np.int64), np.zeros(size, np.bool_)
    for n, column in enumerate(columns):
        fit[column] |= lengths[column] > 0 and values[n] != values[last[column]]
        lengths[column], last[column] = lengths[column] + (ends[n] - starts[n]), n
    count = 0
    for column in range(size):
        is_fresh = times[last[column]] >= times[-1] - STALE
        fit[column] &= is_fresh and lengths[column] > LEAST_VALUES - 0.01
        count += fit[column]
    if not fit[0] or lengths[0] < _LEAST_PERIODS or count < 2:
        fit.fill(False)
    return fit
