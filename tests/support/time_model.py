"""The rules of docs/reference/events.md, as a slow model that shares nothing with the engine.

It knows monthly streams of one variable, and normal forecasts. It keeps no state: `expect` works
everything out afresh from the list of requests. The comments in quotes are the page's own words.
"""

from collections import Counter
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple


class Request(NamedTuple):
    events: list[dict]
    history: bool
    received: datetime


class Event(NamedTuple):
    """An event that was accepted."""

    place: int  # among all those accepted
    request: int
    history: bool
    received: datetime
    stream: str
    month: int  # counted from the year 0
    agent: str | None  # None for an observation, as the horizon is
    horizon: int | None
    value: float  # a forecast's mean
    stated: datetime | None
    id: str | None

    @property
    def slot(self):
        return self.stream, self.month, self.agent, self.horizon


class Final(NamedTuple):
    earliest: datetime  # of its `issued_at`, which is just this unless an event came live
    latest: datetime
    means: dict[str, float]  # of the forecasts that it holds, by agent


class Expected(NamedTuple):
    """A task is (stream, period, horizon)."""

    accepted: int  # of the last request
    vintages: dict[tuple, list[float]]  # by (stream, period), the first release first
    forecasts: Counter  # of each one's task, agent and mean, and whether it is late
    finals: dict[tuple, Final]  # by task
    scored: dict[
        tuple, float
    ]  # the mean of each agent's forecast that is scored, by task and agent
    outcomes: dict[tuple, float]  # by task


def expect(requests, outcome="latest", benchmarks=(), min_agents=1, max_age=None):
    """What the views should hold after these requests. The keywords are the stream's settings."""
    log = accept(requests)
    when = {event: known(event, log) for event in log}
    in_order = sorted(log, key=lambda event: (when[event], event.place))
    accepted = sum(event.request == len(requests) - 1 for event in log)
    expected = Expected(accepted, {}, Counter(), {}, {}, {})
    for event in in_order:
        if event.agent is None:
            expected.vintages.setdefault(_name(event), []).append(event.value)

    for stream, month, horizon in {(e.stream, e.month, e.horizon) for e in log if e.agent}:
        own = [e for e in in_order if (e.stream, e.month) == (stream, month)]
        forecasts = [e for e in own if e.horizon == horizon]
        task = *_name(own[0]), horizon
        if horizon < 0:
            # "A backcast is judged only against the vintages that follow that horizon's first."
            own = own[own.index(forecasts[0]) :]
        vintages = [e for e in own if e.agent is None]

        counting = {}  # "each agent's last before the outcome"
        for forecast in forecasts:
            late = bool(vintages) and own.index(forecast) > own.index(vintages[0])
            expected.forecasts[*task, forecast.agent, forecast.value, late] += 1
            if not late:
                counting[forecast.agent] = forecast

        # "The final version is the first that holds every forecast that counts."
        combined = [e for agent, e in counting.items() if agent not in benchmarks]
        if combined:
            issued_at = max(time_of(e, when) for e in combined)
            if max_age is not None:
                oldest = issued_at - timedelta(seconds=max_age)
                combined = [e for e in combined if time_of(e, when) >= oldest]
            if len(combined) >= min_agents:
                # It is "not before the times of earlier events that have passed".
                latest = max([issued_at, *(e.received for e in log if not e.history)])
                means = {e.agent: e.value for e in combined}
                expected.finals[task] = Final(issued_at, latest, means)
        if vintages:
            expected.outcomes[task] = choose(outcome, vintages, when).value
            expected.scored.update({(*task, agent): e.value for agent, e in counting.items()})
    return expected


def accept(requests):
    """The events that are not repeats, in the order in which they came."""
    log = []
    for number, request in enumerate(requests):
        for given in request.events:
            year, month = map(int, given["period"].split("-"))
            stated = given.get("issued_at") or given.get("as_of")
            event = Event(
                place=len(log),
                request=number,
                history=request.history,
                received=request.received,
                stream=given["stream"],
                month=12 * year + month - 1,
                agent=given.get("agent"),
                horizon=given.get("horizon"),
                value=given["density"]["mean"] if "density" in given else given["value"],
                stated=stated and datetime.fromisoformat(stated),
                id=given.get("id"),
            )
            if not is_repeat(event, tuple(log)):
                log.append(event)
    return tuple(log)


