"""Issuing versions: finding which are due, asking the combiners for them, and recording them."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, islice
from typing import Any, NamedTuple, cast

import numpy as np

from ....config.methods import LearningSettings
from ....config.packing import Packed
from ....filters import Density, GroupCombiner, Joint
from ....filters.arrays import Floats, is_finite
from ....filters.combiners.groups import GroupPrediction
from ....filters.densities import quantile_table, summary_table
from ....filters.densities.batches import for_publishing
from ....store.entries import Forecasts
from ....store.schema.tables import ForecastRow
from ..failures import isolated
from ..ordering import MIN_KEY
from ..state.period import Period, Target, Version, basis, references
from ..state.stream import Stream, period_end
from ..state.track import Track
from ..turn import Turn
from .densities import marginals, packed
from .inputs import panel_of
from .predicting import ForecastJob, forecasting_track, working_forecasts

FINAL_CAUSES = ("forecast", "withdrawal")  # of the versions that can be final

STALE_NOTE = (
    "stale forecasts, from {}: auto gives them little or no weight, but the other combiners count "
    "them in full; set max_age to drop them"
)

_STALE = 0.1  # of its weight: a forecast that keeps less gets a note
_ENDS = [1e-6, 1 - 1e-6]
_SURE_OF_COUNTS = 8  # whole observations, after which it does not matter what the agents say


class _VariableForecast(NamedTuple):
    """A version's density of one variable, and the agents' weights in it."""

    agents: Sequence[str]
    weights: Floats  # (agents, 3)
    density: Density


class _Combined(NamedTuple):
    """A combiner's forecast in the stream's units, before it is recorded."""

    density: Packed
    parts: dict[str, _VariableForecast]
    memo: Floats | None = None  # of a combiner that learns with its group
    members: Mapping[str, float] = {}


def jobs_for(
    turn: Turn, ordinal: int, targets: Sequence[Target], combiners: Iterable[str], cause: str
) -> list[ForecastJob]:
    """Return the jobs that issue versions of some targets of a period.

    If the cause is a forecast, a version that exists already is not issued again.
    """
    stream, period = turn.stream, turn.stream.periods[ordinal]
    plan, now = stream.plan, None if cause in FINAL_CAUSES else turn.time
    jobs: dict[tuple[Track, str], ForecastJob] = {}
    for combiner in () if ordinal in stream.calendar.strays else combiners:
        joint = ("combiner", combiner) in plan.joint
        for target in targets:
            horizon, variable = target
            holdings = period.holdings(target, joint, plan.settings, now)
            if len(holdings.get(variable, ())) < plan.settings.min_agents:
                continue
            mark = basis(holdings)
            stands = cause == "forecast" and _has_version(turn, ordinal, target, combiner, mark)
            if stands and combiner not in plan.sharing:
                continue
            track = stream.track("combiner", combiner, horizon, None if joint else variable)
            if stands and period.memos.get(track.label, ("",))[0] == mark:
                continue
            job = ForecastJob(turn, ordinal, track, holdings, mark, cause, [])
            jobs.setdefault((track, mark), job).variables.extend([] if stands else [variable])
    return list(jobs.values())


def refresh_jobs(
    turn: Turn, cause: str, horizons: Iterable[int], combiners: Sequence[str]
) -> list[ForecastJob]:
    """Return the jobs that issue the latest forecasts at some horizons again, if still open.

    Hours that were forecast together are a curve, whose last hour must not be refreshed alone. An
    ordinary event leaves a curve as it was issued, since each hour's outcome would otherwise issue
    a whole day again. A replay refreshes all of it, unless its own batch has brought the curve.
    """
    jobs = []
    for horizon in sorted(horizons):
        turn.stale.discard(horizon)
        for newest, variables in turn.stream.seen.latest(horizon).items():
            targets = [Target(horizon, variable) for variable in sorted(variables)]
            held = turn.stream.periods[newest].forecasts if turn.cause else ()
            is_whole = turn.cause and all(item.entry.batch != turn.head.batch for item in held)
            curve = [*islice(_open_curve(turn.stream, newest, targets), None if is_whole else 2)]
            if len(curve) > 1 and not is_whole:
                continue
            for ordinal, waiting in reversed(curve):
                jobs += jobs_for(turn, ordinal, waiting, combiners, cause)
    return jobs


def _open_curve(
    stream: Stream, ordinal: int, targets: Sequence[Target]
) -> Iterator[tuple[int, list[Target]]]:
    """Yield a period with those of the targets that are open, and then each earlier time of day
    that is open and was first forecast at the same moment."""
    moments = None
    while True:
        tasks = stream.periods[ordinal].tasks
        first = {t: tasks[t].entries[0].time for t in targets if t in tasks and not tasks[t].judges}
        if not first or (moments and moments.isdisjoint(first.values())):
            return
        yield ordinal, [*first]
        if stream.calendar.unit != "second":
            return
        ordinal, moments = stream.calendar.shift(ordinal, -1), {*first.values()}


def issue(jobs: Sequence[ForecastJob]) -> None:
    """Compute the jobs that have not been tried yet, and record the versions of them all."""
    work_out([job for job in jobs if not job.is_tried])
    for job in jobs:
        if job.result:
            _record(job, *job.result)


def work_out(jobs: Sequence[ForecastJob]) -> None:
    """Give jobs their results, with one call for each method. A failure stops no other job."""
    alike: dict[object, list[ForecastJob]] = defaultdict(list)
    for job in jobs:
        alike[job.track.kind, job.turn.stream.plan].append(job)
        job.is_tried = True
    for own in alike.values():
        for _, results in isolated(own, _combine, _fail):
            for job, result in results.items():
                job.result = result


def solve(densities: Sequence[Density], levels: Floats) -> Floats:
    """Return each density's mean, sd and quantiles. Raises an error if a quantile is not finite."""
    table = summary_table(densities, levels)
    if not for_publishing(table):
        raise FloatingPointError("the forecast's quantiles are not finite")
    return table


