"""Making one GET or POST, bounded in time and size, with errors that a user can act on."""

import asyncio
import gzip
import html
import io
import json
import re
import threading
import time
import zlib
from calendar import timegm
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import aclosing, suppress
from email.utils import parsedate
from importlib.metadata import version
from typing import NamedTuple, TypeVar

import httpx

from ...config.access import is_loopback
from ...config.feeds import FeedSettings
from .address import WebAddress
from .delivery import StoppingError
from .health import FeedError

T = TypeVar("T")

_CONNECT = 10  # seconds
_GLANCE = 0.1  # seconds between looks at whether the daemon is stopping
_LONGEST_WAIT = 86_400  # seconds that a server may ask for
_REDIRECTS = 10
_PARTIAL = httpx.codes.PARTIAL_CONTENT
_ERROR_BYTES, _ERROR_SECONDS = 8_192, 2  # to read of the body of an error
_GZIP = b"\x1f\x8b"

_LONGEST_EXPLANATION = 300  # characters
_WEB_PAGE = re.compile(r"<(!doctype html|html)", re.IGNORECASE)
_TELLING = re.compile(r"message|error|detail|label|title|description|reason", re.IGNORECASE)
_MARKUP = re.compile(r'<[^<>]*?\bmessage="([^"]*)"[^<>]*>|<[^<>]*>')


class Download(NamedTuple):
    body: bytes
    headers: httpx.Headers
    url: httpx.URL  # after any redirects


def download(
    address: WebAddress,
    url: httpx.URL,
    conditions: Mapping[str, str],
    settings: FeedSettings,
    stopping: threading.Event,
) -> Download | None:
    """Fetch `url`, which is the address's own or that of a later page.

    `conditions` are headers such as `If-None-Match`. The result is None if the server answers that
    nothing has changed. Any failure raises FeedError.
    """
    request = _get(address, url, conditions, settings.max_bytes)
    return _within(settings.timeout.total_seconds(), request, stopping)


def post(
    address: WebAddress,
    body: bytes,
    headers: Mapping[str, str],
    seconds: float,
    stopping: threading.Event,
) -> None:
    """Send JSON. Any answer but a success raises a FeedError, and so does a redirect."""

    async def send() -> None:
        own = httpx.Headers({"Content-Type": "application/json"})
        own.update({**address.headers, **headers})
        async with (
            _client(address) as client,
            client.stream("POST", address.url, content=body, headers=own) as response,
        ):
            if not response.is_success:
                raise await _refusal(response, address)

    _within(seconds, send(), stopping)


def _within(seconds: float, request: Coroutine[None, None, T], stopping: threading.Event) -> T:
    """Run a request for at most `seconds`, or until the daemon stops.

    It runs as a task that can be cancelled, since httpx's own timeout applies to each read alone.
    """

    async def bounded() -> T:
        task = asyncio.create_task(request)
        async with asyncio.timeout(seconds):
            while not (await asyncio.wait([task], timeout=_GLANCE))[0]:
                if stopping.is_set():
                    raise StoppingError
        return task.result()

    try:
        return asyncio.run(bounded())
    except TimeoutError:
        raise FeedError(f"there was no whole answer within {seconds:g} s (timeout)") from None
    except httpx.HTTPError as error:
        raise FeedError(f"the request failed: {str(error) or type(error).__name__}") from None


def http_time(text: str) -> float | None:
    """Parse an HTTP date as seconds since 1970, or return None."""
    try:
        parts = parsedate(text)
        return timegm(parts) if parts else None
    except (ValueError, OverflowError):
        return None


def _client(address: WebAddress) -> httpx.AsyncClient:
    return httpx.AsyncClient(
        headers={"User-Agent": f"densecast/{version('densecast')}", "Accept-Encoding": "gzip"},
        timeout=httpx.Timeout(None, connect=_CONNECT),
        trust_env=not is_loopback(address.url.host),
    )


