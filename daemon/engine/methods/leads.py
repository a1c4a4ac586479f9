"""When a task's forecasts were made: a panel's lead, which are stale, and the earlier panels."""

from collections import defaultdict

import numpy as np

from ....config.calendars import Calendar
from ....filters.arrays import Floats
from ....filters.combiners import leads
from ....filters.combiners.panels import PanelTable
from ....filters.combiners.pools import LEVELS
from ..ordering import Key, Placed, stated_time
from ..state.period import Lineup, Task
from ..state.stream import Stream, period_end

_APART = 4  # steps before the last panel, from which one is early although nobody has revised
_FRESH = 0.99


def step_of(lineup: Lineup, calendar: Calendar) -> int | None:
    """The lead of a lineup's newest forecast, if its period has dates."""
    return round(_in_steps(max(lineup.sources), calendar)) if _has_dates(calendar) else None


def freshness_of(lineup: Lineup, calendar: Calendar) -> Floats | None:
    """The share of its weight that each forecast keeps, or None if all are fresh.

    A built-in agent revises whenever it has news, so it is never stale. Nor is a forecast whose
    time is not known.
    """
    first = lineup.sources[0]
    if all(each is first for each in lineup.sources) or not _has_dates(calendar):
        return None
    times = {each.time: each for each in lineup.sources}
    if len(times) == 1:
        return None
    by_time = {time: _in_steps(each, calendar) for time, each in times.items()}
    steps = np.array([by_time[each.time] for each in lineup.sources])
    is_revision = np.array([agent in lineup.revisers for agent in lineup.forecasts.agents])
    kept = leads.freshness(steps, is_revision)
    if kept.min() < _FRESH:
        kept[[not each.entry.seq or _is_untimed(each) for each in lineup.sources]] = 1.0
    return kept if kept.min() < _FRESH else None


def early_moments(stream: Stream, task: Task) -> list[Key]:
    """For each lead before the last panel's, a moment at which the task had a new panel."""
    settings, calendar = stream.settings, stream.calendar
    if len(task.entries) < 2 or not settings.by_lead or not _has_dates(calendar):
        return []
    if not (last := task.eligible(settings)):
        return []
    newest = max(last.sources)
    moments = {each.time: each for each in task.entries if each.time < newest.time}
    by_step: dict[int, list[Key]] = defaultdict(list)
    for each in moments.values():
        by_step[round(_in_steps(each, calendar))].append(each.key)
    end, least = round(_in_steps(newest, calendar)), 1 if last.revisers else _APART
    return [keys[len(keys) // 2] for step, keys in by_step.items() if step >= end + least]


def unit_of(panel: PanelTable) -> float:
    """The spread that a panel's middle agent states, or 0 if any agent gives a point."""
    spreads = leads.spreads(panel.quantiles(LEVELS))
    return float(np.median(spreads)) if spreads.all() else 0.0


def extra_spread(stream: Stream, label: str, lineup: Lineup, panel: PanelTable) -> float:
    """What a combiner's forecasts have lacked at a lineup's lead. `label` is from `lead_label`."""
    misses = stream.misses.get(label)
    if misses is None or (step := step_of(lineup, stream.calendar)) is None:
        return 0.0
    return misses.extra(step, unit_of(panel))


def lead_label(combiner: str, horizon: int | None, variable: str) -> str:
    return f"{combiner}\t{horizon}\t{variable}"


def _has_dates(calendar: Calendar) -> bool:
    return calendar.unit != "integer" and calendar.spaced


def _in_steps(item: Placed, calendar: Calendar) -> float:
    ordinal = item.entry.ordinal
    end = period_end(calendar, ordinal)
    return leads.in_steps((end - item.time) / (end - (calendar.start(ordinal) or 0)))


def _is_untimed(item: Placed) -> bool:
    return item.entry.history and stated_time(item.entry) is None
