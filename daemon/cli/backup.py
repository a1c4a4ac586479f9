"""`densecast backup`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from ...config import InputError, Settings, load_settings
from ...store import StoreBusyError, backups
from . import options


def backup(
    file: Annotated[Path, Argument(help="The file to write. It must be new.")],
    data: options.Data = None,
    url: options.Url = None,
    config: options.Config = None,
    tls_ca: options.Authority = None,
) -> None:
    """Copy the whole store into one file. The daemon may be running."""
    settings = load_settings(config, data=data, tls_ca=tls_ca)
    if file.exists():
        raise InputError(f"{file} exists; give the backup a new name")
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    if url and not data:
        _download(settings, url, file)
    else:
        try:
            backups.from_folder(settings.data, file)
        except StoreBusyError:
            if not (url := url or options.running_at(settings)):
                raise
            _download(settings, url, file)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB).")


def _download(settings: Settings, url: str, file: Path) -> None:
    with options.client(settings, url) as client:
        client.backup(file)
