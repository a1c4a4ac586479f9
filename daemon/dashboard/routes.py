"""The routes of the dashboard's page and its data. Most answer 304 if the `ETag` still matches."""

import gzip
import secrets
import shutil
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse

from ...config import limits
from ...store.queries import frame_reader
from ..health import LEAST_DISK, PARTS, with_health
from ..http.context import Daemon, Horizon, RowsResponse
from ..outlook.results import StreamResults
from . import overview, troubles
from .cards import Page
from .document import plotly_hash, plotly_script, shell
from .overview import place_name
from .series import SPANS
from .views import StreamView, stream_page

router = APIRouter(tags=["dashboard"])

Text = Annotated[str | None, Query(max_length=2 * limits.NAME_LENGTH)]

_RUN = secrets.token_hex(4)  # another store may later be served at the same address
_UNCHANGED: dict[int | str, dict[str, Any]] = {304: {"description": "Nothing has changed"}}


@router.get("/", response_class=HTMLResponse)
def dashboard() -> HTMLResponse:
    return shell()


@router.get("/v1/dashboard/plotly.js", response_class=Response, responses=_UNCHANGED)
def plotly(request: Request) -> Response:
    headers = {"ETag": f'W/"{plotly_hash()}"', "Cache-Control": "private, no-cache"}
    headers["Vary"] = "Accept-Encoding"
    if request.headers.get("if-none-match") == headers["ETag"]:
        return Response(None, 304, headers)
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(plotly_script(), 200, headers, "text/javascript")
    return Response(_zipped(), 200, headers | {"Content-Encoding": "gzip"}, "text/javascript")


@router.get("/v1/dashboard/streams", response_class=RowsResponse)
def streams(
    request: Request,
    daemon: Daemon,
    search: Text = None,
    health: Literal["all", "troubled"] = "all",
    page: Annotated[int, Query(ge=1)] = 1,
) -> Response:
    """List one page of the streams, the troubled first, with the feeds."""
    every = overview.summaries(daemon.progress())
    feeds = request.app.state.feeds.health()
    daemon_notices = _daemon_notices(daemon, feeds)
    if not every and (daemon.admission.setups or not daemon.ready):
        return _learning(daemon, daemon_notices)
    found = overview.matching(every, search, troubled=health == "troubled")
    read = frame_reader(daemon.database.connection)
    return _fresh(
        overview.streams_page(
            read, every, found, page, feeds, search=search, daemon_notices=daemon_notices
        )
    )


@router.get("/v1/dashboard/leaderboard", response_class=RowsResponse, responses=_UNCHANGED)
def leaderboard(request: Request, daemon: Daemon, search: Text = None) -> Response:
    """Rank the agents and combiners over the streams that match."""

    def build() -> Page:
        found = overview.matching(overview.summaries(daemon.engine.progress.copy()), search)
        return overview.leaderboard_page(frame_reader(daemon.database.connection), found)

    return _unless_unchanged(
        request, f"{daemon.engine.writer.last_id}-{daemon.editor.count}", build
    )


@router.get(
    "/v1/dashboard/stream",
    response_class=RowsResponse,
    responses=_UNCHANGED | {404: {"description": "There is no such stream"}},
)
def stream(
    request: Request,
    daemon: Daemon,
    stream: str,
    view: StreamView = StreamView.forecast,
    variable: Text = None,
    horizon: Horizon = None,
    combiner: Text = None,
    period: Text = None,
    baseline: Text = None,
    method: Text = None,
    span: Annotated[int | None, Query(ge=1, le=SPANS[-1])] = None,
    over: Text = None,
    statistic: Text = None,
    values: Text = None,
    above: Text = None,
    below: Text = None,
    running: Text = None,
) -> Response:
    """Give one view of a stream. A choice that it does not offer falls back to the default."""
    every = daemon.progress()
    setups = daemon.admission.setups
    daemon_notices = _daemon_notices(daemon, request.app.state.feeds.health())
    if (progress := every.get(stream)) is None:
        if stream in setups or not every:
            return _learning(daemon, daemon_notices)
        raise HTTPException(404, f"there is no stream called {stream!r:.300}")
    if not progress.applied and not progress.summary["error"]:
        return _learning(daemon, daemon_notices)
    [summary] = with_health({stream: progress})
    summary["place"] = place_name(stream, every)
    asked = {"variable": variable, "horizon": horizon, "combiner": combiner, "period": period}
    asked |= {"baseline": baseline, "method": method, "span": span, "over": over}
    asked |= {"statistic": statistic, "values": values, "above": above, "below": below}
    asked |= {"running": running}
    database = daemon.database
    results = StreamResults.of(database, stream, setups.get(stream))
    told = zlib.crc32(repr((daemon_notices, troubles.of_streams([summary]))).encode())
    with database.transaction():
        # The engine may be ahead of the store. A tag of its own would then outlast an old page.
        stored = database.execute("SELECT applied FROM raw.progress WHERE stream = ?", stream)
        return _unless_unchanged(
            request,
            f"{progress.applied}-{sum(applied for (applied,) in stored)}-{told}",
            lambda: stream_page(
                frame_reader(database.connection),
                summary,
                view,
                asked,
                results=results,
                daemon_notices=daemon_notices,
            ),
        )


def _daemon_notices(daemon: Daemon, feeds: list[dict[str, Any]]) -> list[troubles.Notice]:
    """Return the troubles of the daemon, its disk and its feeds, which every page shows."""
    own: list[object] = [*daemon.troubles().values()]
    with suppress(OSError):
        if shutil.disk_usage(daemon.database.folder).free < LEAST_DISK:
            own.append("the store's disk has under 1 GiB free")
    return troubles.of_daemon(own, feeds)


def _learning(daemon: Daemon, daemon_notices: list[troubles.Notice]) -> Response:
    """Return the Learning page. It leaves out the backlog's trouble, which it explains itself."""
    page = overview.learning_page(daemon.backlog.depth, compiling=not daemon.ready)
    others = [each for each in daemon_notices if PARTS["backlog"] not in each.text]
    return _fresh(page | {"troubles": troubles.banner(others)})


def _unless_unchanged(request: Request, state: object, build: Callable[[], Page]) -> Response:
    """Build a page, or answer 304 if the browser has it for this `state` already."""
    tag = f'W/"{_RUN}-{state}"'
    known = request.headers.get("if-none-match") == tag
    response = Response(None, 304) if known else _fresh(build())
    response.headers["ETag"] = tag
    return response


def _fresh(page: Page) -> Response:
    return RowsResponse(page, headers={"Cache-Control": "no-store"})


@cache
def _zipped() -> bytes:
    return gzip.compress(plotly_script(), 6)