def _has_version(turn: Turn, ordinal: int, target: Target, combiner: str, mark: str) -> bool:
    """Whether a combiner needs no new version for the forecasts whose basis is `mark`."""
    if turn.cause == "withdrawal":  # which issues nothing until it is back at today
        return True
    period = turn.stream.periods[ordinal]
    versions = period.versions.get(target, ())
    if not (turn.cause or turn.is_catching_up or period.tasks[target].judges):
        # An earlier version will not do, since the last is the one that users see.
        return mark == next((v.basis for v in reversed(versions) if v.combiner == combiner), None)
    # New settings leave what has been scored as it is.
    is_scored = turn.cause == "settings" and (ordinal, target.variable) in turn.ahead
    kept = turn.issued_before if is_scored else 0
    return any(
        each.combiner == combiner and (each.basis == mark or each.is_record or each.number <= kept)
        for each in versions
    )


def _fail(job: ForecastJob, failure: Exception) -> None:
    job.track.fail("predict", job.ordinal, failure)


def _combine(jobs: Sequence[ForecastJob]) -> dict[ForecastJob, tuple[_Combined, list[Any]]]:
    """Return each job's forecast, with each variable's summary and quantiles.

    The jobs must be of one method and plan.
    """
    plan, joint = jobs[0].turn.stream.plan, jobs[0].track.name.variable is None
    combined = _predict_jointly(jobs) if joint else _predict(jobs)
    parts = [part for each in combined.values() for part in each.parts.values()]
    if any(part.weights.shape != (len(part.agents), 3) for part in parts):
        raise ValueError("the weights must have a row for each agent, and three columns")
    if parts and not is_finite(np.concatenate([part.weights for part in parts])):
        raise FloatingPointError("the weights are not finite")
    figures: Any = iter(())
    if parts:
        table = solve([part.density for part in parts], plan.solved)
        summaries = table.take(plan.summary_columns, axis=1).tolist()
        figures = zip(summaries, table.take(plan.level_columns, axis=1), strict=True)
    return {job: (each, [next(figures) for _ in each.parts]) for job, each in combined.items()}


