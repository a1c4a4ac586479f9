"""What the routes share: access to the service, common parameters, and the JSON response."""

import re
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool

from ...config import InputError, Problem, limits
from ...config.calendars import Calendar
from ..rows import dumps
from ..service.service import Service


async def _service(request: Request) -> Service:
    return request.app.state.service


Daemon = Annotated[Service, Depends(_service)]


async def _commit(daemon: Daemon) -> None:
    if daemon.engine.writer.owed:
        await run_in_threadpool(daemon.commit)


READS_RESULTS = [Depends(_commit)]
"""A route with these dependencies sees all that an answer to `wait=true` has promised."""

Horizon = Annotated[int | None, Query(ge=-limits.HORIZON, le=limits.HORIZON)]


def with_plus(times: str) -> str:
    """Restore the "+" of an offset, which arrives as a space if the client did not escape it."""
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)(?=$|\.\.)", r"\1+\2", times)


def ordinal_of(calendar: Calendar, period: str) -> int:
    """Return the ordinal of a `period` parameter in a stream's calendar, or refuse it."""
    try:
        return calendar.resolve(calendar.read(with_plus(period)))
    except ValueError as error:
        raise InputError([Problem(f"period: {error}", "period")]) from None


class RowsResponse(JSONResponse):
    """A JSON response that can hold the times in a view's rows."""

    def render(self, content: Any) -> bytes:
        return dumps(content).encode()
