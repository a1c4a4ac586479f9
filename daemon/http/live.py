"""`GET /v1/forecasts/live`: each new version as a server-sent event, with its row's id."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Request
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from ...store import queries
from ..rows import dumps
from .context import Daemon
from .refusals import RefusalError

router = APIRouter()

_POLL, _KEEP_ALIVE = 0.05, 15  # seconds
_PAGE = 500


class Subscribers:
    """The count of open subscriptions, and the lock by which they take turns to read."""

    def __init__(self, most: int) -> None:
        self.most, self.count = most, 0
        self.turn = asyncio.Lock()  # they share one thread, and leave the rest to other requests


async def _subscribe(request: Request) -> AsyncIterator[Subscribers]:
    """Count a subscriber until its connection ends, or refuse it if there are too many."""
    subscribers: Subscribers = request.app.state.subscribers
    if subscribers.count >= subscribers.most:
        why = f"there are {subscribers.most} subscribers already (max_subscribers)"
        raise RefusalError(429, why, _KEEP_ALIVE)
    subscribers.count += 1
    try:
        yield subscribers
    finally:
        subscribers.count -= 1


@router.get("/v1/forecasts/live", response_class=StreamingResponse)
async def live(
    request: Request,
    daemon: Daemon,
    subscribers: Annotated[Subscribers, Depends(_subscribe)],
    stream: str | None = None,
    combiner: str | None = None,
    last_event_id: Annotated[int | None, Header(ge=0)] = None,
) -> StreamingResponse:
    """Stream new versions. Each subscriber reads at its own pace, so a slow one delays nobody."""

    def page(after: int, end: int) -> tuple[str, int]:
        rows, end = queries.page(daemon.database, after, end, _PAGE, stream, combiner)
        return "".join(f"id: {row['id']}\ndata: {dumps(row)}\n\n" for row in rows), end

    async def events(after: int) -> AsyncIterator[str]:
        spoke = 0.0
        while not request.app.state.stopping():
            if time.monotonic() - spoke > _KEEP_ALIVE or not spoke:
                spoke = time.monotonic()
                # An id without data is no event, but gives the client a place to resume from.
                yield f": waiting for forecasts\nid: {after}\n\n"
            if (end := daemon.engine.writer.last_id) <= after:
                await asyncio.sleep(_POLL)
                continue
            async with subscribers.turn:
                text, after = await run_in_threadpool(page, after, end)
            yield text

    now = daemon.engine.writer.last_id
    start = now if last_event_id is None else min(last_event_id, now)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(start), media_type="text/event-stream", headers=headers)
