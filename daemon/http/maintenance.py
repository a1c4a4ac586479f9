"""The routes that need the full token: backing up, verifying, deleting and renaming."""

import shutil
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from fastapi.responses import FileResponse

from ...store import backups, files
from ..engine import verify as verification
from ..service.editing import BusyError
from ..service.service import Service
from .context import READS_RESULTS, Daemon
from .refusals import RefusalError

router = APIRouter()

_BACKUP_PAUSE = 5  # seconds
_BYTES = "application/octet-stream"
_EDIT_PAUSE = 3  # seconds


async def _staged(request: Request, daemon: Daemon) -> AsyncIterator[Path]:
    """Yield the path at which to stage a backup, one at a time, and delete it once it is sent."""
    if (turn := request.app.state.backup_turn).locked():
        raise RefusalError(429, "another backup is being made", _BACKUP_PAUSE)
    async with turn:
        path = daemon.database.folder / backups.STAGED
        try:
            yield path
        finally:
            files.discard(path)


@router.post(
    "/v1/backup",
    response_class=FileResponse,
    responses={200: {"content": {_BYTES: {}}}},
    dependencies=READS_RESULTS,
)
def backup(daemon: Daemon, path: Annotated[Path, Depends(_staged)]) -> FileResponse:
    """Download the whole store, as the file that `densecast restore` takes."""
    needed = daemon.database.size + daemon.settings.min_free_bytes
    if shutil.disk_usage(path.parent).free < needed:
        why = f"a backup needs {needed} bytes free on the store's disk; make room"
        raise RefusalError(503, f"{why}, or stop the daemon and back up its folder")
    backups.from_open(daemon.database, path)
    return FileResponse(path, media_type=_BYTES, filename="densecast-backup.duckdb")


@router.post("/v1/verify", dependencies=READS_RESULTS)
def verify(daemon: Daemon) -> list[dict[str, Any]]:
    """Replay the log, and compare with the stored results. This takes as long as a backtest."""
    return [verdict._asdict() for verdict in verification.verify(daemon.database)]


@router.delete("/v1/streams")
def delete(daemon: Daemon, stream: str) -> dict[str, str]:
    """Remove a stream for good: its events, its results, and what its group learned from it."""
    _edit(daemon, stream, None)
    return {"deleted": stream}


@router.post("/v1/streams/rename")
def rename(daemon: Daemon, stream: str, to: str) -> dict[str, str]:
    """Give a stream another name, with all its past."""
    _edit(daemon, stream, to)
    return {"renamed": stream, "to": to, "group": daemon.admission.group_of(to)}


def _edit(daemon: Service, stream: str, name: str | None) -> None:
    try:
        daemon.editor.edit(stream, name)
    except BusyError as error:
        raise RefusalError(429, f"{error}; ask again later", _EDIT_PAUSE) from None
