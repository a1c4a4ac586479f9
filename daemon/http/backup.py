"""A backup of the store, as a download. The caller names no path on this machine."""

import shutil
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Request
from fastapi.responses import FileResponse

from ...store import backups, files
from .context import Daemon
from .refusals import RefusalError

router = APIRouter()

_PAUSE = 5  # seconds
_BYTES = "application/octet-stream"


async def _staged(request: Request, daemon: Daemon) -> AsyncIterator[Path]:
    """Hold the one place for a backup until the answer has ended."""
    if (turn := request.app.state.backup_turn).locked():
        raise RefusalError(429, "another backup is being made", _PAUSE)
    async with turn:
        path = daemon.database.folder / backups.STAGED
        try:
            yield path
        finally:
            files.discard(path)


@router.post("/v1/backup", response_class=FileResponse, responses={200: {"content": {_BYTES: {}}}})
def backup(daemon: Daemon, path: Annotated[Path, Depends(_staged)]) -> FileResponse:
    """The whole store at one moment, as the file that `densecast restore` takes."""
    needed = daemon.database.size + daemon.settings.min_free_bytes
    if shutil.disk_usage(path.parent).free < needed:
        why = f"a backup needs {needed} bytes free on the store's disk; make room"
        raise RefusalError(503, f"{why}, or stop the daemon and back up its folder")
    backups.from_open(daemon.database, path)
    return FileResponse(path, media_type=_BYTES, filename="densecast-backup.duckdb")