async def _get(
    address: WebAddress, url: httpx.URL, conditions: Mapping[str, str], limit: int
) -> Download | None:
    """Follow redirects by hand, so that the address's headers go only to its own host and port."""
    async with _client(address) as client:
        for _ in range(_REDIRECTS):
            home = (url.host, url.port) == (address.url.host, address.url.port)
            headers = httpx.Headers({**(address.headers if home else {}), **conditions}, "latin-1")
            request = client.build_request("GET", url, headers=headers)
            async with aclosing(await client.send(request, stream=True)) as response:
                if response.status_code == httpx.codes.NOT_MODIFIED and conditions:
                    return None
                if response.next_request is None:
                    if not response.is_success or response.status_code == _PARTIAL:
                        raise await _refusal(response, address)
                    return Download(await _body(response, limit), response.headers, url)
            if url.scheme == "https" and response.next_request.url.scheme != "https":
                raise FeedError("the server redirects from https to an address that is not secure")
            url = response.next_request.url
    raise FeedError(f"the server redirects {_REDIRECTS} times or more")


async def _refusal(response: httpx.Response, address: WebAddress) -> FeedError:
    """Return the error for a failed response, with the server's explanation and `Retry-After`."""
    status = response.status_code
    body = b""
    with suppress(httpx.HTTPError, TimeoutError, zlib.error):
        async with asyncio.timeout(_ERROR_SECONDS):
            async for chunk in response.aiter_raw():
                if len(body := body + chunk) > _ERROR_BYTES:
                    break
        if body.startswith(_GZIP):
            body = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(body, _ERROR_BYTES)
    answer = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    why = _explanation(body[:_ERROR_BYTES], address.redact_with_query)
    return FeedError(f"{answer}: {why}" if why else answer, _retry_after(response.headers))


async def _body(response: httpx.Response, limit: int) -> bytes:
    """Read and decompress a body of at most `limit` bytes. A gzipped file may be gzipped again."""
    encoding = response.headers.get("content-encoding", "").lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        raise FeedError(f"the answer is encoded as {encoding!r:.40}, and only gzip was asked for")
    too_large = FeedError(f"the answer is over {limit} bytes (max_bytes)")
    received = bytearray()
    async for chunk in response.aiter_raw():
        received += chunk
        if len(received) > limit:
            raise too_large
    body = bytes(received)
    for _ in ("in transit", "as a file"):
        if body.startswith(_GZIP):
            try:
                body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(limit + 1)
            except (OSError, EOFError, zlib.error):
                raise FeedError("the answer's gzip data are damaged or cut short") from None
        if len(body) > limit:
            raise too_large
    return body


def _retry_after(headers: httpx.Headers) -> float:
    """Return the seconds that `Retry-After` asks for.

    A date is compared with the server's clock.
    """
    text = headers.get("retry-after", "")
    if text.isdecimal():
        return min(float(text), _LONGEST_WAIT)
    now = http_time(headers.get("date", "")) or time.time()
    return min(max((http_time(text) or now) - now, 0), _LONGEST_WAIT)


def _explanation(body: bytes, redact: Callable[[str], str]) -> str:
    """Return one line from an error's JSON, XML or text, or "" for a web page or binary data."""
    text = body.decode("utf-8-sig", errors="replace").strip()
    if _WEB_PAGE.search(text) or "\0" in text:
        return ""
    if text.startswith("<"):
        text = html.unescape(_MARKUP.sub(r" \1 ", text))
    else:
        try:
            text = "; ".join(_messages(json.loads(text)))
        except (ValueError, RecursionError):
            text = text.replace(r"\/", "/")  # it may be JSON that was cut short
    line = " ".join("".join(c if c.isprintable() else " " for c in redact(text)).split())
    return line if len(line) <= _LONGEST_EXPLANATION else f"{line[:_LONGEST_EXPLANATION]}..."


def _messages(value: object, telling: bool = True) -> Iterator[str]:
    """Yield the texts in a JSON value whose keys suggest an explanation."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _messages(each, bool(_TELLING.search(key)))
    elif isinstance(value, list):
        for each in value:
            yield from _messages(each, telling)
    elif isinstance(value, str) and telling:
        yield value
