"""Turning a batch of events into log entries, which must fit their streams' calendars and bounds.

Until a request is admitted, the seq of each of its events is the event's position in the request.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ...config import Problem, Settings, Withdrawal
from ...config.calendars import Calendar
from ...config.hubs import HubRules, rules_of
from ...config.joint_densities import JointSpec
from ...config.names import VALUE
from ...config.packing import NumberRows, from_numbers
from ...config.periods import Unit, parse_period
from ...config.settings import StreamSettings, matches
from ...store.entries import Entry, Forecasts, Kind
from ...store.log import Setup
from ..engine import withdrawals
from ..engine.methods.densities import marginal
from ..engine.methods.plan import Plan, plan_of, spell_out
from .batch import EventBatch

_ONE_VARIABLE = (VALUE,)
_NO_FORECASTS = Forecasts()
_ENTRY_BYTES = 16_000  # of densities, unless one is larger: DuckDB reads 2,048 rows at a time

Positions = list[int]
"""The positions in a batch of the events that share one entry."""


class Translation(NamedTuple):
    entries: list[Entry]  # in the order of their last events
    setups: dict[str, Setup]  # as they would be after these entries
    problems: list[Problem]


class Templates:
    """Makes streams' setups from the settings, cached for each set of matching patterns."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._own: dict[tuple[str, ...], StreamSettings] = {}
        self._texts: dict[tuple[object, ...], str] = {}

    def text(
        self, stream: str, multivariate: bool | None, group: str | None, hub: HubRules | None = None
    ) -> str:
        """Return a stream's settings as the log stores them.

        The other arguments are what a stream keeps from its past, whatever the settings now say.
        """
        patterns, own = self._of(stream)
        if (key := (patterns, multivariate, group, hub and repr(hub))) not in self._texts:
            fixed = own.model_copy(update={"multivariate": multivariate, "group": group})
            self._texts[key] = _spelled_out(fixed.in_hub(hub).model_dump_json())
        return self._texts[key]

    def in_hub(self, stream: str, setup: Setup, rules: HubRules | None) -> Setup:
        """Return the setup with a hub's rules in its settings."""
        old = plan_of(setup.settings).settings
        if rules in (None, old.hub):
            return setup
        return setup._replace(settings=self.text(stream, old.multivariate, old.group, rules))

    def new_setup(
        self,
        stream: str,
        periods: Iterable[str | int] = (),
        *,
        multivariate: bool = False,
        history: bool = False,
        old: Setup | None = None,
    ) -> Setup:
        """Return a new stream's setup. Its first request decides what the settings leave open.

        A stream that starts again stays in the group of its `old` setup.
        """
        _, own = self._of(stream)
        unit = own.frequency or _inferred_unit(tuple(dict.fromkeys(periods)), history)
        several = multivariate if own.multivariate is None else own.multivariate
        text = self.text(stream, several, (plan_of(old.settings).settings if old else own).group)
        return Setup(Calendar(unit).dumps(), text, old.group if old else own.group_of(stream))

    def conflicts(self, stream: str, setup: Setup) -> Iterator[str]:
        """Yield the settings that contradict what a stream's first request has fixed."""
        _, own = self._of(stream)
        if own.frequency not in (None, Calendar.loads(setup.calendar).unit):
            yield f'frequency = "{own.frequency}"'
        if own.multivariate not in (None, bool(plan_of(setup.settings).settings.multivariate)):
            yield f"multivariate = {str(own.multivariate).lower()}"

    def settings_of(self, stream: str) -> StreamSettings:
        return self._of(stream)[1]

    def in_zone(self, stream: str, setup: Setup) -> Setup:
        """Return the setup with the stream's `timezone` in its calendar.

        A hub's streams keep UTC.
        """
        zone = self.settings_of(stream).timezone
        calendar = Calendar.loads(setup.calendar)
        if zone and plan_of(setup.settings).settings.hub:
            zone = None
        if zone == calendar.zone:
            return setup
        return setup._replace(calendar=replace(calendar, zone=zone).dumps())

    def _of(self, stream: str) -> tuple[tuple[str, ...], StreamSettings]:
        patterns = tuple(each for each in self._settings.stream if matches(stream, each))
        if patterns not in self._own:
            self._own[patterns] = self._settings.for_stream(stream)
        return patterns, self._own[patterns]


