"""When a task's forecasts were made: their leads, which are stale, and which panels are early.

Leads are measured in the steps of `filters.combiners.leads.in_steps`.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import takewhile
from statistics import median

import numpy as np

from ....config.calendars import Calendar
from ....config.settings import StreamSettings
from ....filters.arrays import Floats
from ....filters.combiners import leads
from ....filters.combiners.panels import PanelTable
from ....filters.combiners.pools import LEVELS
from ..ordering import Key, Placed, stated_time
from ..state.period import Lineup, Task, Trial, is_combined
from ..state.stream import Stream, period_end

_APART = 4  # steps before the last panel, from which one is early although nobody has revised
_FRESH = 0.99
_LONG_AFTER = leads.in_steps(-2)  # a receipt later than this says nothing of when it was made


def step_of(lineup: Lineup, calendar: Calendar) -> int | None:
    """Return the lead of a lineup's newest forecast, or None if its period has no dates."""
    return round(_in_steps(max(lineup.sources), calendar)) if _has_dates(calendar) else None


def freshness_of(lineup: Lineup, calendar: Calendar) -> Floats | None:
    """Return the share of its weight that each forecast keeps, or None if all are fresh.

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
    timed = np.array([_is_timed(each, by_time[each.time]) for each in lineup.sources])
    is_revision = np.array([agent in lineup.revisers for agent in lineup.forecasts.agents])
    kept = np.ones(len(steps))
    if timed.any():
        kept[timed] = leads.freshness(steps[timed], is_revision[timed])
        kept[[not each.entry.seq for each in lineup.sources]] = 1.0
    return kept if kept.min() < _FRESH else None


def passed_moments(stream: Stream, task: Task, arrived: Sequence[Placed]) -> list[Key]:
    """Return the keys at which a task's panel changed during its present lead.

    The list is empty unless the forecasts that have `arrived` are at another lead, and so end it.
    """
    calendar, counts = stream.calendar, partial(_is_combined, stream.settings)
    if not stream.settings.by_lead or not _has_dates(calendar):
        return []
    earlier = filter(counts, reversed(task.entries))
    last, arrival = next(earlier, None), max(filter(counts, arrived), default=None)
    if last is None or arrival is None or last.time >= arrival.time:
        return []
    step, new = round(_in_steps(last, calendar)), _in_steps(arrival, calendar)
    if step == round(new) or not _is_timed(arrival, new):
        return []
    own = takewhile(lambda each: round(_in_steps(each, calendar)) == step, earlier)
    timed = sorted(each for each in (last, *own) if _is_timed(each, step))
    return sorted({each.time: each.key for each in timed}.values())


def early_trials(stream: Stream, task: Task, trials: Sequence[Trial]) -> list[Trial]:
    """Return the trials whose panels came well before the task's last panel."""
    last = task.eligible(stream.settings)
    if not last or (step := step_of(last, stream.calendar)) is None:
        return []
    return [each for each in trials if each.step >= step + (1 if last.revisers else _APART)]


def unit_of(panel: PanelTable) -> float:
    """Return the median of the spreads that a panel's agents state, or 0 if any gives a point."""
    spreads: list[float] = leads.spreads(panel.quantiles(LEVELS)).tolist()
    return median(spreads) if all(spreads) else 0.0


def extra_spread(stream: Stream, label: str, lineup: Lineup, panel: PanelTable) -> float:
    """Return the spread that a combiner's forecasts have lacked at a lineup's lead.

    `label` names the combiner and the target, as `label_of` does.
    """
    misses = stream.misses.get(label)
    if misses is None or (step := step_of(lineup, stream.calendar)) is None:
        return 0.0
    return misses.extra(step, unit_of(panel))


def _is_combined(settings: StreamSettings, item: Placed) -> bool:
    return any(is_combined(settings, agent, item) for agent in item.entry.forecasts.agents)


def _has_dates(calendar: Calendar) -> bool:
    return calendar.unit != "integer" and calendar.spaced


def _in_steps(item: Placed, calendar: Calendar) -> float:
    ordinal = item.entry.ordinal
    return leads.in_steps((period_end(calendar, ordinal) - item.time) / _length(calendar, ordinal))


@lru_cache(maxsize=1_024)
def _length(calendar: Calendar, ordinal: int) -> int:
    return calendar.end(ordinal) + 1 - (calendar.start(ordinal) or 0)


def _is_timed(item: Placed, steps: float) -> bool:
    """Whether a forecast's time says when it was made. `steps` is its lead."""
    entry = item.entry
    is_stamped = not entry.history or not entry.seq
    return stated_time(entry) is not None or (is_stamped and steps > _LONG_AFTER)
