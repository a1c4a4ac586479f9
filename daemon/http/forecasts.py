"""Forecasts out."""

import re

from fastapi import APIRouter, Request
from starlette.concurrency import run_in_threadpool

from ...config import InputError, Problem
from ...config.times import parse_time
from ...store import queries
from ..service.service import Service
from .context import READS_RESULTS, Daemon, Horizon, Rows, ordinal_of

router = APIRouter(prefix="/v1/forecasts", default_response_class=Rows)


async def latest(request: Request, stream: str | None = None, combiner: str | None = None) -> Rows:
    """The newest version for the newest period of each stream, horizon and combiner."""
    daemon: Service = request.app.state.service
    held = _held_latest(daemon, stream, combiner)
    return held or await run_in_threadpool(_stored_latest, daemon, stream or None, combiner or None)


def _held_latest(daemon: Service, stream: str | None, combiner: str | None) -> Rows | None:
    if not stream or (held := daemon.engine.writer.latest(stream)) is None:
        return None
    return Rows([row for row in held if not combiner or row["combiner"] == combiner])


def _stored_latest(daemon: Service, stream: str | None, combiner: str | None) -> Rows:
    """A stream that has been asked for once is served from memory afterwards."""
    if (not daemon.engine.writer.owed or daemon.commit()) and stream in daemon.admission.setups:
        daemon.engine.writer.watch(str(stream))
    held = _held_latest(daemon, stream, combiner)
    return held or Rows(queries.latest(daemon.database, stream, combiner))


@router.get("", dependencies=READS_RESULTS)
def versions(
    daemon: Daemon,
    stream: str,
    period: str | None = None,
    as_of: str | None = None,
    horizon: Horizon = None,
    combiner: str | None = None,
) -> Rows:
    """The versions that had been issued by a given time, oldest first."""
    calendar = daemon.admission.calendar(stream)
    try:
        # A "+" that the client did not escape arrives as a space.
        until = as_of and parse_time(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", as_of))
    except ValueError as error:
        raise InputError([Problem(f"as_of: {error}", "as_of")]) from None
    if calendar is None:
        return Rows([])
    label = calendar.label(ordinal_of(calendar, period)) if period else None
    found = queries.versions(
        daemon.database,
        stream,
        combiner or None,
        period=label,
        horizon=horizon,
        as_of=until.replace(tzinfo=None) if until else None,
    )
    return Rows(found)
