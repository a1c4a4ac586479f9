"""Events as entries of the log. Each must fit its stream's calendar, variables and domain."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from ...config import Event, Forecast, Posted, Problem, Settings
from ...config.calendars import Calendar
from ...config.joint import JointSpec
from ...config.names import VALUE
from ...config.periods import parse_period
from ...config.settings import StreamSettings, matches
from ...config.times import to_instant
from ...filters.densities import Domain
from ...store.log import Entry, Setup
from ..engine import withdrawals
from ..engine.contents import marginal
from ..engine.setup import Plan, plan_of, spell_out

_ONE_VARIABLE = (VALUE,)


class Templates:
    """Streams' settings as the log holds them, worked out once for each set of patterns."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._own: dict[tuple[str, ...], StreamSettings] = {}
        self._texts: dict[tuple[object, ...], str] = {}

    def text(self, stream: str, multivariate: bool | None, group: str | None) -> str:
        """A stream keeps its first group, and whether it has several variables."""
        patterns, own = self._of(stream)
        if (key := (patterns, multivariate, group)) not in self._texts:
            fixed = own.model_copy(update={"multivariate": multivariate, "group": group})
            self._texts[key] = _spelled_out(fixed.model_dump_json())
        return self._texts[key]

    def new_setup(self, stream: str, events: list[Event], history: bool) -> Setup:
        """What the settings leave open about a stream, its first request decides."""
        _, own = self._of(stream)
        periods = [*map(parse_period, dict.fromkeys(event.period for event in events))]
        unit = own.frequency or Calendar.infer(periods, from_spacing=history).unit
        if (several := own.multivariate) is None:
            several = any(map(_is_multivariate, events))
        text = self.text(stream, several, own.group)
        return Setup(Calendar(unit).dumps(), text, own.group_of(stream))

    def _of(self, stream: str) -> tuple[tuple[str, ...], StreamSettings]:
        patterns = tuple(each for each in self._settings.stream if matches(stream, each))
        if patterns not in self._own:
            self._own[patterns] = self._settings.for_stream(stream)
        return patterns, self._own[patterns]


def translate(
    events: Mapping[int, Posted], setup: Setup, history: bool
) -> tuple[dict[int, Entry], Setup, list[Problem]]:
    """One stream's events, by position: their entries, the setup after them, and any problems."""
    calendar, plan = Calendar.loads(setup.calendar), plan_of(setup.settings)
    plain = plan.domain == Domain() and not plan.settings.multivariate  # so any value will do
    entries, problems, ordinals = {}, [], {}
    for position, event in events.items():
        try:
            if event.type == "withdrawal":  # which leaves the calendar as it is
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
        if not plain or entry.variables is not _ONE_VARIABLE:
            problems += [p._replace(position=position) for p in _objections(event, entry, plan)]
    calendar = calendar.including(dict.fromkeys(ordinals.values()))
    if calendar is not Calendar.loads(setup.calendar):
        setup = setup._replace(calendar=calendar.dumps())
    return entries, setup, problems


@lru_cache(maxsize=256)
def _spelled_out(text: str) -> str:
    return spell_out(StreamSettings.model_validate_json(text)).model_dump_json()


def _is_multivariate(event: Event) -> bool:
    joint = isinstance(event, Forecast) and isinstance(event.density, JointSpec)
    return joint or event.variables not in (None, [VALUE])


def _entry(event: Event, ordinal: int, history: bool) -> Entry:
    if event.type == "forecast":
        dump = event.density.__pydantic_serializer__.to_json
        content, time = dump(event.density, exclude_none=True).decode(), event.issued_at
        horizon, agent = event.horizon, event.agent
    else:
        content, time = repr([value + 0.0 for value in event.values.values()]), event.as_of
        horizon, agent = 0, ""
    variables = tuple(event.variables or _ONE_VARIABLE)
    about = ordinal, horizon, agent, variables, to_instant(time) if time else None, event.id, ""
    return Entry._make((0, 0, event.stream, event.type, 0, history, content, *about))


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
