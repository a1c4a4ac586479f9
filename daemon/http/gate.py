"""What every request passes before its route: its origin, its token, and its rate."""

from fastapi import FastAPI, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...config import Settings
from .. import dashboard
from .callers import Callers
from .origins import check_origin
from .refusals import RefusalError, refuse

OPEN_PATHS = ("/healthz", "/readyz")

# Users' text is never taken for a page, nor an answer loaded into another site's page.
_ALWAYS = {b"x-content-type-options": b"nosniff", b"cross-origin-resource-policy": b"same-origin"}


class Gate:
    def __init__(self, app: ASGIApp, owner: FastAPI, settings: Settings) -> None:
        """`owner` becomes each request's `app`, even if the request never gets that far."""
        self._owner = owner
        self._app, self._settings, self._callers = app, settings, Callers(settings)
        self._anonymous = not settings.tokens

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                others = [pair for pair in message["headers"] if pair[0] not in _ALWAYS]
                message["headers"] = [*others, *_ALWAYS.items()]
            await send(message)

        scope["app"] = self._owner
        guarded = scope["type"] == "http" and scope["path"] not in OPEN_PATHS
        if scope.get("path") == "/readyz":
            request = Request(scope)
            request.state.may_read = self._may_read(request)
        answer = self._route(Request(scope)) if guarded else self._app
        await answer(scope, receive, send_marked)

    def _may_read(self, request: Request) -> bool:
        try:
            if self._anonymous:
                check_origin(request, self._settings)
            return self._callers.identify(request).reads
        except RefusalError:
            return False

    def _route(self, request: Request) -> ASGIApp:
        try:
            if self._anonymous:
                check_origin(request, self._settings)
            request.state.caller = caller = self._callers.identify(request)
            caller.allowance.spend()
            caller.authorize(request)
        except RefusalError as error:
            response = refuse(request, error)
            if (error.status, request.method, request.scope["path"]) == (401, "GET", "/"):
                response = dashboard.shell(401)
                response.headers.update(error.headers)
            return response
        return self._app
