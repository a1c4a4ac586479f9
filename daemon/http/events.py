"""Events in."""

from asyncio import wrap_future
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from ...config import parse_events
from ...config.events import EVENT
from ..engine import admission
from ..readers import decode_events
from .context import Daemon

router = APIRouter()

_BODY = "/paths/~1v1~1events/post/requestBody/content/application~1json/schema"
_EVENTS = {
    "requestBody": {
        "description": "One event, an array of events, or JSON Lines.",
        "required": True,
        "content": {
            "application/json": {
                "schema": EVENT.json_schema(ref_template=f"#{_BODY}/$defs/{{model}}")
            }
        },
    }
}


@router.post("/v1/events", openapi_extra=_EVENTS)
async def post_events(
    request: Request, daemon: Daemon, wait: bool = False, history: bool = False
) -> dict[str, Any]:
    """Answers once the events are durable or, with `wait`, once the forecasts reflect them."""
    body = await _read_body(request, daemon)
    events = await run_in_threadpool(lambda: parse_events(decode_events(body)))
    answer = (await wrap_future(daemon.submit(admission.Request(events, history))))._asdict()
    if wait and (failed := await wrap_future(daemon.backlog.wait({e.stream for e in events}))):
        answer["failed"] = failed
    return answer


async def _read_body(request: Request, daemon: Daemon) -> bytes:
    limit, body = daemon.settings.max_body_bytes, bytearray()
    too_large = int(request.headers.get("content-length", 0)) > limit
    try:
        chunks = request.stream()
        while not too_large and (chunk := await anext(chunks, None)) is not None:
            body += chunk
            too_large = len(body) > limit
    except ClientDisconnect:
        raise HTTPException(400, "the body was cut short") from None
    if too_large:
        daemon.metrics.refusals.labels("too_large").inc()
        raise HTTPException(
            413, f"the body is over {limit} bytes (max_body_bytes); send it in parts"
        )
    return bytes(body)
