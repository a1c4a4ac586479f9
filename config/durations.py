"""Lengths of time, such as `90s` or `2h`."""

import re
from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator


def _duration(value: object) -> object:
    found = isinstance(value, str) and re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw]?)", value.strip())
    if found:
        seconds = {"": 1, "s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}
        return float(found[1]) * seconds[found[2]]
    return value


def _positive(duration: timedelta) -> timedelta:
    if duration <= timedelta(0):
        raise ValueError("a duration must be above 0")
    if duration > timedelta(days=36_525):
        raise ValueError("a duration must be at most 100 years")
    return duration


Duration = Annotated[timedelta, BeforeValidator(_duration), AfterValidator(_positive)]
