"""`densecast report`: write the dashboard as one HTML file."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ...config import InputError, load_settings
from . import options
from .terminal import progress_bar, warn


def report(
    data: options.Data = None,
    config: options.Config = None,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")] = Path("report.html"),
    streams: options.Streams = None,
    limit: Annotated[int, Option(min=1, help="The most streams to chart.")] = 20,
) -> None:
    """Write the dashboard's charts as one HTML file, from a backtest or a daemon's folder."""
    from ..dashboard.report import build

    if out.is_dir():
        raise InputError(f"--out is the folder {out}; name a file, such as {out / 'report.html'}")
    folder = load_settings(config, data=data).data
    with progress_bar() as bar:
        task = bar.add_task("streams", total=None)
        made = build(folder, streams, limit, lambda total: bar.update(task, total=total, advance=1))
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(made.html, "utf-8")
    print(f"The report is in {out}.")
    if made.charted < made.matched:
        warn(f"note: it charts {made.charted} of {made.matched} streams; see --streams and --limit")
