"""Turning errors into HTTP answers, and counting them for the metrics."""

from collections.abc import Iterable
from math import ceil

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel

from ...config import InputError, Problem, limits
from ...config.errors import summarise
from ...store import StoreError
from ..outlook.results import NotFoundError
from .context import RowsResponse

_REASONS = {
    401: "unauthorized",
    403: "forbidden",
    413: "too_large",
    429: "busy",
    503: "unavailable",
}
_STORE_PAUSE = 5  # seconds


class InputProblem(BaseModel):
    """One thing wrong with a request. `position` is that of its event, from 0."""

    position: int | None
    field: str | None
    message: str


class Refused(BaseModel):
    """The body of a refusal. Nothing was stored, and `problems` lists any faults in the input."""

    detail: str
    problems: list[InputProblem] = []


class RefusalError(Exception):
    """Raised to refuse a request with an HTTP status, a reason and perhaps `Retry-After`."""

    def __init__(
        self, status: int, why: str | Iterable[Problem], retry_after: float | None = None
    ) -> None:
        self.problems = [] if isinstance(why, str) else list(why)
        super().__init__(why if isinstance(why, str) else summarise(self.problems))
        self.status = status
        self.headers = {}
        if retry_after is not None:
            self.headers["Retry-After"] = str(max(ceil(retry_after), 1))
        if status == 401:
            self.headers["WWW-Authenticate"] = "Bearer"


def refuse(request: Request, error: RefusalError) -> Response:
    """Count a refusal, and return its response."""
    request.app.state.service.metrics.refusals.labels(_REASONS.get(error.status, "invalid")).inc()
    content: dict[str, object] = {"detail": str(error)}
    if problems := error.problems[: limits.PROBLEMS_LISTED]:
        content["problems"] = [
            {k: getattr(p, k) for k in InputProblem.model_fields} for p in problems
        ]
    return RowsResponse(content, error.status, error.headers)


def answer_errors(app: FastAPI) -> None:
    """Register the handlers that turn each kind of exception into a response."""
    app.exception_handler(RefusalError)(refuse)

    @app.exception_handler(InputError)
    def refuse_input(request: Request, error: InputError) -> Response:
        return refuse(request, RefusalError(422, error.problems))

    @app.exception_handler(NotFoundError)
    def say_not_found(request: Request, error: NotFoundError) -> Response:
        return RowsResponse({"detail": str(error)}, 404)

    @app.exception_handler(RequestValidationError)
    def refuse_parameter(request: Request, error: RequestValidationError) -> Response:
        named = [(str(each["loc"][:2][-1]), each["msg"]) for each in error.errors()]
        return refuse(request, RefusalError(422, (Problem(f"{k}: {why}", k) for k, why in named)))

    @app.exception_handler(StoreError)
    def refuse_for_now(request: Request, error: StoreError) -> Response:
        return refuse(request, RefusalError(503, str(error), _STORE_PAUSE))
