"""Why a stream's forecast moved, and what its open periods add up to."""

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
from .context import Daemon, Rows, with_plus
from .densities import Numbers, numbers_in


class Question(APIRoute):
    """A route that refuses a parameter that it lacks, and takes an empty one as left out.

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


router = APIRouter(prefix="/v1/forecasts", default_response_class=Rows, route_class=Question)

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
) -> Rows:
    """For each variable, a forecast's move between two times, and its parts, largest first."""
    which = {"period": period, "combiner": combiner, "variable": variable}
    return _answer(news.explain, daemon, stream, since=since, until=until, **which)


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
) -> Rows:
    """For each combiner and variable, the open `periods`, and joint `draws` over them."""
    which = {"span": span, "combiner": combiner, "variable": variable}
    return _answer(
        paths.paths, daemon, stream, given=read_given(given), draws=draws, seed=seed, **which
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
) -> Rows:
    """For each combiner and variable, a sum, a mean or growth over a span."""
    which = {"span": span, "combiner": combiner, "variable": variable, "draws": draws, "seed": seed}
    what = {"statistic": statistic, "values": values, "above": above, "below": below}
    levels = numbers_in("quantiles", quantiles)
    return _answer(
        aggregates.aggregate,
        daemon,
        stream,
        quantiles=levels,
        given=read_given(given),
        **what,
        **which,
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
) -> Rows:
    """For each combiner and variable, the chance of values within bounds, some periods running."""
    which = {"span": span, "combiner": combiner, "variable": variable, "draws": draws, "seed": seed}
    what = {"above": above, "below": below, "running": running}
    return _answer(aggregates.probability, daemon, stream, given=read_given(given), **what, **which)


def _answer(question: Callable[..., list[Row]], daemon: Daemon, stream: str, **asked: Any) -> Rows:
    """From one state of the store."""
    results = StreamResults.of(daemon.database, stream, daemon.admission.setups.get(stream))
    with daemon.database.transaction():
        rows = question(results, **asked)
    return Rows(rows)
