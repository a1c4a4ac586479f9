"""`POST /v1/events`, with its limit on the backlog and its rules for agents' tokens."""

from asyncio import Future, get_running_loop, wrap_future
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from typing import Any

from fastapi import Request
from pydantic import TypeAdapter, ValidationError
from starlette.concurrency import run_in_threadpool

from ...config import Event, InputError, Posted, Problem, Withdrawal
from ...config.errors import explain
from ...config.events import EVENT, Forecast
from ...config.hubs import HubRules
from ..ingest import requests
from ..ingest.batch import EventBatch
from ..service.inbox import resolve
from ..service.service import Applied, Service
from .callers import Caller
from .context import RowsResponse
from .refusals import RefusalError

_BODY = "#/paths/~1v1~1events/post/requestBody/content/application~1json/schema"
_EXAMPLE = [
    {"type": "forecast", "stream": "gdp", "agent": "bridge", "period": "2026Q4"}
    | {"density": {"kind": "normal", "mean": 0.6, "sd": 0.3}},
    {"type": "observation", "stream": "gdp", "period": "2026Q4", "value": 0.4},
]
_SMALL_EVENTS, _SMALL_BYTES = 1_000, 2**20
_PAUSE = 5  # seconds


def request_body() -> dict[str, Any]:
    """Return the OpenAPI description of the body of `post_events`."""
    event = EVENT.json_schema(ref_template=f"{_BODY}/$defs/{{model}}")
    schema = {"$defs": event.pop("$defs"), "anyOf": [event, {"type": "array", "items": event}]}
    return {
        "description": "One event, an array of events, or JSON Lines. It may be gzipped.",
        "required": True,
        "content": {"application/json": {"schema": schema, "example": _EXAMPLE}},
    }


async def post_events(
    request: Request, wait: bool = False, history: bool = False, hub: str | None = None
) -> RowsResponse:
    """Store events. The answer comes once they are durable or, with `wait`, applied.

    `hub` is JSON: for each target, the `levels`, `lower` and `upper` that its hub has set.
    """
    daemon: Service = request.app.state.service
    caller: Caller = request.state.caller
    _check_backlog(daemon, caller, int(request.headers.get("content-length", 0)))
    with caller.allowance.pending() as charge:
        events = await request.app.state.bodies.events(request, charge)
        account = _account_for(daemon, caller, events)
        if caller.agent is None:
            if hub:
                events = await run_in_threadpool(EventBatch.of, events, _hub_rules(hub))
            order = requests.Request(events, history, account=account)
            return RowsResponse(await _store(daemon, order, wait))
        return RowsResponse(await _store_for(caller.agent, daemon, events, wait, account))


def _hub_rules(text: str) -> dict[str, HubRules]:
    try:
        return TypeAdapter(dict[str, HubRules]).validate_json(text)
    except ValidationError as error:
        raise InputError(Problem(f"in hub, {x.message}", "hub") for x in explain(error)) from None


async def _store(daemon: Service, request: requests.Request, wait: bool) -> dict[str, Any]:
    """Submit a request to the service, and return the answer to send."""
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
    """Store events that came with an agent's token. They are always live, never history."""
    own, positions = await run_in_threadpool(_confine, events, agent)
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


def _check_backlog(daemon: Service, caller: Caller, size: int) -> None:
    """Refuse a large body before reading it, if the caller's backlog is full."""
    if size > _SMALL_BYTES and _is_full(daemon, caller.name):
        raise _backlog_refusal(daemon)


def _account_for(daemon: Service, caller: Caller, events: Sequence[Posted]) -> str:
    """Return the backlog account to charge for a post's events, or refuse them with 429.

    Each token may have `max_backlog` events waiting. But several senders may share a token, and all
    share one if none is set. So a full token has a reserve, as large again, for small posts to
    groups that it has not filled.
    """
    own = caller.name
    reserve = f"reserve of {caller.name}"
    if not _is_full(daemon, own):
        return own
    if len(events) > _SMALL_EVENTS:
        raise _backlog_refusal(daemon)
    if caller.reads and all(isinstance(event, Withdrawal) for event in events):
        return own  # the operator may be taking back what has caused the backlog
    groups = set(daemon.admission.groups({event.stream for event in events}).values())
    most = min(daemon.settings.max_backlog, _SMALL_EVENTS)
    waiting = daemon.backlog.waiting
    fullest = max((waiting(own, group) + waiting(reserve, group) for group in groups), default=0)
    if fullest >= most or _is_full(daemon, reserve):
        raise _backlog_refusal(daemon)
    return reserve


def _is_full(daemon: Service, account: str) -> bool:
    return daemon.backlog.waiting(account) >= daemon.settings.max_backlog


def _backlog_refusal(daemon: Service) -> RefusalError:
    most = daemon.settings.max_backlog
    why = f"{most} events sent with this token are waiting to be applied (max_backlog)"
    return RefusalError(429, why, _PAUSE)


def _confine(events: Sequence[Event], agent: str) -> tuple[list[Event], list[int]]:
    """Return an agent's events as they are to be stored, and the original position of each.

    Events about any other agent are refused. The rest lose their stated times, so that they are
    stamped on receipt. They are first sorted by those times, so that the newest forecast wins.
    """
    why = f"this token may post only the forecasts of {agent!r}"
    foreign = [i for i, event in enumerate(events) if getattr(event, "agent", None) != agent]
    if foreign:
        raise RefusalError(403, (Problem(why, "agent", position) for position in foreign))
    times = {
        i: e.issued_at for i, e in enumerate(events) if isinstance(e, Forecast) and e.issued_at
    }
    in_order = iter(sorted(times, key=times.__getitem__))
    positions = [next(in_order) if i in times else i for i in range(len(events))]
    return [_restamped(events[i], agent, i in times) for i in positions], positions


def _restamped(event: Event, agent: str, timed: bool) -> Event:
    """Drop an event's stated time, and prefix its id with the agent's name.

    The separator is a control character, which no other sender's id can hold.
    """
    label = event.id
    if timed and label is None:  # so that it is still known when it is repeated
        label = sha256(event.model_dump_json().encode()).hexdigest()[:32]
    changes = {"id": label and f"{agent}\x1f{label}"} | ({"issued_at": None} if timed else {})
    return event.model_copy(update=changes)
