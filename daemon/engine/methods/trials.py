"""Trying the combiners on a period's earlier panels, so that they learn by lead.

A panel is tried when a forecast at a shorter lead is about to replace it, and judged by the
period's outcome. The versions that were issued would not do, since a replay issues only the last,
and has to learn the same.
"""

import statistics
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ....filters import Case
from ....filters.combiners.leads import MIDDLE, Miss, Misses, spreads
from ....filters.combiners.panels import PanelTable
from ....filters.combiners.pools import LEVELS
from ..ordering import Key, Placed
from ..state.period import Period, Target, Trial
from ..state.stream import Stream
from ..state.track import label_of
from ..turn import Turn
from .inputs import case_of, panel_of
from .leads import early_trials, passed_moments, step_of, unit_of
from .predicting import TRIAL, ForecastJob, widens_itself, working_forecasts


def try_passing_panels(turn: Turn, period: Period, arrived: Sequence[Placed]) -> None:
    """Try the combiners on each panel that new forecasts at a shorter lead are about to replace.

    Call this before the period takes in those forecasts, which must be of one horizon.
    """
    ordinal, horizon = arrived[0].entry.ordinal, arrived[0].entry.horizon
    for variable in dict.fromkeys(name for _, entry in arrived for name in entry.variables):
        target = Target(horizon, variable)
        if (task := period.tasks.get(target)) is None:  # it may have had trials before a replay
            for combiner in turn.combiners if period.trials else ():
                period.trials.pop(label_of(combiner, *target), None)
        elif not task.judges and (moments := passed_moments(turn.stream, task, arrived)):
            until = moments[len(moments) // 2]
            for job in _trial_jobs(turn, ordinal, target, until):
                trials = period.trials.setdefault(label_of(job.track.name.name, *target), [])
                trials[:] = [each for each in trials if each.until < moments[0]]
                with suppress(Exception):  # a panel that it fails on, or declines, teaches nothing
                    trials.append(_try(job, until))


def note_misses(stream: Stream, ordinal: int) -> None:
    """Judge a period's trials by its outcomes, in place of what any earlier vintage gave."""
    period = stream.periods[ordinal]
    for label, trials in period.trials.items():
        _, horizon, variable = label.split("\t")
        if not (case := case_of(stream, period, target := Target(int(horizon), variable))):
            continue
        task, panel = period.tasks[target], PanelTable.of(case.panel)
        if early := early_trials(stream, task, trials):
            step = step_of(task.eligible(stream.settings), stream.calendar) or 0
            miss = abs(
                case.observed - statistics.median(panel.quantiles(LEVELS)[:, MIDDLE].tolist())
            )
            misses = [
                Miss(
                    ordinal, each.step, False, abs(case.observed - each.median), each.sd, each.unit
                )
                for each in early
            ]
            misses.append(Miss(ordinal, step, True, miss, miss, unit_of(panel)))
            stream.misses[label] = stream.misses.get(label, Misses()).replacing(ordinal, misses)


def early_case(stream: Stream, period: Period, target: Target, trial: Trial, value: float) -> Case:
    """Return the panel on which a trial was made, with the outcome `value`."""
    lineup = period.tasks[target].eligible(stream.settings, until=trial.until)
    return Case(panel_of(lineup, target.variable, stream), value)


def _trial_jobs(turn: Turn, ordinal: int, target: Target, until: Key) -> Iterable[ForecastJob]:
    """Yield a job for each combiner that learns by lead, on the panel as it stood at `until`."""
    stream, (horizon, variable) = turn.stream, target
    period, settings = stream.periods[ordinal], stream.settings
    lineup = period.tasks[target].eligible(settings, until=until)
    if len(lineup) < settings.min_agents or not (panel := panel_of(lineup, variable, stream)):
        return
    for combiner in turn.combiners:
        is_joint, holdings = ("combiner", combiner) in stream.plan.joint, {variable: lineup}
        track = stream.track("combiner", combiner, horizon, None if is_joint else variable)
        method: Any = track.method
        if not method.learns_by_lead(panel):
            continue
        for other, task in period.tasks.items() if is_joint else ():
            if other.horizon == horizon and (own := task.eligible(settings, until=until)):
                holdings.setdefault(other.variable, own)
        yield ForecastJob(turn, ordinal, track, holdings, "", TRIAL, [variable])


def _try(job: ForecastJob, until: Key) -> Trial:
    [(_, prediction)] = working_forecasts([job]).values()
    stream, [variable] = job.turn.stream, job.variables
    method: Any = job.track.method
    lineup = job.holdings[variable]
    panel = panel_of(lineup, variable, stream)
    if widens_itself(method):
        (median, sd), memo = method.first_guess(job.track.state, panel), prediction.memo
    else:
        density = prediction.density
        density = density.marginal(variable) if job.track.name.variable is None else density
        quantiles, memo = density.quantile(LEVELS), np.zeros(0)
        median, sd = float(quantiles[MIDDLE]), float(spreads(quantiles))
    if not np.isfinite([median, sd, *memo]).all():
        raise FloatingPointError("the forecast is not finite")
    return Trial(until, step_of(lineup, stream.calendar) or 0, median, sd, unit_of(panel), memo)
