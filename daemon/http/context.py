"""What the routes share: the service, parameters, and the JSON form of a row."""

import json
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from fastapi.responses import JSONResponse

from ...config import InputError, Problem, limits
from ...config.calendars import Calendar
from ...config.periods import parse_period
from ..service import Service


async def _service(request: Request) -> Service:
    return request.app.state.service


Daemon = Annotated[Service, Depends(_service)]
Horizon = Annotated[int | None, Query(ge=-limits.HORIZON, le=limits.HORIZON)]


def ordinal_of(calendar: Calendar, period: str) -> int:
    try:
        return calendar.resolve(parse_period(period))
    except ValueError as error:
        raise InputError([Problem(f"period: {error}", "period")]) from None


def dumps(content: object) -> str:
    return json.dumps(content, default=lambda time: f"{datetime.isoformat(time)}Z", allow_nan=False)


class Rows(JSONResponse):
    def render(self, content: Any) -> bytes:
        return dumps(content).encode()
