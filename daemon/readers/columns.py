"""The names of columns, and how a header may spell them."""

import re

KEYS = frozenset(("stream", "agent", "period", "value"))

DATE_NAMES = frozenset(
    (
        *("period", "time_period", "date", "dates", "sasdate", "observation_date", "ds"),
        *("year", "quarter", "month", "week", "day", "time", "datetime", "timestamp"),
        *("yyyymm", "yyyymmdd"),
    )
)

_ROW_LABELS = re.compile(r"Unnamed: \d+|__index_level_\d+__")  # pandas' names for no name
_JOINED = {"asof": "as_of", "issuedat": "issued_at"}


def column_key(title: str) -> str:
    """The name that a column goes by: `Issued At` is `issued_at`. An unnamed column's is ""."""
    if _ROW_LABELS.fullmatch(title):
        return ""
    key = re.sub(r"[\s-]+", "_", title.strip().lower())
    return _JOINED.get(key, key)
