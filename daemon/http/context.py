"""What the routes share: the service, and the JSON form of a row."""

import json
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.responses import JSONResponse

from ..service import Service


async def _service(request: Request) -> Service:
    return request.app.state.service


Daemon = Annotated[Service, Depends(_service)]


def dumps(content: object) -> str:
    return json.dumps(content, default=lambda time: f"{datetime.isoformat(time)}Z", allow_nan=False)


class Rows(JSONResponse):
    def render(self, content: Any) -> bytes:
        return dumps(content).encode()
