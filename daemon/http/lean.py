"""A short way to the routes that are asked for most often."""

from collections.abc import Awaitable, Callable, Mapping
from functools import lru_cache
from inspect import signature
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError, create_model
from starlette.datastructures import QueryParams
from starlette.types import ASGIApp, Receive, Scope, Send

Endpoint = Callable[..., Awaitable[Response]]
"""It takes the request, and then parameters of the query, each with a default."""


class LeanRoutes:
    """Calls some endpoints without FastAPI's routing and dependencies, a tenth of an event's time.

    The application must have them as routes too, for its OpenAPI document and its 405s.
    """

    def __init__(self, app: ASGIApp, endpoints: Mapping[tuple[str, str], Endpoint]) -> None:
        """`endpoints` are by method and path."""
        self._app = app
        self._routes = {key: (each, _query_reader(each)) for key, each in endpoints.items()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = self._routes.get((scope.get("method", ""), scope.get("path", "")))
        if route is None:
            await self._app(scope, receive, send)
            return
        request, (endpoint, read_query) = Request(scope, receive), route
        try:
            response = await endpoint(request, **read_query(scope["query_string"]))
        except Exception as error:
            handlers = request.app.exception_handlers
            if (kind := next(filter(handlers.get, type(error).__mro__), None)) is None:
                raise
            response = handlers[kind](request, error)
        await response(scope, receive, send)


def _query_reader(endpoint: Endpoint) -> Callable[[bytes], dict[str, Any]]:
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
