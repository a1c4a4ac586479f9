"""`densecast run`"""

from typing import Annotated

from typer import Option

from . import options
from .terminal import warn


def run(
    config: options.Config = None,
    data: options.Data = None,
    host: Annotated[str | None, Option(help="Where to listen.", show_default="127.0.0.1")] = None,
    port: options.Port = None,
    combiners: options.Combiners = None,
    agents: options.Agents = None,
    benchmarks: options.Benchmarks = None,
) -> None:
    """Run the daemon until it is told to stop."""
    from ..http.server import serve

    methods = {"combiners": combiners, "agents": agents, "benchmarks": benchmarks}
    settings = options.checked_settings(config, data=data, host=host, port=port, **methods)
    if settings.host not in ("127.0.0.1", "::1", "localhost") and not settings.token:
        warn(f"warning: anyone who can reach {settings.host} can post; set DENSECAST_TOKEN")
    serve(settings, lambda _, url: warn(f"densecast is at {url}, with its data in {settings.data}"))
