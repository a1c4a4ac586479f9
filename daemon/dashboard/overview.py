"""The pages about many streams: the list, and the leaderboard."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from ...config.settings import matches
from ...store.queries import Read
from ...store.results import Progress
from ..health import with_health
from . import troubles
from .cards import Card, Column, Page, counted, number_format, remark, table, tile
from .current import current_forecasts, default_combiner
from .plots import period_label, time_label
from .scores import SCORE_COLUMNS, ranking
from .series import agents_of
from .troubles import Summary, shown_health

PAGE_SIZE = 50
RANKED_STREAMS, RANKED_SCORES = 200, 1_000_000  # the most that one leaderboard reads

_AMONG = "stream IN (SELECT unnest(?::VARCHAR[]))"
_COLUMNS = {
    "stream": Column("Stream", "link"),
    "place": Column("Place"),
    "health": Column("Health", "health"),
    "period": Column("Forecast for"),
    "median": Column("Median", "figure"),
    "interval": Column("90% interval", "figure"),
    "horizon": Column("Horizon", "count"),
    "issued": Column("Issued"),
    "combiner": Column("Combiner"),
    "last_observed": Column("Last outcome"),
    "agents": Column("Agents", "count"),
}
_FEED_COLUMNS = {
    "feed": Column("Feed"),
    "health": Column("Health", "health"),
    "last_event": Column("Last event"),
    "events": Column("Events", "count"),
    "reason": Column("Trouble", "prose"),
}
_FIRST_STEPS = """\
densecast send forecasts.csv outcomes.csv --url {url}

curl {url}/v1/events -H 'Content-Type: application/json' -d '{
  "type": "forecast", "stream": "gdp", "agent": "bridge", "period": "2026Q4",
  "density": {"kind": "normal", "mean": 0.6, "sd": 0.3}}'"""
_US_FIPS_CODES = """\
01 Alabama, 02 Alaska, 04 Arizona, 05 Arkansas, 06 California, 08 Colorado, 09 Connecticut, \
10 Delaware, 11 District of Columbia, 12 Florida, 13 Georgia, 15 Hawaii, 16 Idaho, 17 Illinois, \
18 Indiana, 19 Iowa, 20 Kansas, 21 Kentucky, 22 Louisiana, 23 Maine, 24 Maryland, \
25 Massachusetts, 26 Michigan, 27 Minnesota, 28 Mississippi, 29 Missouri, 30 Montana, \
31 Nebraska, 32 Nevada, 33 New Hampshire, 34 New Jersey, 35 New Mexico, 36 New York, \
37 North Carolina, 38 North Dakota, 39 Ohio, 40 Oklahoma, 41 Oregon, 42 Pennsylvania, \
44 Rhode Island, 45 South Carolina, 46 South Dakota, 47 Tennessee, 48 Texas, 49 Utah, 50 Vermont, \
51 Virginia, 53 Washington, 54 West Virginia, 55 Wisconsin, 56 Wyoming, 60 American Samoa, \
66 Guam, 69 Northern Mariana Islands, 72 Puerto Rico, 78 US Virgin Islands, US United States"""
_US_PLACES = {each[:2]: each[3:] for each in _US_FIPS_CODES.split(", ")}


def summaries(progress: Mapping[str, Progress]) -> list[dict[str, Any]]:
    """Return each stream's summary, with its health and the name of its place."""
    return [
        each | {"place": place_name(each["stream"], progress)} for each in with_health(progress)
    ]


def matching(every: Sequence[Summary], search: str | None, troubled: bool = False) -> list[Summary]:
    """Return the streams whose name and place hold each search word, or fit it as a pattern."""
    words = (search or "").casefold().split()
    pattern = "*" in (search or "")
    return [
        each
        for each in every
        if not (troubled and shown_health(each) == "ok")
        and (
            all(word in f"{each['stream']} {each['place']}".casefold() for word in words)
            or (pattern and matches(each["stream"], search or ""))
        )
    ]