def _predict(jobs: Sequence[ForecastJob]) -> dict[ForecastJob, _Combined]:
    if not (made := working_forecasts(jobs)):
        return {}
    predictions: list[GroupPrediction] = [prediction for _, prediction in made.values()]
    learns_with_group = isinstance(jobs[0].track.method, GroupCombiner)
    if learns_with_group:
        shares = [share for each in predictions for share in each.members.values()]
        if not is_finite(np.concatenate([shares, *(each.memo for each in predictions)])):
            raise FloatingPointError("the members' forecasts are not finite")
    said = [(job, variable) for job in made for variable in job.holdings]
    densities = _published(said, [each.density for each in predictions])
    combined = {}
    for (job, (panel, prediction)), density in zip(made.items(), densities, strict=True):
        part = _VariableForecast(tuple(panel), np.asarray(prediction.weights, float), density)
        shared = prediction[2:] if learns_with_group else ()
        combined[job] = _Combined(packed(density), dict.fromkeys(job.variables, part), *shared)
    return combined


def _predict_jointly(jobs: Sequence[ForecastJob]) -> dict[ForecastJob, _Combined]:
    combined = {}
    density: Joint
    for job, (panel, (density, weights)) in working_forecasts(jobs).items():
        working = {variable: density.marginal(variable) for variable in density.variables}
        published = _published([(job, name) for name in working], [*working.values()])
        if any(new is not old for new, old in zip(published, working.values(), strict=True)):
            density = density.map_marginals(partial(_published_alone, job))
        parts = {
            variable: _VariableForecast(
                [agent for agent in panel if variable in panel[agent].variables],
                np.asarray(weights[variable], float),
                density.marginal(variable),
            )
            for variable in job.variables
            if variable in working
        }
        combined[job] = _Combined(packed(density), parts)
    return combined


def _published(said: Sequence[tuple[ForecastJob, str]], working: list[Density]) -> list[Density]:
    """Return forecasts of some variables in their streams' own units, for jobs of one plan.

    A hub's bounds, and the bound of 0 for counts, are applied only to a forecast that has more than
    a trace of probability beyond them.
    """
    plan = said[0][0].turn.stream.plan
    densities = working if plan.is_plain else [*map(plan.domain.backward, working)]
    has_limits = plan.limits is not plan.domain
    counts = {place for place, each in enumerate(said) if _is_of_counts(*each)}
    if places := range(len(said)) if has_limits else sorted(counts):
        ends = quantile_table([densities[place] for place in places], _ENDS).tolist()
        densities, of_counts = list(densities), replace(plan.limits, lower=0.0)
        for place, (lowest, highest) in zip(places, ends, strict=True):
            bounded = of_counts if place in counts else plan.limits
            if lowest <= bounded.bounds[0] or highest >= bounded.bounds[1]:
                densities[place] = bounded.backward(working[place])
    return densities


def _published_alone(job: ForecastJob, variable: str, working: Density) -> Density:
    return _published([(job, variable)], [working])[0]


def _is_of_counts(job: ForecastJob, variable: str) -> bool:
    """Whether a variable seems to be a count, so that its forecasts must not go below 0."""
    stream = job.turn.stream
    whole = stream.seen.counts.get(variable, 0)
    if whole <= 0 or not stream.plan.infers_counts:
        return False
    if whole >= _SURE_OF_COUNTS:
        return True
    _, _, shapes, numbers = job.holdings[variable].forecasts
    lowest = (density.stated_minimum for density in marginals(shapes, numbers, variable))
    return all(value is not None and value >= 0 for value in lowest)


