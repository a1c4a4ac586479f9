"""The saved state of each feed, so that it can resume after a restart.

A feed has items, such as files. Each item's state has a small `place` (how far it has been read)
and a bulky `said` (a record of the events that it has given), which are loaded separately.
"""

import json
from collections.abc import Collection, Mapping
from typing import Any

from .database import Database

State = dict[str, Any]
FeedRow = tuple[str, str, str]
"""A feed, an item, and its state as JSON."""


def places(database: Database, feed: str) -> dict[str, State]:
    """Return how far each of a feed's items has been read."""
    rows = database.execute("SELECT item, state -> 'place' FROM raw.feeds WHERE feed = ?", feed)
    return {item: json.loads(place) for item, place in rows}


def said(database: Database, feed: str, items: Collection[str]) -> dict[str, State]:
    """Return the record of the events that each of these items has given."""
    rows = database.execute(
        "SELECT item, state FROM raw.feeds "
        "WHERE feed = ? AND item IN (SELECT unnest(?::JSON::VARCHAR[]))",
        feed,
        json.dumps(list(items)),
    )
    return {item: json.loads(state)["said"] for item, state in rows}


def rows(feed: str, states: Mapping[str, tuple[State, State]]) -> list[FeedRow]:
    """Return the rows that store each item's pair of `place` and `said`."""
    return [
        (feed, item, json.dumps({"place": place, "said": sayings}))
        for item, (place, sayings) in states.items()
    ]


def save(database: Database, feed: str, states: Mapping[str, tuple[State, State]]) -> None:
    """Commit the `place` and `said` of some of a feed's items."""
    with database.transaction():
        database.add_rows("feeds", rows(feed, states), replace=True)
