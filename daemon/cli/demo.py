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
    pace: Annotated[float, Option(min=0, help="Seconds for each quarter.")] = 2.0,
    browser: Annotated[bool, Option(help="Open the live chart, if there is a desktop.")] = True,
) -> None:
    """Run the daemon, and replay US economic data through it."""
    from ..demo import METHODS, run_demo

    with TemporaryDirectory(prefix="densecast-demo-") as scratch:
        settings = options.checked_settings(None, data=data or scratch, port=port, **METHODS)
        run_demo(settings, pace, browser)
