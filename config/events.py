"""The two events: an agent's forecast, and an observation."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from . import limits
from .densities import KINDS, DensitySpec, Number, Strict
from .errors import InputError, Problem, explain
from .periods import parse_period
from .times import parse_time

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")


def _check_name(name: str) -> str:
    if not name.strip():
        raise ValueError("a name cannot be empty")
    if _UNPRINTABLE.search(name):
        raise ValueError("a name cannot hold control characters")
    return name


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _check_period(value: object) -> str | int:
    if isinstance(value, date):
        value = value.isoformat()
    value = _whole(value)
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{value!r:.60} is not a period; it must be text or a whole number")
    parse_period(value)
    return value


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Name = Annotated[str, Field(max_length=limits.NAME_LENGTH), AfterValidator(_check_name)]
Spelling = Annotated[str | int, BeforeValidator(_check_period)]
Time = Annotated[datetime, BeforeValidator(parse_time)]
Horizon = Annotated[int, Field(strict=True, ge=-limits.HORIZON, le=limits.HORIZON)]


class _Event(Strict):
    id: Annotated[Name, BeforeValidator(_number_as_text)] | None = None
    stream: Name
    period: Spelling


class Forecast(_Event):
    """One agent's density for one period of a stream."""

    type: Literal["forecast"]
    agent: Name
    horizon: Annotated[Horizon, BeforeValidator(_whole)] = 1
    issued_at: Time | None = None
    density: DensitySpec


class Observation(_Event):
    """One vintage of a period's value."""

    type: Literal["observation"]
    value: Number
    as_of: Time | None = None


Event = Annotated[Forecast | Observation, Field(discriminator="type")]
EVENT: TypeAdapter[Event] = TypeAdapter(Event)


def parse_event(raw: Any) -> Event:
    """Validate one event, or raise an InputError that names each bad field."""
    try:
        return EVENT.validate_python(raw)
    except ValidationError as error:
        problems = list(explain(error, (*KINDS, "forecast", "observation")))
    if isinstance(raw, dict) and _is_multivariate(raw):
        problems = [Problem("streams of several variables are not supported", "variables")]
    raise InputError(problems)


def parse_events(raw_events: Iterable[Any]) -> list[Event]:
    """Validate a request's events. One bad event refuses them all."""
    events: list[Event] = []
    problems: list[Problem] = []
    for position, raw in enumerate(raw_events):
        try:
            events.append(parse_event(raw))
        except InputError as error:
            problems += [problem._replace(position=position) for problem in error.problems]
    if problems:
        raise InputError(problems)
    return events


def _is_multivariate(raw: dict[str, Any]) -> bool:
    density = raw.get("density")
    joint = isinstance(density, dict) and "variables" in density
    return joint or "variable" in raw or isinstance(raw.get("value"), dict)