def _record(job: ForecastJob, combined: _Combined, figures: list[Any]) -> None:
    """Give the versions their numbers and rows, and keep those that may become final."""
    turn, ordinal, track, cause = job.turn, job.ordinal, job.track, job.cause
    stream, time, levels = turn.stream, turn.time, turn.stream.plan.levels
    combiner, horizon = track.name.name, cast(int, track.name.horizon)
    period = stream.periods.edit(ordinal) if cause in FINAL_CAUSES else stream.periods[ordinal]
    if job.variables:
        track.succeed("predict")
        if cause == "forecast" and combiner == stream.settings.combiners[0]:
            _note_stale(job)
    if combined.memo is not None:
        # The last outcome that it used may be another stream's.
        time = max(time, turn.evidence.known.time)
        # After a withdrawal, a forecast still teaches as it would have when it came.
        is_kept = cause == "withdrawal" and period.memos.get(track.label, ("",))[0] == job.basis
        if cause in FINAL_CAUSES and not is_kept:
            period.memos[track.label] = job.basis, np.asarray(combined.memo, float)
    if turn.sealed and turn.round_at(time) in turn.sealed:
        time = max(time, turn.head.received)
    for (variable, part), (summary, quantiles) in zip(combined.parts.items(), figures, strict=True):
        stream.versions += 1
        target = Target(horizon, variable)
        label, start = stream.date(ordinal)
        mean, sd, q05, q25, q50, q75, q95 = summary
        row = ForecastRow(
            stream=stream.name,
            variable=variable,
            ordinal=ordinal,
            period=label,
            period_start=start,
            horizon=horizon,
            combiner=combiner,
            version=stream.versions,
            issued_at=time,
            cause=cause,
            live=_is_live(turn, period, ordinal, target),
            mean=mean,
            sd=sd,
            q05=q05,
            q25=q25,
            q50=q50,
            q75=q75,
            q95=q95,
            levels=levels,
            quantiles=quantiles,
            agents=part.agents,
            weights=part.weights,
            members=tuple(combined.members),
            shares=tuple(combined.members.values()),
            period_end=None if start is None else period_end(stream.calendar, ordinal),
            said=_references_of(job.holdings[variable].forecasts, part.agents),
            learned=_learning_mark(job),
        )
        turn.output.add_version(row, combined.density)
        if cause in FINAL_CAUSES:
            version = Version(
                combiner=combiner,
                joint=track.name.variable is None,
                basis=job.basis,
                number=stream.versions,
                key=turn.key,
                history=turn.history,
                live=row.live,
                density=combined.density,
                solved=(levels, quantiles),
            )
            period.versions.setdefault(target, []).append(version)


def _note_stale(job: ForecastJob) -> None:
    """Add a note to the diagnostics if a job's panel holds stale forecasts."""
    stream = job.turn.stream
    for variable in job.variables if stream.settings.max_age is None else ():
        panel = panel_of(job.holdings[variable], variable, stream)
        if panel.freshness is not None and panel.freshness.min() < _STALE:
            stale = ", ".join(compress(panel, panel.freshness < _STALE))
            job.track.note("predict", "ok", job.ordinal, STALE_NOTE.format(stale))


def _references_of(forecasts: Forecasts, agents: Sequence[str]) -> Sequence[int]:
    """Return the references of these agents' forecasts. A transform may have left others out."""
    said = references(forecasts)
    if len(said) == len(agents) and tuple(agents) == tuple(forecasts.agents):
        return said
    by_agent = dict(zip(forecasts.agents, said, strict=True))
    return [by_agent[agent] for agent in agents]


def _learning_mark(job: ForecastJob) -> int:
    """Return a mark that differs between two versions if their combiner learned in between."""
    turn, track = job.turn, job.track
    if not isinstance(track.method.settings, LearningSettings):
        return 0
    shared = turn.evidence.known.time if track.name.name in turn.stream.plan.sharing else 0
    mark = (
        track.name.horizon,
        turn.stream.seen.observations,
        forecasting_track(job).unrefitted,
        shared,
    )
    return zlib.crc32(b"%r %d %d %d" % mark)


def _is_live(turn: Turn, period: Period, ordinal: int, target: Target) -> bool:
    """Whether a target's outcome is not yet in the log."""
    last = turn.ahead.get((ordinal, target.variable), MIN_KEY)
    task = period.tasks[target]
    coming = last > MIN_KEY
    if coming and target.horizon < 0:  # only a vintage after its first forecast can judge it
        coming = last > min(task.entries[0].key, turn.backcasts.get((ordinal, *target), last))
    return not coming and not task.judges
