"""The routes that list issued forecasts: the latest, the open ones, and past versions."""

from fastapi import APIRouter, Request
from starlette.concurrency import run_in_threadpool

from ...store import queries
from ..outlook.news import moment
from ..outlook.results import zone_in
from ..service.service import Service
from .context import READS_RESULTS, Daemon, Horizon, RowsResponse, ordinal_of

router = APIRouter(prefix="/v1/forecasts", default_response_class=RowsResponse)


async def latest(
    request: Request, stream: str | None = None, combiner: str | None = None
) -> RowsResponse:
    """Give the newest version for the newest period of each stream, horizon and combiner."""
    daemon: Service = request.app.state.service
    held = _held_latest(daemon, stream, combiner)
    return held or await run_in_threadpool(_stored_latest, daemon, stream or None, combiner or None)


def _held_latest(daemon: Service, stream: str | None, combiner: str | None) -> RowsResponse | None:
    """Answer from memory, or return None if this stream is not held there.

    These rows may not be committed yet, so a crash just then can change their `id`.
    """
    if not stream or (held := daemon.engine.writer.latest(stream)) is None:
        return None
    return RowsResponse([row for row in held if not combiner or row["combiner"] == combiner])


def _stored_latest(daemon: Service, stream: str | None, combiner: str | None) -> RowsResponse:
    """Answer from the store, and have the stream held in memory for later requests."""
    if (not daemon.engine.writer.owed or daemon.commit()) and stream in daemon.admission.setups:
        daemon.engine.writer.watch(str(stream))
    held = _held_latest(daemon, stream, combiner)
    return held or RowsResponse(queries.latest(daemon.database, stream, combiner))


@router.get("/open", dependencies=READS_RESULTS)
def open_curve(
    daemon: Daemon, stream: str | None = None, combiner: str | None = None
) -> RowsResponse:
    """Give the newest version, at any horizon, of each period that has no outcome yet."""
    return RowsResponse(queries.open_forecasts(daemon.database, stream or None, combiner or None))


@router.get("", dependencies=READS_RESULTS)
def versions(
    daemon: Daemon,
    stream: str,
    period: str | None = None,
    as_of: str | None = None,
    horizon: Horizon = None,
    combiner: str | None = None,
) -> RowsResponse:
    """Give the versions that had been issued by a given time, oldest first."""
    calendar = daemon.admission.calendar(stream)
    until = moment("as_of", as_of, zone_in(daemon.admission.setups.get(stream)))
    if calendar is None:
        return RowsResponse([])
    label = calendar.label(ordinal_of(calendar, period)) if period else None
    found = queries.versions(
        daemon.database,
        stream,
        combiner or None,
        period=label,
        horizon=horizon,
        as_of=until,
    )
    return RowsResponse(found)
