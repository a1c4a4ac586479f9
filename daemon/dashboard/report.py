"""The offline report: the dashboard's pages, built in advance and embedded with Plotly."""

import gzip
from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ...config import InputError
from ...config.settings import matches
from ...store import results
from ...store.publishing import published
from ...store.queries import Read, frame_reader
from ..rows import dumps
from . import overview
from .cards import Page, counted
from .document import plotly_script, standalone
from .views import StreamView, stream_page

_OFFERED = "variable", "horizon", "combiner", "method"  # other choices keep their defaults
_SPAN = 1000  # the newest periods


class Report(NamedTuple):
    """A report's HTML, and how many streams it charts of those that matched."""

    html: str
    charted: int  # streams
    matched: int


def build(
    folder: Path, pattern: str | None, limit: int, advance: Callable[[int], object] = int
) -> Report:
    """Chart the first `limit` streams that match. After each, call `advance` with their total."""
    with published.connect(folder) as connection:
        read = frame_reader(connection)
        every = overview.summaries(results.progress(connection))
        found = [each for each in every if pattern is None or matches(each["stream"], pattern)]
        if not found:
            raise InputError(f"no stream matches {pattern!r}" if every else f"{folder} is empty")
        charted = sorted(found, key=lambda each: not each["forecasts"])[:limit]  # predictors last
        streams = []
        for summary in charted:
            streams.append([summary["stream"], _packed(dumps(_views(cache(read), summary)))])
            advance(len(charted))
        listing = overview.streams_page(read, found, charted, size=len(charted))
        if len(found) > limit:
            listing["cards"][0]["note"] = (
                f"This report charts the first {counted(limit, 'stream')} of {len(found):,}. "
                "Choose others with --streams, or more with --limit."
            )
        pages = {"streams": listing, "leaderboard": overview.leaderboard_page(read, found)}
    report = {
        "pages": _packed(dumps(pages)),
        "streams": streams,
        "plotly": _packed(plotly_script()),
    }
    return Report(standalone({"report": report}), len(charted), len(found))


def _views(read: Read, summary: dict[str, Any]) -> dict[str, list[Page]]:
    return {view: list(_variants(read, summary, view)) for view in StreamView}


def _variants(read: Read, summary: dict[str, Any], view: StreamView) -> Iterator[Page]:
    """Yield a view's page for each combination of choices, with the defaults first."""

    def page_of(asked: dict[str, object]) -> Page:
        page = stream_page(read, summary, view, asked, _SPAN)
        return page | {"choices": [each for each in page["choices"] if each["key"] in _OFFERED]}

    yield (first := page_of({}))
    defaults = {each["key"]: each["value"] for each in first["choices"]}
    for values in product(*(each["options"] for each in first["choices"])):
        if (asked := dict(zip(defaults, values, strict=True))) != defaults:
            yield page_of(asked)


def _packed(content: str | bytes) -> str:
    data = content.encode() if isinstance(content, str) else content
    return b64encode(gzip.compress(data, 6, mtime=0)).decode()
