"""Validating the events of a request, at a cost that is bounded whatever they hold."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from ...config import InputError, Posted, Problem, limits, parse_events
from ...config.events import EVENT

_FEW_FIELDS = 16


def validate_events(raw_events: list[Any]) -> list[Posted]:
    """Validate decoded JSON events and return their models, or raise InputError."""
    if all(map(_is_flat, raw_events)):
        with suppress(ValidationError):
            return [*map(EVENT.validator.validate_python, raw_events)]
    events, problems = [], []
    for position, raw in enumerate(raw_events):
        try:
            _check_shape(raw)
            events += parse_events([raw])
        except InputError as error:
            problems += [problem._replace(position=position) for problem in error.problems]
            if len(problems) >= limits.PROBLEMS_LISTED:
                break
    if problems:
        raise InputError(problems)
    return events


def _is_flat(raw: Any) -> bool:
    """Return whether an event is small and has no nested mixture, and so is cheap to validate."""
    if type(raw) is not dict or len(raw) > _FEW_FIELDS:
        return False
    inner = raw.get("density" if raw.get("type") == "forecast" else "value")
    return type(inner) is not dict or (len(inner) <= _FEW_FIELDS and "components" not in inner)


def _check_shape(raw: Any) -> None:
    """Refuse an event that is nested too deep or has too many fields to be validated cheaply."""
    level: list[Any] = [[raw]]
    fields = 0
    for _ in range(limits.NESTING + 1):
        level = [
            child
            for each in level
            for child in (each.values() if isinstance(each, dict) else each)
            if isinstance(child, (dict, list))
        ]
        if not level:
            return
        if (fields := fields + sum(len(d) for d in level if isinstance(d, dict))) > limits.FIELDS:
            raise InputError([Problem(f"an event may have at most {limits.FIELDS} fields")])
    raise InputError([Problem(f"an event may be nested at most {limits.NESTING} deep")])
