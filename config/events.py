"""The events: an agent's forecast, an observation, and the withdrawal of either."""

from collections.abc import Iterable
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    Tag,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from . import limits
from .densities import KINDS, DensitySpec, Number, Strict
from .errors import InputError, Problem, explain
from .joint_densities import JointDensitySpec, JointSpec, stated_variables
from .names import VALUE, Name
from .periods import parse_period
from .times import NO_ZONE, parse_time, spell_time


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _check_time(value: object) -> datetime:
    """Parse a time. One that is already parsed is kept, so that events can share the object."""
    if type(value) is datetime and (value.tzinfo is UTC or value.tzinfo is NO_ZONE):
        return value
    return parse_time(value)


def _check_period(value: object) -> str | int:
    if type(value) is not str and type(value) is not int:
        value = value.isoformat() if isinstance(value, date) else _whole(value)
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise ValueError(f"{value!r:.60} is not a period; it must be text or a whole number")
    parse_period(value)
    return value


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


_ONE, _SEVERAL = "one variable", "several variables"

Spelling = Annotated[str | int, BeforeValidator(_check_period)]
Time = Annotated[
    datetime, BeforeValidator(_check_time), PlainSerializer(spell_time, when_used="json")
]
Horizon = Annotated[int, Field(strict=True, ge=-limits.HORIZON, le=limits.HORIZON)]
AnyDensity = Annotated[
    Annotated[DensitySpec, Tag(_ONE)] | Annotated[JointDensitySpec, Tag(_SEVERAL)],
    Discriminator(lambda density: _ONE if stated_variables(density) is None else _SEVERAL),
]
Values = Annotated[
    Annotated[Number, Tag(_ONE)]
    | Annotated[dict[Name, Number | None], Field(max_length=limits.VARIABLES), Tag(_SEVERAL)],
    Discriminator(lambda value: _SEVERAL if isinstance(value, dict) else _ONE),
]


class _Event(Strict):
    id: Annotated[Name, BeforeValidator(_number_as_text)] | None = None
    stream: Name
    variable: Name | None = None
    period: Spelling


class Forecast(_Event):
    """One agent's density for one period of a stream."""

    type: Literal["forecast"]
    agent: Name
    horizon: Annotated[Horizon, BeforeValidator(_whole)] = 1
    issued_at: Time | None = None
    density: AnyDensity

    @property
    def variables(self) -> list[str] | None:
        """The variables that the forecast names, or None if it names none."""
        named: list[str] | None = vars(self.density).get("variables")  # isinstance is slow here
        return named or (None if self.variable is None else [self.variable])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.variable and isinstance(self.density, JointSpec):
            raise ValueError("variable is only for a density of one variable")
        return self


class Observation(_Event):
    """One vintage of a period's value."""

    type: Literal["observation"]
    value: Values
    as_of: Time | None = None

    @property
    def values(self) -> dict[str, float]:
        """The observed values by variable, in order of name, without those that are null."""
        given = self.value if isinstance(self.value, dict) else {self.variable or VALUE: self.value}
        return {name: value for name, value in sorted(given.items()) if value is not None}

    @property
    def variables(self) -> list[str] | None:
        """The variables that the observation names, or None if it names none."""
        return list(self.values) if self.variable or isinstance(self.value, dict) else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.variable and isinstance(self.value, dict):
            raise ValueError("variable is only for a value that is one number")
        if not self.values:
            raise ValueError("value must give a number for at least one variable")
        return self


class Withdrawal(_Event):
    """A request to take back an agent's forecasts of a period, or the period's observations.

    It takes the observations if it names no agent. The optional fields narrow it.
    """

    type: Literal["withdrawal"]
    agent: Name | None = None
    horizon: Annotated[Horizon, BeforeValidator(_whole)] | None = None
    issued_at: Time | None = None
    as_of: Time | None = None
    reason: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.agent and self.as_of:
            raise ValueError("as_of names an observation; for a forecast, give issued_at")
        if not self.agent and (self.issued_at or self.horizon is not None):
            raise ValueError("horizon and issued_at name a forecast, so agent is needed too")
        return self


Event = Annotated[Forecast | Observation, Field(discriminator="type")]
"""The events that a file may hold."""

Posted = Annotated[Forecast | Observation | Withdrawal, Field(discriminator="type")]
"""The events that a request may hold."""

EVENT: TypeAdapter[Posted] = TypeAdapter(Posted, config=ConfigDict(defer_build=True))
_FILED: TypeAdapter[Event] = TypeAdapter(Event, config=ConfigDict(defer_build=True))
_TAGS = (*KINDS, "forecast", "observation", "withdrawal", _ONE, _SEVERAL, "[key]")


def parse_event(raw: Any) -> Event:
    """Validate one event, or raise an InputError that names each bad field."""
    try:
        return _FILED.validate_python(raw)
    except ValidationError as error:
        raise InputError(explain(error, _TAGS)) from None


def parse_events(raw_events: Iterable[Any]) -> list[Posted]:
    """Validate a request's events, given as decoded JSON objects, and return them as models.

    One bad event refuses them all, with an InputError that names each bad position and field.
    """
    events: list[Posted] = []
    problems: list[Problem] = []
    for position, raw in enumerate(raw_events):
        try:
            events.append(EVENT.validate_python(raw))
        except ValidationError as error:
            problems += [problem._replace(position=position) for problem in explain(error, _TAGS)]
    if problems:
        raise InputError(problems)
    return events
