"""Events as entries of the log. Each must fit its stream's calendar, variables and domain."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import lru_cache

from ...config import Event, Forecast, Posted, Problem, Settings, Withdrawal
from ...config.calendars import Calendar
from ...config.joint import JointSpec
from ...config.names import VALUE
from ...config.periods import parse_period
from ...config.settings import StreamSettings
from ...config.times import to_instant
from ...store.log import Entry, Setup
from . import withdrawals
from .contents import marginal
from .setup import Plan, plan_of, spell_out

_ONE_VARIABLE = (VALUE,)


def settings_text(settings: Settings, stream: str, first: StreamSettings) -> str:
    """A stream keeps the group that it was `first` given, and whether it has several variables."""
    fixed = {"multivariate": first.multivariate, "group": first.group}
    return _spelled_out(settings.for_stream(stream).model_copy(update=fixed).model_dump_json())


def new_setup(settings: Settings, stream: str, events: list[Event], history: bool) -> Setup:
    """What the settings leave open about a stream, its first request decides."""
    own = settings.for_stream(stream)
    periods = [*map(parse_period, dict.fromkeys(event.period for event in events))]
    calendar = (
        Calendar(own.frequency) if own.frequency else Calendar.infer(periods, from_spacing=history)
    )
    several = any(map(_is_multivariate, events)) if own.multivariate is None else own.multivariate
    text = settings_text(settings, stream, own.model_copy(update={"multivariate": several}))
    return Setup(json.dumps(asdict(calendar)), text, own.group_of(stream))


def translate(
    events: Mapping[int, Posted], setup: Setup, history: bool
) -> tuple[dict[int, Entry], Setup, list[Problem]]:
    """One stream's events, by position: their entries, the setup after them, and any problems."""
    calendar, plan = Calendar(**json.loads(setup.calendar)), plan_of(setup.settings)
    entries, problems, ordinals = {}, [], {}
    for position, event in events.items():
        try:
            if isinstance(event, Withdrawal):  # which leaves the calendar as it is
                ordinal = calendar.resolve(parse_period(event.period))
                entries[position] = withdrawals.entry_of(event, ordinal)
                continue
            if event.period not in ordinals:
                period = parse_period(event.period)
                ordinals[event.period], calendar = (
                    calendar.resolve(period),
                    calendar.dated_by(period),
                )
        except ValueError as error:
            problems.append(Problem(f"period {error}", "period", position))
            continue
        entries[position] = entry = _entry(event, ordinals[event.period], history)
        for problem in _objections(event, entry, plan):
            problems.append(problem._replace(position=position))
    calendar = calendar.including(dict.fromkeys(ordinals.values()))
    return entries, setup._replace(calendar=json.dumps(asdict(calendar))), problems


@lru_cache(maxsize=256)
def _spelled_out(text: str) -> str:
    return spell_out(StreamSettings.model_validate_json(text)).model_dump_json()


def _is_multivariate(event: Event) -> bool:
    joint = isinstance(event, Forecast) and isinstance(event.density, JointSpec)
    return joint or event.variables not in (None, [VALUE])


def _entry(event: Event, ordinal: int, history: bool) -> Entry:
    if isinstance(event, Forecast):
        content, time = event.density.model_dump_json(exclude_none=True), event.issued_at
        horizon, agent = event.horizon, event.agent
    else:
        content, time = json.dumps([value + 0.0 for value in event.values.values()]), event.as_of
        horizon, agent = 0, ""
    variables = tuple(event.variables or _ONE_VARIABLE)
    about = ordinal, horizon, agent, variables, to_instant(time) if time else None, event.id
    return Entry(0, 0, event.stream, event.type, 0, history, content, *about)


def _objections(event: Event, entry: Entry, plan: Plan) -> Iterator[Problem]:
    settings, domain = plan.settings, plan.domain
    if settings.multivariate and event.variables is None:
        yield Problem("variable is missing, and this stream has several", "variable")
    elif not settings.multivariate and _is_multivariate(event):
        yield Problem("variable is named, but this stream has only one", "variable")
    elif not isinstance(event, Forecast):
        for variable, value in event.values.items():
            if reason := domain.objection(value):
                field = f"value.{variable}" if isinstance(event.value, dict) else "value"
                yield Problem(f"{field} is {value:g}; {reason}", field)
    elif domain.transform != "none" and not all(
        domain.forward(marginal(entry.content, name)) for name in entry.variables
    ):
        message = f"density has no mass that the {domain.transform} transform can take"
        yield Problem(message, "density")
