"""`densecast verify`"""

from typer import Exit

from ...config import InputError, load_settings
from ...store import Database, StoreBusyError, database
from ...store.publishing import published
from ...store.schema.migrations import FORMAT_VERSION
from . import options
from .terminal import progress_bar, warn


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
