"""`densecast demo`"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

from . import options


def demo(
    data: Annotated[
        Path | None, Option(metavar="DIR", help="A folder to keep.", show_default="a temporary one")
    ] = None,
    port: options.Port = None,
    pace: Annotated[float, Option(min=0, help="Seconds for each quarter.")] = 20.0,
    browser: Annotated[bool, Option(help="Open the live chart, if there is a desktop.")] = True,
) -> None:
    """Run the daemon, and nowcast US growth as each release of 2008-2010 comes in."""
    from ..demo import METHODS, run_demo

    with TemporaryDirectory(prefix="densecast-demo-") as scratch:
        settings = options.checked_settings(None, data=data or scratch, port=port, **METHODS)
        run_demo(settings, pace, browser)
