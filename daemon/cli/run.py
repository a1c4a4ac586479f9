"""`densecast run` and `demo`: the commands that start a daemon."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

from ...config import InputError, Settings
from ...config.access import is_loopback
from ...config.feeds import FeedSettings
from .. import logs
from . import options
from .terminal import remind_of_config


def run(
    config: options.Config = None,
    data: options.Data = None,
    host: Annotated[str | None, Option(help="Where to listen.", show_default="127.0.0.1")] = None,
    port: options.Port = None,
    allow_anonymous: Annotated[
        bool | None, Option("--allow-anonymous", help="Serve other machines without a token.")
    ] = None,
    combiners: options.Combiners = None,
    agents: options.Agents = None,
    horizons: options.Horizons = None,
    benchmarks: options.Benchmarks = None,
    watch: Annotated[
        list[Path] | None,
        Option(metavar="PATH", help="A folder or file to read as it changes. May be repeated."),
    ] = None,
    single_stream: options.SingleStream = None,
    timezone: options.Timezone = None,
    day_ahead: options.DayAhead = None,
) -> None:
    """Run the daemon until it is told to stop."""
    from ..http.server import serve

    remind_of_config(config)
    settings = options.checked_settings(
        config,
        data=data,
        host=host,
        port=port,
        allow_anonymous=allow_anonymous,
        combiners=combiners,
        agents=agents,
        benchmarks=benchmarks,
        horizons=horizons,
        timezone=timezone,
        day_ahead=day_ahead,
    )
    settings = settings.about(single_stream)
    settings = _with_feeds(settings, config.parent if config else Path(), watch or [])
    logs.configure_daemon(settings)
    if settings.allow_anonymous and not (settings.tokens or is_loopback(settings.host)):
        logs.logger.warning("anyone who can reach %s can read and post", settings.host)
    started = "densecast is at %s, with its data in %s"
    serve(settings, lambda _, url: logs.logger.info(started, url, settings.data))
    logs.logger.info("densecast has stopped")


def _with_feeds(settings: Settings, home: Path, watched: list[Path]) -> Settings:
    """Add a feed for each watched path, and resolve the config's paths from its folder `home`."""
    feeds = {name: feed.starting_from(home) for name, feed in settings.feed.items()}
    for path in watched:
        if path.parts[:1] in (("http:",), ("https:",)):
            raise InputError("--watch takes a path; give a URL as `url` under [feed.NAME]")
        feed = FeedSettings(path=path).starting_from(Path())
        feeds[str(feed.path)] = feed  # a name that keeps its place wherever the daemon is started
    return settings.model_copy(update={"feed": feeds})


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
