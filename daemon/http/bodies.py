"""Reading a request's body into events, within the limits on its size and time."""

import asyncio
import gzip
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from io import BytesIO

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from ...config import InputError, Posted, Settings
from ..readers import decode_events, validate_events
from .refusals import RefusalError

_SMALL = 2**16  # bytes
_TINY = 2**11  # bytes, which are parsed sooner than they could be handed to a thread


class BodyReader:
    """Reads, decompresses and validates the bodies of posts."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Decoded JSON can be thirty times its text, so large bodies take turns.
        self._turn = asyncio.Lock()

    async def events(self, request: Request, charge: Callable[[int], None]) -> list[Posted]:
        """Return a request's events. `charge` gets each chunk's size, and may refuse it."""
        encoding = request.headers.get("content-encoding", "").strip().lower()
        if encoding not in ("", "identity", "gzip", "x-gzip"):
            raise RefusalError(415, f"Content-Encoding is {encoding!r:.60}; use gzip or none")
        body = await self._read(request, charge)
        packed = "gzip" in encoding
        async with self._turn if packed or len(body) > _SMALL else nullcontext():
            if packed:
                size, body = len(body), await run_in_threadpool(self._unpack, body)
                charge(len(body) - size)
            if len(body) <= _TINY:
                return self._parse(body)
            return await run_in_threadpool(self._parse, body)

    async def _read(self, request: Request, charge: Callable[[int], None]) -> bytes:
        self._check_size(int(request.headers.get("content-length", 0)))
        body = bytearray()
        has_more = True
        patience = self._settings.stall_timeout.total_seconds()
        try:
            while has_more:
                async with asyncio.timeout(patience):
                    message = await request.receive()
                if message["type"] == "http.disconnect":
                    raise RefusalError(400, "the body was cut short")
                chunk = message.get("body", b"")
                has_more = message.get("more_body", False)
                self._check_size(len(body) + len(chunk))
                charge(len(chunk))
                body += chunk
            return bytes(body)
        except TimeoutError:
            why = f"no more of the body came for {patience:g} seconds (stall_timeout)"
            raise RefusalError(408, why) from None

    def _unpack(self, body: bytes) -> bytes:
        try:
            body = gzip.GzipFile(fileobj=BytesIO(body)).read(self._settings.max_body_bytes + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the body is not valid gzip: {error}") from None
        self._check_size(len(body), " once decompressed")
        return body

    def _check_size(self, size: int, state: str = "") -> None:
        if size > (limit := self._settings.max_body_bytes):
            why = f"the body is over {limit} bytes{state} (max_body_bytes); send it in parts"
            raise RefusalError(413, why)

    def _parse(self, body: bytes) -> list[Posted]:
        most = self._settings.max_request_events
        if body.startswith(b"\x1f\x8b"):
            raise InputError("the body is gzip; say so with 'Content-Encoding: gzip'")
        if len(raw_events := decode_events(body, most + 1)) > most:
            why = f"the body holds over {most} events (max_request_events); send it in parts"
            raise RefusalError(413, why)
        return validate_events(raw_events)
