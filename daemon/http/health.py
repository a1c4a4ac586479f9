"""The routes that report the health of the daemon, its streams and its feeds."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client.exposition import choose_encoder

from ..health import PARTS, with_health
from .context import READS_RESULTS, Daemon

router = APIRouter()


@router.get("/healthz")
async def alive(daemon: Daemon) -> dict[str, str]:
    """Answer 200 while all the daemon's threads run."""
    if not daemon.alive:
        raise HTTPException(503, "one of the daemon's threads has stopped")
    return {"status": "ok"}


@router.get("/readyz")
async def ready(request: Request, daemon: Daemon) -> dict[str, str]:
    """Answer 200 once the daemon has started, while results keep up and writes succeed."""
    if (troubles := daemon.troubles().values()) and not request.app.state.stopping():
        # An error may name a path or a stream, and this route needs no token.
        told = [str(each) if request.state.may_read else PARTS[each.part] for each in troubles]
        raise HTTPException(503, "; ".join(told))
    if not daemon.ready or request.app.state.stopping():
        raise HTTPException(503, "stopping" if daemon.ready else "starting")
    return {"status": "ready"}


@router.get("/v1/health")
async def health(request: Request, daemon: Daemon) -> dict[str, Any]:
    """Give the daemon's own troubles, and how many events wait to be applied."""
    troubles = [each._asdict() | {"message": str(each)} for each in daemon.troubles().values()]
    down = request.app.state.feeds.errors("webhook")  # which leave the daemon ready
    state = "degraded" if troubles or down else "ok" if daemon.ready else "starting"
    answer = {"health": state, "troubles": troubles, "backlog": daemon.backlog.depth}
    return answer | ({"webhooks": down} if down else {})


@router.get("/v1/streams")
def streams(daemon: Daemon) -> list[dict[str, Any]]:
    """List the streams, with their agents, combiners and health."""
    return with_health(daemon.progress())


@router.get("/v1/feeds")
def feeds(request: Request) -> list[dict[str, Any]]:
    """List the feeds, Kafka topics and webhooks, with their health."""
    return request.app.state.feeds.health()


@router.get("/metrics", response_class=Response, dependencies=READS_RESULTS)
def metrics(request: Request, daemon: Daemon) -> Response:
    """Give the metrics for Prometheus."""
    encode, content_type = choose_encoder(request.headers.get("accept", ""))
    return Response(encode(daemon.metrics.registry), headers={"Content-Type": content_type})