def translate(
    batch: EventBatch,
    history: bool,
    templates: Templates,
    known: Callable[[str], Setup | None],
    is_vacant: Callable[[str, Setup], bool] = lambda *_: False,
) -> Translation:
    """Turn a request into entries, with the setups that they lead to and any problems.

    `known` gives the setup of a stream that exists. One that `is_vacant` has had all its events
    withdrawn, and starts again.
    """
    translation = Translation([], {}, [])
    for stream, groups in _gather(batch, history).items():
        firsts = [group[0] for group in groups if batch.types[group[0]] != "withdrawal"]
        setup = known(stream)
        if setup is None and not firsts:
            problem = Problem(f"there is no stream {stream!r}", "stream", groups[0][0])
            translation.problems.append(problem)
            continue
        periods = tuple(dict.fromkeys(batch.periods[first] for first in firsts))
        if setup is None or (firsts and is_vacant(stream, setup)):
            several = any(_is_multivariate(batch, at) for group in groups for at in group[:1])
            setup = templates.new_setup(
                stream, periods, multivariate=several, history=history, old=setup
            )
        if batch.hub:
            setup = templates.in_hub(stream, setup, rules_of(stream, batch.hub))
        setup = templates.in_zone(stream, setup)
        ordinals, calendar = _resolved(setup.calendar, periods)
        translation.setups[stream] = setup._replace(calendar=calendar)
        _add_entries(translation, batch, groups, ordinals, setup, history)
    translation.entries.sort()
    translation.problems.sort(key=lambda problem: problem.position or 0)
    return translation


def _gather(batch: EventBatch, history: bool) -> dict[str, list[Positions]]:
    """Group each stream's forecasts that can share an entry. Any other event is alone.

    No group reaches across a withdrawal, nor across a live observation of its stream, since those
    take effect in the order of the request.
    """
    streams: dict[str, list[Positions]] = defaultdict(list)
    growing: dict[str, dict[object, Positions]] = defaultdict(dict)
    tasks = zip(batch.periods, batch.horizons, batch.times, batch.variables, strict=True)
    rows = zip(batch.types, batch.streams, batch.ids, tasks, strict=True)
    for position, (kind, stream, event_id, task) in enumerate(rows):
        if kind == "forecast" and event_id is None and task[3] is None:
            if (group := growing[stream].get(task)) is None:
                group = growing[stream][task] = []
                streams[stream].append(group)
            group.append(position)
            continue
        streams[stream].append([position])
        if kind == "withdrawal":
            growing.clear()
        elif kind == "observation" and not history:
            growing.pop(stream, None)
    return streams


def _add_entries(
    translation: Translation,
    batch: EventBatch,
    groups: Sequence[Positions],
    ordinals: dict[str | int, int | str],
    setup: Setup,
    history: bool,
) -> None:
    """Add one stream's entries, and its problems."""
    entries, _, problems = translation
    plan = plan_of(setup.settings)
    plain = plan.is_plain and not plan.settings.multivariate  # so any value will do
    for group in groups:
        first = group[0]
        model, period = batch.models[first], batch.periods[first]
        if batch.types[first] == "withdrawal":  # which leaves the calendar as it is
            ordinal = _ordinal_of(Calendar.loads(setup.calendar), period)
        else:
            ordinal = ordinals[period]
        if isinstance(ordinal, str):
            problems += [Problem(ordinal, "period", position) for position in group]
        elif model is not None and isinstance(model, Withdrawal):
            entries.append(withdrawals.entry_of(model, ordinal)._replace(seq=first))
        else:
            entries += _entries(batch, group, ordinal, history)
            for position in () if plain and batch.variables[first] is None else group:
                problems += _objections(batch, position, plan)


