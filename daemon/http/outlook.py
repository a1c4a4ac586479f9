"""Why a stream's forecast moved, and what its open periods add up to."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query

from ...config import limits
from ...store.database import Row
from ..outlook import aggregates, news, paths
from ..outlook.choices import Statistic, Values
from ..outlook.results import StreamResults
from .context import Daemon, Rows
from .densities import Numbers, numbers_in

router = APIRouter(prefix="/v1/forecasts", default_response_class=Rows)

Time = Annotated[str | None, Query(description="A time, or a date for the end of that day.")]
Span = Annotated[str | None, Query(description="Such as 2026, 2026-03-01 or 2026Q2..2027Q1.")]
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
    draws: Draws = None,
    seed: int = 0,
) -> Rows:
    """For each combiner and variable, the open `periods`, and joint `draws` over them."""
    which = {"span": span, "combiner": combiner, "variable": variable}
    return _answer(paths.paths, daemon, stream, draws=draws, seed=seed, **which)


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
    draws: Draws = None,
    seed: int = 0,
) -> Rows:
    """For each combiner and variable, a sum, a mean or growth over a span."""
    which = {"span": span, "combiner": combiner, "variable": variable, "draws": draws, "seed": seed}
    what = {"statistic": statistic, "values": values, "above": above, "below": below}
    levels = numbers_in("quantiles", quantiles)
    return _answer(aggregates.aggregate, daemon, stream, quantiles=levels, **what, **which)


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
    draws: Draws = None,
    seed: int = 0,
) -> Rows:
    """For each combiner and variable, the chance of values within bounds, some periods running."""
    which = {"span": span, "combiner": combiner, "variable": variable, "draws": draws, "seed": seed}
    what = {"above": above, "below": below, "running": running}
    return _answer(aggregates.probability, daemon, stream, **what, **which)


def _answer(question: Callable[..., list[Row]], daemon: Daemon, stream: str, **asked: Any) -> Rows:
    """From one state of the store. A parameter that is empty counts as left out."""
    results = StreamResults.of(daemon.database, stream, daemon.admission.setups.get(stream))
    with daemon.database.transaction():
        rows = question(results, **{name: x for name, x in asked.items() if x != ""})
    return Rows(rows)
