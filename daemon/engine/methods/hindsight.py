"""Trying the combiners on a period's earlier panels, so that they learn by lead.

This is done when the first outcome comes, before anyone has learned from it. It does not use the
versions that were issued, since a replay issues only the last, and has to learn the same.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ....filters import Case, GroupCombiner
from ....filters.combiners.leads import MIDDLE, Miss, Misses, spreads
from ....filters.combiners.pools import LEVELS
from ..failures import isolated
from ..ordering import MAX_KEY, Key
from ..state.period import Period, Target, Trial
from ..state.stream import Stream
from ..turn import Turn
from .inputs import case_of, panel_of
from .leads import early_moments, lead_label, step_of, unit_of
from .predicting import Order, working_forecasts


def try_panels(closed: Sequence[tuple[Turn, int, list[Target]]]) -> None:
    """Fill `Period.trials` for some targets that have their first outcomes."""
    wanted: dict[Order, Key] = {}
    for turn, ordinal, targets in closed:
        period = turn.stream.periods[ordinal]
        for target in targets:
            for combiner in turn.combiners if period.trials else ():
                period.trials.pop(lead_label(combiner, *target), None)
            if moments := early_moments(turn.stream, period.tasks[target]):
                for until in (*moments, MAX_KEY):
                    wanted |= dict.fromkeys(_orders(turn, ordinal, target, until), until)
    alike: dict[object, list[Order]] = defaultdict(list)
    for order in wanted:
        alike[order.track.kind, order.turn.stream.plan].append(order)
    for own in alike.values():  # a panel that a combiner fails on, or declines, teaches nothing
        for _, results in isolated(own, _try, lambda *_: None):
            for order, trial in results.items():
                name, trials = order.track.name, order.turn.stream.periods[order.ordinal].trials
                label = lead_label(name.name, name.horizon, order.variables[0])
                trials.setdefault(label, []).append(trial._replace(until=wanted[order]))


def note_misses(stream: Stream, ordinal: int) -> None:
    """Judge a period's trials by its outcomes, in place of what any earlier vintage gave."""
    period = stream.periods[ordinal]
    for label, trials in period.trials.items():
        _, horizon, variable = label.split("\t")
        case = case_of(stream, period, Target(int(horizon), variable))
        misses = [
            Miss(ordinal, t.step, t.until == MAX_KEY, abs(case.observed - t.median), t.sd, t.unit)
            for t in trials
            if case
        ]
        stream.misses[label] = stream.misses.get(label, Misses()).replacing(ordinal, misses)


def early_case(stream: Stream, period: Period, target: Target, trial: Trial, value: float) -> Case:
    lineup = period.tasks[target].eligible(stream.settings, until=trial.until)
    return Case(panel_of(lineup, target.variable, stream), value)


def _orders(turn: Turn, ordinal: int, target: Target, until: Key) -> Iterable[Order]:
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
        yield Order(turn, ordinal, track, holdings, "", "trial", [variable])


def _try(orders: Sequence[Order]) -> dict[Order, Trial]:
    trials = {}
    for order, (_, prediction) in working_forecasts(orders).items():
        stream, method, [variable] = order.turn.stream, order.track.method, order.variables
        lineup = order.holdings[variable]
        panel = panel_of(lineup, variable, stream)
        if isinstance(method, GroupCombiner):
            (median, sd), memo = method.first_guess(order.track.state, panel), prediction.memo
        else:
            density = prediction.density
            density = density.marginal(variable) if order.track.name.variable is None else density
            quantiles, memo = density.quantile(LEVELS), np.zeros(0)
            median, sd = float(quantiles[MIDDLE]), float(spreads(quantiles))
        if not np.isfinite([median, sd, *memo]).all():
            raise FloatingPointError("the forecast is not finite")
        step = step_of(lineup, stream.calendar) or 0
        trials[order] = Trial(MAX_KEY, step, median, sd, unit_of(panel), memo)
    return trials
