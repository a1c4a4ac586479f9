"""Names of streams, agents and variables."""

import re
from functools import lru_cache
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from . import limits

VALUE = "value"
"""The name of a univariate stream's variable."""

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")


@lru_cache(maxsize=16_384)
def _check_name(name: str) -> str:
    if not name.strip():
        raise ValueError("a name cannot be empty")
    if _UNPRINTABLE.search(name):
        raise ValueError("a name cannot hold control characters")
    return name


def is_name(name: object) -> bool:
    """Return whether a value is a valid `Name`."""
    if not isinstance(name, str) or len(name) > limits.NAME_LENGTH:
        return False
    try:
        return bool(_check_name(name))
    except ValueError:
        return False


def split(value: object) -> object:
    """Split a flag's or variable's text at commas into a list. Other values pass as they are."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def distinct(values: list[Any]) -> list[Any]:
    return list(dict.fromkeys(values))


Name = Annotated[str, Field(max_length=limits.NAME_LENGTH), AfterValidator(_check_name)]
Names = Annotated[list[Name], BeforeValidator(split), AfterValidator(distinct)]
