"""Events in."""

from asyncio import Future, get_running_loop, wrap_future
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from fastapi import Request
from pydantic import TypeAdapter, ValidationError
from starlette.concurrency import run_in_threadpool

from ...config import Event, InputError, Problem
from ...config.errors import explain
from ...config.events import EVENT
from ...config.hubs import HubRules
from ..ingest import requests
from ..ingest.batch import EventBatch
from ..service.inbox import resolve
from ..service.service import Applied, Service
from . import backlog
from .agent_posts import confine
from .callers import Caller
from .context import Rows

_BODY = "#/paths/~1v1~1events/post/requestBody/content/application~1json/schema"
_EXAMPLE = [
    {"type": "forecast", "stream": "gdp", "agent": "bridge", "period": "2026Q4"}
    | {"density": {"kind": "normal", "mean": 0.6, "sd": 0.3}},
    {"type": "observation", "stream": "gdp", "period": "2026Q4", "value": 0.4},
]


def request_body() -> dict[str, Any]:
    """What `/openapi.json` says of the body of `post_events`."""
    event = EVENT.json_schema(ref_template=f"{_BODY}/$defs/{{model}}")
    schema = {"$defs": event.pop("$defs"), "anyOf": [event, {"type": "array", "items": event}]}
    return {
        "description": "One event, an array of events, or JSON Lines. It may be gzipped.",
        "required": True,
        "content": {"application/json": {"schema": schema, "example": _EXAMPLE}},
    }


async def post_events(
    request: Request, wait: bool = False, history: bool = False, hub: str | None = None
) -> Rows:
    """Answers once the events are durable or, with `wait`, once the forecasts reflect them.

    `hub` is JSON: for each target, the `levels`, `lower` and `upper` that its hub has set.
    """
    daemon: Service = request.app.state.service
    caller: Caller = request.state.caller
    backlog.check_size(daemon, caller, int(request.headers.get("content-length", 0)))
    with caller.allowance.pending() as charge:
        events = await request.app.state.bodies.events(request, charge)
        account = backlog.account_for(daemon, caller, events)
        if caller.agent is None:
            if hub:
                events = await run_in_threadpool(EventBatch.of, events, _hub_rules(hub))
            order = requests.Request(events, history, account=account)
            return Rows(await _store(daemon, order, wait))
        return Rows(await _store_for(caller.agent, daemon, events, wait, account))


def _hub_rules(text: str) -> dict[str, HubRules]:
    try:
        return TypeAdapter(dict[str, HubRules]).validate_json(text)
    except ValidationError as error:
        raise InputError(Problem(f"in hub, {x.message}", "hub") for x in explain(error)) from None


async def _store(daemon: Service, request: requests.Request, wait: bool) -> dict[str, Any]:
    if not wait:
        return (await wrap_future(daemon.submit(request))).answer()
    loop = get_running_loop()
    applied: Future[Applied] = loop.create_future()

    def wake(outcome: Applied | Exception) -> None:
        with suppress(RuntimeError):  # the server has stopped
            loop.call_soon_threadsafe(resolve, applied, outcome)

    daemon.submit_and_apply(request, wake)
    receipt, failed = await applied
    return receipt.answer() | ({"failed": failed} if failed else {})


async def _store_for(
    agent: str, daemon: Service, events: Sequence[Event], wait: bool, account: str
) -> dict[str, Any]:
    """An agent's events are live whatever it asks, and the answer says how many lost a time."""
    own, positions = await run_in_threadpool(confine, events, agent)
    try:
        answer = await _store(daemon, requests.Request(own, by_agent=True, account=account), wait)
    except InputError as error:
        raise InputError(
            each if each.position is None else each._replace(position=positions[each.position])
            for each in error.problems
        ) from None
    for stray in answer.get("strays", ()):
        stray["position"] = positions[stray["position"]]
    return answer | {"restamped": sum(bool(getattr(e, "issued_at", None)) for e in events)}
