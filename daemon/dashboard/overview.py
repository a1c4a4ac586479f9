"""The pages about many streams: the list, and the leaderboard."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ...config.settings import matches
from ...store.results import Progress
from ..health import with_health
from . import troubles
from .cards import Card, Column, Page, Read, counted, number_format, remark, table, tile
from .current import current_forecasts, default_combiner
from .places import place_name
from .plots import period_label, time_label
from .scores import SCORE_COLUMNS, ranking
from .series import agents_of
from .troubles import Summary, standing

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


def summaries(progress: Mapping[str, Progress]) -> list[dict[str, Any]]:
    """Each stream's, with its health and the name of its place."""
    return [
        each | {"place": place_name(each["stream"], progress)} for each in with_health(progress)
    ]


def matching(every: Sequence[Summary], search: str | None, troubled: bool = False) -> list[Summary]:
    """Those whose names and places hold each word of the search, or that fit it as a pattern."""
    words, pattern = (search or "").casefold().split(), "*" in (search or "")
    return [
        each
        for each in every
        if not (troubled and standing(each) == "ok")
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
    wider: Sequence[troubles.Entry] = (),
) -> Page:
    """`found` are those of `every` to list. `wider` are the troubles of the daemon and feeds."""
    pages = max(math.ceil(len(found) / size), 1)
    first = size * (min(page, pages) - 1)
    shown = sorted(found, key=lambda each: standing(each) == "ok")[first : first + size]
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
    entries = [*wider, *troubles.of_streams(every)]
    account, kinds = troubles.account(entries), Counter(each.kind for each in entries)
    where = {"of the daemon": kinds["daemon"], "of feeds": kinds["feed"]}
    where[f"on {counted(sum(standing(each) != 'ok' for each in every), 'stream')}"] = kinds[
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
    """For a daemon that has nothing to show yet."""
    note = "The daemon is waiting for its first events."
    if waiting:
        note = f"{counted(waiting, 'event')} still to learn from."
    if compiling:
        note = "The daemon is loading its methods, which takes about a minute the first time."
        note += f" Then it has {counted(waiting, 'event')} to learn from." * bool(waiting)
    return {"cards": [remark("Learning", note) | {"busy": True}]}


def leaderboard_page(read: Read, found: Sequence[Summary]) -> Page:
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
        facts = {"health": standing(each), "agents": len(agents_of(each)), "last_observed": last}
        rows.append({**each, **facts, **_headline(each, own.get(each["stream"]))})
    return rows


def _headline(summary: Summary, current: pd.DataFrame | None) -> dict[str, Any]:
    """What the stream's own page leads with."""
    if current is None:
        return dict.fromkeys(("period", "median", "interval", "horizon", "issued", "combiner"))
    current = current[current["variable"] == current["variable"].min()]
    combiner = default_combiner(summary, set(current["combiner"]))
    row, zone = current[current["combiner"] == combiner].iloc[0], summary.get("timezone")
    form, period = number_format(row["q95"] - row["q05"]), period_label(row["period"], zone)
    period += " (past)" * (not row["is_open"])
    return {
        "period": f"{period}, {row['variable']}" if len(summary["variables"]) > 1 else period,
        "median": f"{row['q50']:{form}}",
        "interval": f"{row['q05']:{form}} to {row['q95']:{form}}",
        "horizon": int(row["horizon"]),
        "issued": time_label(row["issued_at"], zone),
        "combiner": combiner,
    }
