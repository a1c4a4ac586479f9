"""`densecast backup`, `restore` and `verify`: the commands that look after a whole store."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from ...config import InputError, Settings, load_settings
from ...store import Database, StoreBusyError, backups, database
from ...store.publishing import published
from ...store.schema.migrations import FORMAT_VERSION
from . import options
from .terminal import progress_bar, warn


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


def restore(
    file: Annotated[Path, Argument(help="A file that `backup` wrote.")],
    data: options.Data = None,
    config: options.Config = None,
) -> None:
    """Make a store from a backup, in a folder that has none."""
    settings = load_settings(config, data=data)
    backups.restore(file, settings.data, settings.published_path)
    print(f"Restored {file} into {settings.data}.")


def verify(
    data: options.Data = None, config: options.Config = None, tls_ca: options.Authority = None
) -> None:
    """Replay the log, and check the stored and published results. The daemon may be running."""
    from ..engine import verify as verification

    settings = load_settings(config, data=data, tls_ca=tls_ca)
    if not (settings.data / database.FILE).is_file():
        raise InputError(f"there is no store in {settings.data}; name its folder with --data")
    with progress_bar() as bar:
        try:
            with Database(settings.data) as store:
                if 0 < (found := store.found_format) < FORMAT_VERSION:
                    warn(f"note: the store was upgraded from format {found} to {FORMAT_VERSION}")
                verdicts = list(bar.track(verification.verify(store), description="streams"))
        except StoreBusyError:
            if (url := options.running_at(settings)) is None:
                raise
            bar.add_task("the daemon is replaying its log", total=None)
            with options.client(settings, url) as client:
                verdicts = [verification.Verdict(**each) for each in client.verify()]
    if not (settings.data / published.FILE).exists():
        verdicts.append(verification.Verdict("", 0, f"{published.FILE} is missing"))
    if wrong := [verdict for verdict in verdicts if verdict.problem]:
        for stream, _, problem, _ in wrong:
            about = f"stream {stream!r} does not agree with its log: " if stream else ""
            warn(f"error: {about}{problem}")
        if not all(verdict.stream for verdict in wrong):
            warn("note: delete a damaged file, and a daemon writes it again from the store")
        raise Exit(1)
    rows = sum(verdict.rows for verdict in verdicts)
    print(f"The log gives the stored results: {rows} rows in {len(verdicts)} streams.")
    if older := sum(verdict.older for verdict in verdicts):
        cause = "an upgrade, a rename or a removal"
        print(f"Another {older} rows from before {cause} match their checksum.")
