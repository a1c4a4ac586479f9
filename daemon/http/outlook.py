"""The routes that explain a forecast's move, and answer questions about several periods."""

from collections.abc import Callable, Coroutine
from inspect import signature
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from fastapi.routing import APIRoute

from ...config import InputError, Problem, limits
from ...store.database import Row
from ..outlook import aggregates, news, paths
from ..outlook.choices import Statistic, Values, read_given
from ..outlook.results import StreamResults
from .context import Daemon, RowsResponse, with_plus
from .densities import Numbers, numbers_in


class Question(APIRoute):
    """A route that refuses unknown parameters, and treats an empty one as left out.

    To ignore a misspelt `span` or `statistic` would give a fair-looking answer to another question.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        known = [name for name in signature(self.endpoint).parameters if name != "daemon"]

        async def handle_checked(request: Request) -> Response:
            given = [(name, text) for name, text in request.query_params.multi_items() if text]
            for name, _ in given:
                if name not in known:
                    why = f"there is no parameter {name!r:.60}; choose from {', '.join(known)}"
                    raise InputError([Problem(why, name[:60])])
            query = [(k, with_plus(x) if k in ("period", "span") else x) for k, x in given]
            scope = {**request.scope, "query_string": urlencode(query).encode()}
            return await handle(Request(scope, request.receive))

        return handle_checked


router = APIRouter(
    prefix="/v1/forecasts", default_response_class=RowsResponse, route_class=Question
)

Time = Annotated[str | None, Query(description="A time, or a date for the end of that day.")]
Span = Annotated[str | None, Query(description="Such as 2026, 2026-03-01 or 2026Q2..2027Q1.")]
Scenario = Annotated[
    list[str] | None,
    Query(description="A variable's coming path: rate:0.1 throughout, or rate:0.1,,0.5 by period."),
]
Draws = Annotated[int | None, Query(ge=1, le=limits.DRAWS)]


@router.get("/explain")
def explain(
    daemon: Daemon,
    stream: str,
    period: str | None = None,
    since: Time = None,
    until: Time = None,
    combiner: str | None = None,
    variable: str | None = None,
) -> RowsResponse:
    """Give each variable's move between two times, and its parts, largest first."""
    return _answer(
        news.explain,
        daemon,
        stream,
        period=period,
        since=since,
        until=until,
        combiner=combiner,
        variable=variable,
    )


@router.get("/paths")
def draw_paths(
    daemon: Daemon,
    stream: str,
    combiner: str | None = None,
    variable: str | None = None,
    span: Span = None,
    given: Scenario = None,
    draws: Draws = None,
    seed: int = 0,
) -> RowsResponse:
    """Give the open `periods`, and joint `draws` over them, for each combiner and variable."""
    return _answer(
        paths.paths,
        daemon,
        stream,
        span=span,
        combiner=combiner,
        variable=variable,
        given=read_given(given),
        draws=draws,
        seed=seed,
    )


@router.get("/aggregate")
def aggregate(
    daemon: Daemon,
    stream: str,
    span: Span = None,
    statistic: Statistic = Statistic.mean,
    values: Values | None = None,
    above: float | None = None,
    below: float | None = None,
    quantiles: Numbers = None,
    combiner: str | None = None,
    variable: str | None = None,
    given: Scenario = None,
    draws: Draws = None,
    seed: int = 0,
) -> RowsResponse:
    """Forecast a sum, a mean or growth over a span, for each combiner and variable."""
    return _answer(
        aggregates.aggregate,
        daemon,
        stream,
        span=span,
        statistic=statistic,
        values=values,
        above=above,
        below=below,
        quantiles=numbers_in("quantiles", quantiles),
        combiner=combiner,
        variable=variable,
        given=read_given(given),
        draws=draws,
        seed=seed,
    )


@router.get("/probability")
def probability(
    daemon: Daemon,
    stream: str,
    span: Span = None,
    above: float | None = None,
    below: float | None = None,
    running: int = 1,
    combiner: str | None = None,
    variable: str | None = None,
    given: Scenario = None,
    draws: Draws = None,
    seed: int = 0,
) -> RowsResponse:
    """Give the chance of values within bounds for some periods in a row, for each combiner."""
    return _answer(
        aggregates.probability,
        daemon,
        stream,
        span=span,
        above=above,
        below=below,
        running=running,
        combiner=combiner,
        variable=variable,
        given=read_given(given),
        draws=draws,
        seed=seed,
    )


def _answer(
    question: Callable[..., list[Row]], daemon: Daemon, stream: str, **asked: Any
) -> RowsResponse:
    """Answer a question in one transaction, so that it sees a consistent store."""
    results = StreamResults.of(daemon.database, stream, daemon.admission.setups.get(stream))
    with daemon.database.transaction():
        rows = question(results, **asked)
    return RowsResponse(rows)
