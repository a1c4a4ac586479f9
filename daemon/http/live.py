"""Each new version, as a server-sent event whose id is that of its row."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Request
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from ...store import queries
from .context import Daemon, dumps

router = APIRouter()

_POLL, _KEEP_ALIVE = 0.05, 15  # seconds
_PAGE = 500


@router.get("/v1/forecasts/live", response_class=StreamingResponse)
async def live(
    request: Request,
    daemon: Daemon,
    stream: str | None = None,
    combiner: str | None = None,
    last_event_id: Annotated[int | None, Header(ge=0)] = None,
) -> StreamingResponse:
    """Each subscriber reads from the store at its own pace, so a slow one holds up nobody."""

    async def events(after: int) -> AsyncIterator[str]:
        spoke = 0.0
        while not request.app.state.stopping():
            if time.monotonic() - spoke > _KEEP_ALIVE or not spoke:
                spoke = time.monotonic()
                yield ": waiting for forecasts\n\n"
            if (end := daemon.engine.last_id) <= after:
                await asyncio.sleep(_POLL)
                continue
            rows = await run_in_threadpool(
                queries.versions, daemon.database, stream, combiner, after=after, limit=_PAGE
            )
            yield "".join(f"id: {row['id']}\ndata: {dumps(row)}\n\n" for row in rows)
            after = max(rows[-1]["id"] if rows else 0, end if len(rows) < _PAGE else 0)

    now = daemon.engine.last_id
    start = now if last_event_id is None else min(last_event_id, now)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(start), media_type="text/event-stream", headers=headers)
