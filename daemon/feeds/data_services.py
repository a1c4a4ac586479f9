"""What to ask FRED and SDMX services for a named series, and how to read their answers."""

import csv
import io
import json
import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from urllib.parse import urlencode

from ...config.feeds import FeedSettings
from ...config.times import parse_time
from .health import FeedError
from .measures import PublishedValue

FRED_HISTORY = {"realtime_start": "1776-07-04", "realtime_end": "9999-12-31"}
"""The parameters that ask FRED for every vintage."""

NO_FRED_HISTORY = re.compile(r"maximum number of vintage dates|does not exist in ALFRED")
"""FRED's refusal of those parameters, for a series with no vintages or over 2,000."""

_ADDRESSES = {
    "fred": "https://api.stlouisfed.org/fred",
    "ecb": "https://data-api.ecb.europa.eu/service",
    "eurostat": "https://ec.europa.eu/eurostat/api/dissemination/sdmx/2.1",
}
_SDMX_QUERIES = {
    "ecb": {"format": "csvdata", "includeHistory": "true"},
    "eurostat": {"format": "SDMX-CSV"},
}
_SDMX_CSV = "application/vnd.sdmx.data+csv;version=1.0.0"
_NOT_DIMENSIONS = "LAST UPDATE", "ACTION"
_MISSING = "", ".", ":", "NaN"


def request_for(settings: FeedSettings) -> tuple[str, dict[str, str]]:
    """Return the URL and headers for a feed's series. They may hold `${NAME}`."""
    kind, series, since = settings.kind, settings.series, settings.since
    home = (settings.service or _ADDRESSES[kind]).rstrip("/")
    if kind == "fred":
        query = {"series_id": series, "file_type": "json", **FRED_HISTORY}
        query |= {"observation_start": f"{since}-01-01"} if since else {}
        url = f"{home}/series/observations?{urlencode(query)}&api_key=${{FRED_API_KEY}}"
        return url, settings.headers
    flow, _, key = series.partition("/" if "/" in series else ".")
    query = _SDMX_QUERIES.get(kind, {}) | ({"startPeriod": str(since)} if since else {})
    accept = {"Accept": _SDMX_CSV} if kind == "sdmx" else {}
    url = f"{home}/data/{flow}/{key}?{urlencode(query)}".removesuffix("?")
    return url, accept | settings.headers


def read_answer(kind: str, body: bytes, has_vintages: bool) -> list[PublishedValue]:
    """Parse a service's answer. Without `has_vintages`, FRED's real-time dates are ignored."""
    try:
        return [*(_from_fred(body, has_vintages) if kind == "fred" else _from_sdmx(body))]
    except (ValueError, KeyError, TypeError, RecursionError, csv.Error) as error:
        form = "FRED's JSON" if kind == "fred" else "SDMX-CSV"
        why = f"it has no {error}" if isinstance(error, KeyError) else f"{error!s:.200}"
        raise FeedError(f"the answer is not {form}: {why}") from None


def _from_fred(body: bytes, has_vintages: bool) -> Iterator[PublishedValue]:
    """Yield FRED's rows, each of which stands from `realtime_start` to `realtime_end` inclusive."""
    for row in json.loads(body)["observations"]:
        start = _end_of(row["realtime_start"]) if has_vintages else None
        yield PublishedValue(row["date"], start, _number(row["value"]))
        if has_vintages and (end := date.fromisoformat(row["realtime_end"])) < date.max:
            yield PublishedValue(row["date"], _end_of(end + timedelta(1)), None)


def _end_of(day: date | str) -> datetime:
    """Return the end of a day in UTC. The stream's own day may end before US releases are out."""
    return parse_time(day).replace(tzinfo=UTC)


def _from_sdmx(body: bytes) -> Iterator[PublishedValue]:
    """Yield the rows of SDMX-CSV, or refuse it if it holds several series.

    The columns before `TIME_PERIOD` are the dimensions, which tell series apart.
    """
    table = csv.DictReader(io.StringIO(body.decode("utf-8-sig"), newline=""), strict=True)
    titles = list(table.fieldnames or ())
    if not {"TIME_PERIOD", "OBS_VALUE"} <= set(titles):
        raise ValueError("it has no columns TIME_PERIOD and OBS_VALUE")
    rows = list(table)
    if any(None in row.values() for row in rows):
        raise ValueError("a row is cut short")
    dimensions = [x for x in titles[: titles.index("TIME_PERIOD")] if x not in _NOT_DIMENSIONS]
    if varying := [x for x in dimensions if len({row[x] for row in rows}) > 1]:
        names = ", ".join(x for x in varying if x != "KEY") or "KEY"
        raise FeedError(f"the key matches several series, which differ in {names}; choose one")
    for row in rows:
        is_deleted = row.get("ACTION", "").upper().startswith("D")
        time = (is_deleted and row.get("VALID_TO")) or row.get("VALID_FROM")
        value = None if is_deleted else _number(row["OBS_VALUE"])
        yield PublishedValue(row["TIME_PERIOD"], parse_time(time) if time else None, value)


def _number(text: str) -> float | None:
    return None if text in _MISSING else float(text)
