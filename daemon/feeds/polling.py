"""Polling a URL: fetching it if it has changed, joining its pages, and finding its format."""

import json
import re
import threading
from collections.abc import Callable
from email.message import Message
from hashlib import sha256
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import httpx

from ...config.feeds import FeedSettings
from ..engine.state.period import fingerprint
from ..readers.formats import FORMATS
from .address import WebAddress
from .folder import DELIMITED, ends_a_line
from .health import UNREADABLE, FeedError
from .http_client import Download, download, http_time
from .intake import Arrival, Intake

ITEM = "url"
_CONDITIONS = ("If-None-Match", "If-Modified-Since")
_CONTENT_TYPES = {  # by how the type ends
    "csv": ".csv",
    "comma-separated-values": ".csv",
    "tab-separated-values": ".tsv",
    "json": ".json",
    "jsonl": ".jsonl",
    "jsonlines": ".jsonl",
    "parquet": ".parquet",
    "spreadsheetml.sheet": ".xlsx",
}

_FULL_PAGE = 100_000  # rows, the most that FRED gives at once


class Poller:
    """The source of a feed with a `url`."""

    def __init__(
        self,
        address: WebAddress,
        settings: FeedSettings,
        intake: Intake,
        stopping: threading.Event,
        stream: str,
    ) -> None:
        """Set up the source. `stream` names the stream if the downloaded table does not."""
        self._address = address
        self._settings = settings
        self._stream = stream
        self._intake = intake
        self._stopping = stopping
        self._url = address.url
        self._request = fingerprint(settings.url, settings.format, stream)
        self.items: list[str] = [ITEM]
        self.waiting: list[str] = []

    def check(self) -> None:
        request, *validators = self._intake.version(ITEM) or [""]
        known = zip(_CONDITIONS, validators, strict=False) if request == self._request else ()
        url = self._url
        if answer := self._download(url, {name: value for name, value in known if value}):
            self._take(_with_later_pages(answer, url, self._download, self._settings.max_bytes))
        place = self._intake.places[ITEM]
        if UNREADABLE in place.set_aside:
            raise FeedError(place.problems[0])

    def _download(
        self, url: httpx.URL, conditions: dict[str, str] | None = None
    ) -> Download | None:
        return download(self._address, url, conditions or {}, self._settings, self._stopping)

    def _take(self, answer: Download) -> None:
        """Save an answer as a temporary file, and give that to the intake."""
        name = self._file_name(answer)
        if name.endswith(DELIMITED):
            self._confirm_whole(answer)
        digest = fingerprint(name, self._stream, sha256(answer.body).hexdigest())
        with TemporaryDirectory(prefix="densecast-feed-") as scratch:
            path = Path(scratch, name)
            path.write_bytes(answer.body)
            arrival = Arrival(ITEM, self._version(answer), digest, stream=self._stream)
            self._intake.take({path: arrival})

    def _confirm_whole(self, answer: Download) -> None:
        """Refuse an answer with no length that ends in mid-line, unless a second fetch agrees."""
        framed = "content-length" in answer.headers or "transfer-encoding" in answer.headers
        if not framed and not ends_a_line(answer.body):
            again = self._download(self._url)
            if again is None or again.body != answer.body:
                raise FeedError("the answer stops in the middle of a line, and seems cut short")

    def _version(self, answer: Download) -> list[str]:
        return [self._request, *_validators(answer)]

    def _file_name(self, answer: Download) -> str:
        """Return a file name whose suffix gives the answer's format."""
        if re.match(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html)", answer.body[:200].lower()):
            raise FeedError("the answer is a web page; give the address of the file itself")
        if re.match(rb"(\xef\xbb\xbf)?\s*<\?xml", answer.body[:200]):
            raise FeedError("the answer is XML; ask the service for CSV or JSON")
        described = Message()
        for header in ("content-type", "content-disposition"):
            described[header] = answer.headers.get(header, "")
        kind = described.get_content_type()
        names = self._address.url.path, answer.url.path, described.get_filename("")
        suffixes = [
            f".{self._settings.format}",
            *(PurePosixPath(name.lower().removesuffix(".gz")).suffix for name in names),
            *(suffix for ending, suffix in _CONTENT_TYPES.items() if kind.endswith(ending)),
        ]
        if not (suffix := next((each for each in suffixes if each in FORMATS), None)):
            raise FeedError(f"neither the URL nor the type {kind} tells the format; set format")
        return self._address.stem + suffix


def _validators(answer: Download) -> tuple[str, str]:
    """Return the answer's `ETag` and `Last-Modified`, for the next conditional request.

    The latter is dropped if it is the second of the fetch, in which the file could change again.
    """
    raw = {key.lower(): value.decode("latin-1") for key, value in answer.headers.raw}
    modified = raw.get(b"last-modified", "")
    fresh = http_time(modified) == http_time(raw.get(b"date", ""))
    return raw.get(b"etag", ""), "" if fresh else modified


class _Page(NamedTuple):
    """One page of an answer like FRED's: JSON with `count`, `offset` and one list of rows."""

    envelope: dict[str, Any]
    rows: list[Any]  # the list within it
    offset: int
    total: int


def _with_later_pages(
    first: Download, url: httpx.URL, fetch: Callable[[httpx.URL], Download | None], max_bytes: int
) -> Download:
    """Fetch the remaining pages and return one answer, unless the URL has a small `limit`."""
    limit = url.params.get("limit", "")
    whole = None if limit.isdecimal() and int(limit) < _FULL_PAGE else _page(first.body)
    if whole is None or whole.offset + len(whole.rows) >= whole.total:
        return first
    size = len(first.body)
    while (offset := whole.offset + len(whole.rows)) < whole.total:
        answer = fetch(url.copy_set_param("offset", offset))
        page = answer and _page(answer.body)
        if not (answer and page and page.rows and page.offset == offset):
            raise FeedError(f"the server did not give the page from row {offset} of {whole.total}")
        if page.total != whole.total:
            raise FeedError("the data changed between two of their pages")
        if (size := size + len(answer.body)) > max_bytes:
            raise FeedError(f"the answer's pages are over {max_bytes} bytes (max_bytes)")
        whole.rows.extend(page.rows)
    headers = first.headers.copy()
    for validator in ("etag", "last-modified"):  # they vouch for the first page alone
        headers.pop(validator, None)
    return Download(json.dumps(whole.envelope).encode(), headers, first.url)


def _page(body: bytes) -> _Page | None:
    try:
        envelope = json.loads(body) if b'"offset"' in body else {}
    except (ValueError, RecursionError):
        return None
    match envelope:
        case {"offset": int(offset), "count": int(total)}:
            lists = [value for value in envelope.values() if isinstance(value, list)]
            return _Page(envelope, lists[0], offset, total) if len(lists) == 1 else None
    return None