def streams_page(
    read: Read,
    every: Sequence[Summary],
    found: Sequence[Summary],
    page: int = 1,
    feeds: Sequence[Summary] = (),
    size: int = PAGE_SIZE,
    search: str | None = None,
    daemon_notices: Sequence[troubles.Notice] = (),
) -> Page:
    """Return a page of the streams `found`, with troubles and totals over `every` stream."""
    pages = max(math.ceil(len(found) / size), 1)
    first = size * (min(page, pages) - 1)
    shown = sorted(found, key=lambda each: shown_health(each) == "ok")[first : first + size]
    if shown:
        note = f"{first + 1:,} to {first + len(shown):,} of {len(found):,}" if pages > 1 else ""
        placed = any(each["place"] for each in shown)
        columns = {key: column for key, column in _COLUMNS.items() if placed or key != "place"}
        card = table("Latest forecasts", note, columns, _rows(read, shown))
        card["table"] |= {"page": min(page, pages), "pages": pages}
    elif matching(every, search):
        which = "that matches " if search else ""
        card = remark(f"No stream {which}is in trouble", "Untick the box to see the others.")
    elif every:
        card = remark("No stream matches", "Try fewer words, or a pattern such as us/*.")
    else:
        note = "Send forecasts or outcomes, and their streams will appear here."
        card = remark("There are no streams yet", note, _FIRST_STEPS)
    entries = [*daemon_notices, *troubles.of_streams(every)]
    account = troubles.banner(entries)
    kinds = Counter(each.kind for each in entries)
    where = {"of the daemon": kinds["daemon"], "of feeds": kinds["feed"]}
    where[f"on {counted(sum(shown_health(each) != 'ok' for each in every), 'stream')}"] = kinds[
        "stream"
    ]
    which = ", ".join(f"{count:,} {name}" for name, count in where.items() if count)
    tiles = [
        tile("Streams", f"{len(every):,}"),
        tile("In trouble", f"{account['count']:,}", which),
        tile("Forecasts received", f"{sum(each['forecasts'] for each in every):,}"),
        tile("Observations received", f"{sum(each['observations'] for each in every):,}"),
    ]
    rows = [{**feed, "reason": troubles.feed_reason(feed)} for feed in feeds]
    fed = [table("Feeds", "", _FEED_COLUMNS, rows)] if feeds else []
    return {"troubles": account, "tiles": tiles if every else [], "cards": [card, *fed]}


def learning_page(waiting: int, compiling: bool) -> Page:
    """Return the page for a daemon that has no results yet."""
    note = "The daemon is waiting for its first events."
    if waiting:
        note = f"{counted(waiting, 'event')} still to learn from."
    if compiling:
        note = "The daemon is loading its methods, which takes about a minute the first time."
        note += f" Then it has {counted(waiting, 'event')} to learn from." * bool(waiting)
    return {"cards": [remark("Learning", note) | {"busy": True}]}


def leaderboard_page(read: Read, found: Sequence[Summary]) -> Page:
    """Return the leaderboard over as many of the streams `found` as its limits allow."""
    names = [each["stream"] for each in found[:RANKED_STREAMS]]
    sql = f"SELECT stream, count(*) AS n FROM scores WHERE {_AMONG} GROUP BY ALL ORDER BY ALL"
    counts = read(sql, tuple(names))
    if counts.empty:
        note = "A forecast is scored once its outcome is known. No stream that matches has both."
        return {"cards": [remark("Nothing is scored yet", note)]}
    kept = counts["stream"][counts["n"].cumsum() - counts["n"] < RANKED_SCORES].tolist()
    scores = read(f"SELECT stream, period, {SCORE_COLUMNS} FROM scores WHERE {_AMONG}", tuple(kept))
    scope = f"Over {counted(len(kept), 'stream')}, at every horizon."
    if len(found) > len(names) or len(counts) > len(kept):
        scope += f" These are the first of {len(found):,}; `densecast evaluate` ranks them all."
    return {"cards": [ranking(scores, scope)]}


def _rows(read: Read, shown: Sequence[Summary]) -> list[Card]:
    current = current_forecasts(read, shown).drop_duplicates(["stream", "variable", "combiner"])
    own = dict(list(current.groupby("stream")))
    rows = []
    for each in shown:
        last = each["last_observed"] and period_label(each["last_observed"], each.get("timezone"))
        facts = {
            "health": shown_health(each),
            "agents": len(agents_of(each)),
            "last_observed": last,
        }
        rows.append({**each, **facts, **_headline(each, own.get(each["stream"]))})
    return rows


def _headline(summary: Summary, current: pd.DataFrame | None) -> dict[str, Any]:
    """Return the cells of a stream's current forecast, the same that its own page leads with."""
    if current is None:
        return dict.fromkeys(("period", "median", "interval", "horizon", "issued", "combiner"))
    current = current[current["variable"] == current["variable"].min()]
    combiner = default_combiner(summary, set(current["combiner"]))
    row = current[current["combiner"] == combiner].iloc[0]
    zone = summary.get("timezone")
    form = number_format(row["q95"] - row["q05"])
    period = period_label(row["period"], zone)
    period += " (past)" * (not row["is_open"])
    return {
        "period": f"{period}, {row['variable']}" if len(summary["variables"]) > 1 else period,
        "median": f"{row['q50']:{form}}",
        "interval": f"{row['q05']:{form}} to {row['q95']:{form}}",
        "horizon": int(row["horizon"]),
        "issued": time_label(row["issued_at"], zone),
        "combiner": combiner,
    }


def place_name(stream: str, streams: Collection[str]) -> str:
    """Return the US state or territory whose FIPS code ends a stream's name, or "".

    A code counts only if the same target also has a stream for `US`.
    """
    target, _, code = stream.rpartition("/")
    return _US_PLACES.get(code, "") if f"{target}/US" in streams else ""
