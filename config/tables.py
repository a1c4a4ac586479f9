"""The `[tables]` settings, which say how to read tables that could be read in several ways."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from .densities import Strict
from .names import Name

COLUMNS = (
    *("stream", "variable", "agent", "period", "horizon", "issued_at", "as_of", "value", "actual"),
    *("mean", "sd", "loc", "scale", "df", "quantile", "sample", "lower", "upper", "probability"),
    "point",
)
IGNORE = "ignore"

DateOrder = Literal["dmy", "mdy", "ymd"]


def _check_column(name: str) -> str:
    if name not in (*COLUMNS, IGNORE):
        raise ValueError(
            f'{name!r:.60} is not a known column; write "your name" = "ours", where ours is one '
            f"of {', '.join(COLUMNS)} or {IGNORE}"
        )
    return name


def _check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r:.60} is not an encoding, such as cp1252 or shift_jis") from None
    return name


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _check_codes(value: object) -> object:
    codes = value.values() if isinstance(value, dict) else [1 if isinstance(value, bool) else 0]
    if not all(type(code) is int and 1 <= code <= 7 for code in codes):
        raise ValueError("it must be true, false or codes from 1 to 7, such as { INDPRO = 5 }")
    return value


class TableSettings(Strict):
    """How to read tables.

    `date_order`, `decimal` and `encoding` apply only where a file is unclear.
    """

    columns: dict[str, Annotated[str, AfterValidator(_check_column)]] = {}  # by the user's title
    stream: Name | None = None  # for a table with no column of streams
    single_stream: Name | None = None  # the same, and wide tables are about it too
    agent: Name | None = None  # for forecasts with no column of agents
    interval: float | None = Field(default=None, ge=1, lt=100)  # percent, where columns do not say
    vintages: Literal["whole", "changes"] | None = None  # what each `as_of` of a table holds
    truth: str | None = Field(default=None, min_length=1)  # part of a hub's target file's path
    layouts_off: Annotated[list[str], BeforeValidator(_listed)] = []
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
    sheet: Annotated[list[str], BeforeValidator(_listed)] = []
    transform_codes: Annotated[bool | dict[str, int], BeforeValidator(_check_codes)] = False


def advise(setting: str) -> str:
    """Return the end of a message that tells the user to set one of these settings."""
    return f"set {setting} under [tables] in the config"
