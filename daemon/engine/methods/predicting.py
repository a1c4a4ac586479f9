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
class ForecastJob:
    """One forecast that a combiner is to make, and then its result."""

    turn: Turn
    ordinal: int
    track: Track
    holdings: Holdings
    basis: str  # of `holdings`
    cause: str  # of the version, or TRIAL
    variables: list[str]  # that get a version; none if only the memo is wanted
    is_tried: bool = False
    result: Any = None  # what `issue.py` has worked out, and is yet to record

    @property
    def is_trial(self) -> bool:
        """Whether the forecast is for `trials.py`, and will not be issued."""
        return self.cause == TRIAL


def working_forecasts(jobs: Sequence[ForecastJob]) -> dict[ForecastJob, tuple[Any, Any]]:
    """Return the panel and the prediction of each job that has a panel.

    The jobs must be of one method and plan. The predictions are on the working scale.
    """
    if jobs[0].track.name.variable is None:
        return {job: made for job in jobs if (made := _predict_jointly(job))}
    method: Any = jobs[0].track.method
    panels = {}
    for job in jobs:
        [(variable, lineup)] = job.holdings.items()
        if panel := panel_of(lineup, variable, job.turn.stream):
            panels[job] = panel
    if not panels:
        return {}
    tracks = [forecasting_track(job) for job in panels]
    states = [track.state for track in tracks]
    if widens_itself(method):  # it reads these tables, and so does `_extra`
        quantiles_of([*panels.values()], LEVELS)
    extras = [_extra(job, panel, *job.holdings) for job, panel in panels.items()]
    rngs = KeyedGenerators([(*job.track.key, job.ordinal, "predict") for job in panels])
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
    """Whether a combiner takes the extra spread for a lead as an input, and applies it itself."""
    return isinstance(method, GroupCombiner) and method.widens_itself


def forecasting_track(job: ForecastJob) -> Track:
    """Return the track whose state makes a forecast. Direct projection uses horizon 1's."""
    stream, (role, name, _, variable) = job.turn.stream, job.track.name
    is_direct = stream.plan.usages[name].projection == "direct"
    return stream.track(role, name, 1, variable) if is_direct else job.track


def _predict_jointly(job: ForecastJob) -> tuple[Any, Any] | None:
    method: Any = job.track.method
    stream = job.turn.stream
    if not (panel := joint_panel_of(job.holdings, stream)):
        return None
    rng = keyed_generator(*job.track.key, job.ordinal, "predict")
    prediction = method.predict(forecasting_track(job).state, panel, rng)
    extras = {
        variable: _extra(job, own, variable)
        for variable, lineup in job.holdings.items()
        if stream.misses and (own := panel_of(lineup, variable, stream))
    }

    def widen(variable: str, marginal: Density) -> Density:
        return widened(marginal, extras.get(variable, 0.0))

    if any(extras.values()):
        prediction = prediction._replace(density=prediction.density.map_marginals(widen))
    return panel, prediction


def _extra(job: ForecastJob, panel: PanelTable, variable: str) -> float:
    """Return the spread to add to a forecast for its lead.

    A trial gets none, since it measures the combiner alone, unless the combiner widens itself.
    """
    stream, (_, combiner, horizon, _) = job.turn.stream, job.track.name
    method: Any = job.track.method
    if not stream.misses or not method.learns_by_lead(panel):
        return 0.0
    if job.is_trial and not widens_itself(method):
        return 0.0
    label = label_of(combiner, horizon, variable)
    return extra_spread(stream, label, job.holdings[variable], panel)


def _shared(job: ForecastJob, track: Track) -> Shared[Any]:
    """Return what the group's evidence, and the stream's own, say at a job's lead."""
    method: Any = track.method
    turn, stream, step = job.turn, job.turn.stream, None
    if stream.evidence.has_leads or turn.evidence.has_leads:
        step = step_of(next(iter(job.holdings.values())), stream.calendar)
    account = stream.account(track)
    own = stream.evidence.belief(account, method, step)
    # What a group has learned by the time of a trial depends on how its events were batched.
    is_alone = stream.is_alone or job.is_trial
    group = own if is_alone else turn.evidence.belief(account.pooled, method, step)
    return Shared(group, own, cast(int, track.name.horizon))
