"""Asking a combiner for forecasts, on the working scale and as wide as their leads need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from ....filters import Density, GroupCombiner
from ....filters.combiners.groups import Shared
from ....filters.combiners.leads import widened
from ....filters.combiners.panels import PanelTable, quantiles_of
from ....filters.combiners.pools import LEVELS
from ....filters.randomness import KeyedGenerators, keyed_generator
from ..state.period import Holdings
from ..state.track import Track, label_of
from ..turn import Turn
from .inputs import joint_panel_of, panel_of
from .leads import extra_spread, step_of

TRIAL = "trial"  # in the place of a version's cause


@dataclass(eq=False, slots=True)
class Order:
    """One forecast that a combiner is to make."""

    turn: Turn
    ordinal: int
    track: Track
    holdings: Holdings
    basis: str
    cause: str
    variables: list[str]  # that get a version; none if only the memo is wanted
    is_tried: bool = False
    result: Any = None  # what `issue.py` has worked out, and is yet to record

    @property
    def is_trial(self) -> bool:
        """Whether it is for `hindsight.py`, and will not be issued."""
        return self.cause == TRIAL


def working_forecasts(orders: Sequence[Order]) -> dict[Order, tuple[Any, Any]]:
    """For orders of one method and plan: each one's panel and prediction, if it has a panel."""
    if orders[0].track.name.variable is None:
        return {order: made for order in orders if (made := _predict_jointly(order))}
    method: Any = orders[0].track.method
    panels = {}
    for order in orders:
        [(variable, lineup)] = order.holdings.items()
        if panel := panel_of(lineup, variable, order.turn.stream):
            panels[order] = panel
    if not panels:
        return {}
    tracks = [source_of(order) for order in panels]
    states = [track.state for track in tracks]
    if widens_itself(method):  # it reads these tables, and so does `_extra`
        quantiles_of([*panels.values()], LEVELS)
    extras = [_extra(order, panel, *order.holdings) for order, panel in panels.items()]
    rngs = KeyedGenerators([(*order.track.key, order.ordinal, "predict") for order in panels])
    shared = [[*map(_shared, panels, tracks)]] if isinstance(method, GroupCombiner) else []
    if widens_itself(method):
        given = [*map(PanelTable.lacking, panels.values(), extras)]
        predictions = method.predict_many(states, given, *shared, rngs)
    else:
        predictions = [
            each._replace(density=widened(each.density, extra)) if extra else each
            for each, extra in zip(
                method.predict_many(states, [*panels.values()], *shared, rngs), extras, strict=True
            )
        ]
    return dict(zip(panels, zip(panels.values(), predictions, strict=True), strict=True))


def widens_itself(method: object) -> bool:
    return isinstance(method, GroupCombiner) and method.widens_itself


def source_of(order: Order) -> Track:
    """The track whose state makes the forecast."""
    stream, (role, name, _, variable) = order.turn.stream, order.track.name
    is_direct = stream.plan.usages[name].projection == "direct"
    return stream.track(role, name, 1, variable) if is_direct else order.track


def _predict_jointly(order: Order) -> tuple[Any, Any] | None:
    method: Any = order.track.method
    stream = order.turn.stream
    if not (panel := joint_panel_of(order.holdings, stream)):
        return None
    rng = keyed_generator(*order.track.key, order.ordinal, "predict")
    prediction = method.predict(source_of(order).state, panel, rng)
    extras = {
        variable: _extra(order, own, variable)
        for variable, lineup in order.holdings.items()
        if stream.misses and (own := panel_of(lineup, variable, stream))
    }

    def widen(variable: str, marginal: Density) -> Density:
        return widened(marginal, extras.get(variable, 0.0))

    if any(extras.values()):
        prediction = prediction._replace(density=prediction.density.map_marginals(widen))
    return panel, prediction


def _extra(order: Order, panel: PanelTable, variable: str) -> float:
    """A trial shows what an ordinary combiner says by itself, so it gets none."""
    stream, (_, combiner, horizon, _) = order.turn.stream, order.track.name
    method: Any = order.track.method
    if not stream.misses or not method.learns_by_lead(panel):
        return 0.0
    if order.is_trial and not widens_itself(method):
        return 0.0
    label = label_of(combiner, horizon, variable)
    return extra_spread(stream, label, order.holdings[variable], panel)


def _shared(order: Order, track: Track) -> Shared[Any]:
    method: Any = track.method
    turn, stream, step = order.turn, order.turn.stream, None
    if stream.evidence.has_leads or turn.evidence.has_leads:
        step = step_of(next(iter(order.holdings.values())), stream.calendar)
    account = stream.account(track)
    own = stream.evidence.belief(account, method, step)
    # What a group has learned by the time of a trial depends on how its events were batched.
    is_alone = stream.is_alone or order.is_trial
    group = own if is_alone else turn.evidence.belief(account.pooled, method, step)
    return Shared(group, own, cast(int, track.name.horizon))
