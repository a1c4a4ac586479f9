"""Why a stream's forecast moved, and what its open periods add up to."""

from typing import Annotated

from fastapi import APIRouter, Query

from ..outlook import news
from ..outlook.results import StreamResults, zone_in
from .context import Daemon, Rows

router = APIRouter(prefix="/v1/forecasts", default_response_class=Rows)

Time = Annotated[str | None, Query(description="A time, or a date for the end of that day.")]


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
    results = StreamResults(daemon.database, stream, zone_in(daemon.admission.setups.get(stream)))
    which = {"combiner": combiner or None, "variable": variable or None}
    with daemon.database.transaction():
        return Rows(news.explain(results, period or None, since=since, until=until, **which))