def _entries(batch: EventBatch, group: Positions, ordinal: int, history: bool) -> Iterator[Entry]:
    first = group[0]
    time = batch.times[first]

    def entry(seq: int, kind: Kind, content: str, forecasts: Forecasts) -> Entry:
        return Entry(
            seq=seq,
            batch=0,
            stream=batch.streams[first],
            kind=kind,
            received=0,
            history=history,
            content=content,
            ordinal=ordinal,
            horizon=batch.horizons[first],
            variables=batch.variables[first] or _ONE_VARIABLE,
            stated=time and int(time),  # if it is still `Zoneless`, it is in UTC
            id=batch.ids[first],
            forecasts=forecasts,
        )

    if batch.types[first] == "observation":
        yield entry(first, "observation", repr(from_numbers(batch.numbers[first])), _NO_FORECASTS)
        return
    seqs = tuple(sorted(group, key=batch.agents.__getitem__))
    whole = Forecasts(
        agents=tuple(map(batch.agents.__getitem__, seqs)),
        seqs=seqs,
        shapes=tuple(map(batch.shapes.__getitem__, seqs)),
        numbers=NumberRows.of([*map(batch.numbers.__getitem__, seqs)]),
    )
    for part in _within_size(whole):
        yield entry(max(part.seqs), "forecast", "", part)


def _within_size(forecasts: Forecasts) -> Iterator[Forecasts]:
    """Halve an entry's forecasts until each part is small enough."""
    count = len(forecasts.seqs)
    size = len(forecasts.numbers.blob) + sum(map(len, set(forecasts.shapes)))
    if size <= _ENTRY_BYTES or count == 1:
        yield forecasts
    else:
        yield from _within_size(forecasts.take(range(count // 2)))
        yield from _within_size(forecasts.take(range(count // 2, count)))


@lru_cache(maxsize=16)  # the streams of a hub have the same periods
def _resolved(text: str, periods: tuple[str | int, ...]) -> tuple[dict[str | int, int | str], str]:
    """Return each period's ordinal or the reason why it has none, and the calendar after them."""
    before = calendar = Calendar.loads(text)
    ordinals: dict[str | int, int | str] = {}
    for spelling in periods:
        try:
            period = calendar.read(spelling)
            ordinal = calendar.resolve(period)
            calendar = calendar.dated_by(period)
            ordinals[spelling] = ordinal
        except ValueError as error:
            ordinals[spelling] = f"period {error}"
    calendar = calendar.including(each for each in ordinals.values() if isinstance(each, int))
    return ordinals, text if calendar == before else calendar.dumps()


def _ordinal_of(calendar: Calendar, spelling: str | int) -> int | str:
    try:
        return calendar.resolve(calendar.read(spelling))
    except ValueError as error:
        return f"period {error}"


@lru_cache(maxsize=16)
def _inferred_unit(periods: tuple[str | int, ...], history: bool) -> Unit:
    return Calendar.infer([*map(parse_period, periods)], from_spacing=history).unit


@lru_cache(maxsize=256)
def _spelled_out(text: str) -> str:
    return spell_out(StreamSettings.model_validate_json(text)).model_dump_json()


def _is_multivariate(batch: EventBatch, position: int) -> bool:
    if batch.variables[position] != _ONE_VARIABLE:
        return batch.variables[position] is not None
    return isinstance(getattr(batch.models[position], "density", None), JointSpec)


def _objections(batch: EventBatch, position: int, plan: Plan) -> Iterator[Problem]:
    """Yield the ways in which an event does not fit its stream's variables, bounds or transform."""
    settings = plan.settings
    domain = plan.domain
    named = batch.variables[position]
    shape = batch.shapes[position]
    numbers = batch.numbers[position]
    variables = named or (VALUE,)
    if settings.multivariate and named is None:
        yield Problem("variable is missing, and this stream has several", "variable", position)
    elif not settings.multivariate and _is_multivariate(batch, position):
        yield Problem("variable is named, but this stream has only one", "variable", position)
    elif batch.types[position] == "observation":
        by_name = isinstance(getattr(batch.models[position], "value", None), dict)
        for variable, value in zip(variables, from_numbers(numbers), strict=True):
            if reason := domain.objection(value):
                field = f"value.{variable}" if by_name else "value"
                yield Problem(f"{field} is {value:g}; {reason}", field, position)
    elif domain.transform != "none" and not all(
        domain.forward(marginal(shape, numbers, name)) for name in variables
    ):
        message = f"density has no mass that the {domain.transform} transform can take"
        yield Problem(message, "density", position)
