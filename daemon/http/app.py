"""The application: its routes, behind their gate."""

import asyncio
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from starlette.types import ASGIApp

from .. import dashboard
from ..feeds import Feeds
from ..service.service import Service
from . import backup, densities, events, forecasts, health, live, outlook, streams
from .bodies import BodyReader
from .context import READS_RESULTS, Rows
from .gate import OPEN_PATHS, Gate
from .lean import Endpoint, LeanRoutes
from .refusals import Refused, answer_errors


def create_app(service: Service, feeds: Feeds, stopping: Callable[[], bool]) -> ASGIApp:
    app = FastAPI(
        title="densecast",
        version=version("densecast"),
        docs_url=None,  # the interactive pages load scripts from elsewhere
        redoc_url=None,
        redirect_slashes=False,  # a redirect would copy the request's text into a header
        responses={status: {"model": Refused} for status in ("4XX", 503)},
    )
    app.state.service, app.state.feeds, app.state.stopping = service, feeds, stopping
    app.state.bodies = BodyReader(service.settings)
    app.state.subscribers = live.Subscribers(service.settings.max_subscribers)
    app.state.backup_turn = asyncio.Lock()
    busiest = _add_busiest_routes(app)
    for module in (health, forecasts, streams):
        app.include_router(module.router)
    for module in (densities, outlook, live, backup, dashboard):
        app.include_router(module.router, dependencies=READS_RESULTS)
    answer_errors(app)
    if service.settings.tokens:
        _document_token(app)
    return Gate(LeanRoutes(app, busiest), app, service.settings)


def _add_busiest_routes(app: FastAPI) -> dict[tuple[str, str], Endpoint]:
    posted, latest = "/v1/events", "/v1/forecasts/latest"
    app.add_api_route(
        posted,
        events.post_events,
        methods=["POST"],
        response_model=dict[str, Any],
        openapi_extra={"requestBody": events.request_body()},
    )
    app.add_api_route(latest, forecasts.latest, response_class=Rows)
    return {("POST", posted): events.post_events, ("GET", latest): forecasts.latest}


def _document_token(app: FastAPI) -> None:
    document = app.openapi()  # which the application keeps
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}]
    for path in OPEN_PATHS:
        document["paths"][path]["get"]["security"] = []
