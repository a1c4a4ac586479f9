"""Names of streams, agents and variables."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from . import limits

VALUE = "value"
"""The name of a univariate stream's variable."""

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")


def _check_name(name: str) -> str:
    if not name.strip():
        raise ValueError("a name cannot be empty")
    if _UNPRINTABLE.search(name):
        raise ValueError("a name cannot hold control characters")
    return name


Name = Annotated[str, Field(max_length=limits.NAME_LENGTH), AfterValidator(_check_name)]
