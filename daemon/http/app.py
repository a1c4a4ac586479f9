"""The application: its routes, its token, and the form of its errors."""

from collections.abc import Callable
from hmac import compare_digest
from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from ...config import InputError, Problem
from ...store import StoreError
from .. import dashboard
from ..feeds import Feeds
from ..service import Service
from . import densities, events, forecasts, health, live
from .context import Rows

_OPEN_PATHS = ("/healthz", "/readyz")
_PROBLEMS_LISTED = 100


def create_app(service: Service, feeds: Feeds, stopping: Callable[[], bool]) -> FastAPI:
    # The interactive docs pages are off, since they load scripts from elsewhere.
    app = FastAPI(title="densecast", version=version("densecast"), docs_url=None, redoc_url=None)
    app.state.service, app.state.feeds, app.state.stopping = service, feeds, stopping
    for module in (events, forecasts, densities, live, health, dashboard):
        app.include_router(module.router)
    if service.settings.token:
        app.add_middleware(_RequireToken, service=service)

    @app.exception_handler(InputError)
    def refuse_input(request: Request, error: InputError) -> JSONResponse:
        service.metrics.refusals.labels("invalid").inc()
        problems = [
            {"position": each.position, "field": each.field, "message": each.message}
            for each in error.problems[:_PROBLEMS_LISTED]
        ]
        return Rows({"detail": str(error), "problems": problems}, 422)

    @app.exception_handler(RequestValidationError)
    def refuse_parameter(request: Request, error: RequestValidationError) -> JSONResponse:
        named = [(str(each["loc"][1]), each["msg"]) for each in error.errors()]
        return refuse_input(request, InputError(Problem(f"{k}: {why}", k) for k, why in named))

    @app.exception_handler(StoreError)
    def refuse_for_now(request: Request, error: StoreError) -> JSONResponse:
        service.metrics.refusals.labels("unavailable").inc()
        return JSONResponse({"detail": str(error)}, 503, {"Retry-After": "5"})

    return app


class _RequireToken:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._metrics = app, service.metrics
        token = service.settings.token
        self._token = token.get_secret_value().encode() if token else b""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["type"] == "http" and scope["path"] not in _OPEN_PATHS:
            scheme, _, given = Headers(scope=scope).get("authorization", "").partition(" ")
            matches = compare_digest(given.strip().encode("latin-1"), self._token)
            if scheme.lower() != "bearer" or not matches:
                self._metrics.refusals.labels("unauthorized").inc()
                detail = "send the daemon's token as 'Authorization: Bearer <token>'"
                answer = JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
        await answer(scope, receive, send)
