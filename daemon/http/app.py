"""The ASGI application: FastAPI's routes, a faster path to the two busiest, and the gate."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from functools import lru_cache
from importlib.metadata import version
from inspect import signature
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError, create_model
from starlette.datastructures import QueryParams
from starlette.types import ASGIApp, Receive, Scope, Send

from .. import dashboard
from ..feeds import Feeds
from ..service.service import Service
from . import densities, events, forecasts, health, live, maintenance, outlook
from .bodies import BodyReader
from .context import READS_RESULTS, RowsResponse
from .gate import OPEN_PATHS, Gate
from .refusals import Refused, answer_errors

Endpoint = Callable[..., Awaitable[Response]]
"""It takes the request, and then parameters of the query, each with a default."""


def create_app(service: Service, feeds: Feeds, stopping: Callable[[], bool]) -> ASGIApp:
    """Return the application for a service. `stopping` tells whether a stop signal has come."""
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
    for module in (health, forecasts, maintenance):
        app.include_router(module.router)
    for module in (densities, outlook, live, dashboard):
        app.include_router(module.router, dependencies=READS_RESULTS)
    answer_errors(app)
    if service.settings.tokens:
        _document_token(app)
    return Gate(_DirectRoutes(app, busiest), app, service.settings)


def _add_busiest_routes(app: FastAPI) -> dict[tuple[str, str], Endpoint]:
    """Register the routes that `_DirectRoutes` serves, and return them by method and path."""
    posted, latest = "/v1/events", "/v1/forecasts/latest"
    app.add_api_route(
        posted,
        events.post_events,
        methods=["POST"],
        response_model=dict[str, Any],
        openapi_extra={"requestBody": events.request_body()},
    )
    app.add_api_route(latest, forecasts.latest, response_class=RowsResponse)
    return {("POST", posted): events.post_events, ("GET", latest): forecasts.latest}


def _document_token(app: FastAPI) -> None:
    """Add the bearer token to the OpenAPI document."""
    document = app.openapi()  # which the application keeps
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}]
    for path in OPEN_PATHS:
        document["paths"][path]["get"]["security"] = []


class _DirectRoutes:
    """Calls some endpoints without FastAPI's routing, which costs a tenth of an event's time.

    The application must have them as routes too, for its OpenAPI document and its 405s.
    """

    def __init__(self, app: ASGIApp, endpoints: Mapping[tuple[str, str], Endpoint]) -> None:
        """`endpoints` are keyed by method and path. Other requests go to `app`."""
        self._app = app
        self._routes = {key: (each, _query_reader(each)) for key, each in endpoints.items()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = self._routes.get((scope.get("method", ""), scope.get("path", "")))
        if route is None:
            await self._app(scope, receive, send)
            return
        request = Request(scope, receive)
        endpoint, read_query = route
        try:
            response = await endpoint(request, **read_query(scope["query_string"]))
        except Exception as error:
            handlers = request.app.exception_handlers
            if (kind := next(filter(handlers.get, type(error).__mro__), None)) is None:
                raise
            response = handlers[kind](request, error)
        await response(scope, receive, send)


def _query_reader(endpoint: Endpoint) -> Callable[[bytes], dict[str, Any]]:
    """Return a cached parser that validates a query string against an endpoint's parameters."""
    _, *parameters = signature(endpoint).parameters.values()
    fields: dict[str, Any] = {each.name: (each.annotation, each.default) for each in parameters}
    model = create_model("Query", **fields)

    @lru_cache(maxsize=64)
    def read(query: bytes) -> dict[str, Any]:
        try:
            return vars(model.model_validate(dict(QueryParams(query).multi_items())))
        except ValidationError as error:
            raise RequestValidationError(error.errors()) from None

    return read