def is_repeat(event, log):
    same_thing = [e for e in log if e.slot == event.slot]
    # "Its id has been seen, on any stream."
    if event.id and event.id in [e.id for e in log]:
        return True
    # "It states a time, and the same content has been seen with that time."
    if event.stated:
        return (event.stated, event.value) in [(e.stated, e.value) for e in same_thing]
    # "It has neither an id nor a time, and equals the current value."
    same_thing.sort(key=lambda e: (known(e, log), e.place))
    return not event.id and bool(same_thing) and same_thing[-1].value == event.value


@cache
def known(event, log):
    """When an event became known: a time, and then numbers that order the events of that time."""
    period = [e for e in log if (e.stream, e.month) == (event.stream, event.month)]
    if not event.history:
        return _taken_live(event, tuple(e for e in log if e.place <= event.place))
    if event.stated:
        return _stamp(event)
    if _overwrites(event, log):
        # "After all that had been sent by then, as a revision."
        sent = tuple(e for e in log if e.request <= event.request)
        others = [e for e in sent if e.stream == event.stream and e != event]
        awaited = [e for e in others if e.place < event.place or not _overwrites(e, sent)]
        revised = [known(e, log) for e in log[: event.place] if e.slot == event.slot]
        return _just_after(max([*revised, *(known(e, sent) for e in awaited)]))
    if event.agent is None:
        # "Once its period has ended, and every forecast of that period has been issued, but for
        # live ones that came after it."
        forecasts = [e for e in period if e.agent and not _overwrites(e, log)]
        awaited = [e for e in forecasts if e.history or e.place < event.place]
        return max([(end_of(event.month), 1), *(_just_after(known(e, log)) for e in awaited)])

    # "Just after the first release of the period max(h, 1) before its own, or if there is none at
    # that period's end or on receipt, whichever is earlier."
    month = event.month - max(event.horizon, 1)
    used = [e for e in log if e.slot == (event.stream, month, None, None)]
    used = [e for e in used if e.history or e.place < event.place]  # a live one undoes nothing
    releases = [known(e, log) for e in used if not _overwrites(e, log)]
    moment = _just_after(min(releases, default=(min(end_of(month), event.received), 1)))
    # It may "fill an empty slot", so it does not wait beyond its own outcome.
    outcomes = [_stamp(e) for e in period if e.agent is None and (e.stated or not e.history)]
    return min([moment, *((time, 0) for time, *_ in outcomes)])


def _stamp(event):
    # "On a tie, forecasts come first." A live event without a time "is stamped on receipt".
    if event.stated:
        return event.stated, 0 if event.agent else 1
    return event.received, 2, event.place


def _taken_live(event, log):
    # "Live events take effect on receipt, in order, and cannot undo what had happened by then."
    earlier = [e for e in log[:-1] if (e.stream, e.month) == (event.stream, event.month)]
    releases = [known(e, log[:-1]) for e in earlier if e.agent is None]
    if event.agent:
        # "A forecast is late if it was issued after its outcome's first release, or arrives live
        # after it."
        passed = releases
    else:
        # The forecasts that have been scored stay punctual.
        forecasts = [known(e, log[:-1]) for e in earlier if e.agent]
        passed = [each for each in forecasts if releases and each < min(releases)]
    return max([_stamp(event), *map(_just_after, passed)])


def _overwrites(event, log):
    """Whether it is history without a time, for a slot that is full, and whose outcome is known."""
    if event.stated or not event.history:
        return False
    if event.agent is None:
        return any(e.slot == event.slot and e.place < event.place for e in log)
    # "Once an outcome is known, a forecast without a time can only fill an empty slot."
    slots = [e.slot for e in log if e.request < event.request]
    return event.slot in slots and (event.stream, event.month, None, None) in slots


def choose(outcome, vintages, when):
    """The latest, the first, or "the one in force n periods after the period's end"."""
    if outcome == "latest":
        return vintages[-1]
    if outcome == "first":
        return vintages[0]
    deadline = end_of(vintages[0].month + outcome)
    in_time = [e for e in vintages if time_of(e, when) <= deadline]
    return in_time[-1] if in_time else vintages[0]


def time_of(event, when):
    """The time that users see."""
    return event.stated or (when[event][0] if event.history else event.received)


def end_of(month):
    year, month = divmod(month + 1, 12)
    return datetime(year, month + 1, 1) - timedelta(microseconds=1)


def _just_after(moment):
    return *moment, 1


def _name(event):
    return event.stream, f"{event.month // 12}-{event.month % 12 + 1:02}"
