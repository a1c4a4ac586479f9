"""The flags that several commands share, and the settings and client that they lead to."""

from pathlib import Path
from typing import Annotated

from pydantic import SecretStr
from typer import Argument, Option

from ...config import Settings, load_settings
from ..client import ADDRESS_FILE, Client, address

Paths = Annotated[
    list[Path], Argument(metavar="PATH...", help="Files or folders of forecasts and observations.")
]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML file of settings.")]
Data = Annotated[
    Path | None, Option(metavar="DIR", help="The store's folder.", show_default="densecast-data")
]
Port = Annotated[int | None, Option(help="0 picks a free one.", show_default="8750")]
Url = Annotated[str | None, Option(help="The daemon's address.", envvar="DENSECAST_URL")]
Authority = Annotated[
    Path | None, Option(metavar="FILE", help="The PEM certificate of an authority to trust.")
]
Combiners = Annotated[
    str | None,
    Option(metavar="A,B", help="Combiners to publish.", show_default="auto,bps,equal_pool"),
]
Agents = Annotated[str | None, Option(metavar="A,B", help="Built-in agents to add to each stream.")]
Horizons = Annotated[
    str | None, Option(metavar="A,B", help="That built-in agents forecast.", show_default="1")
]
Streams = Annotated[
    str | None, Option(metavar="PATTERN", help="Only the streams that match, such as 'us/*'.")
]
SingleStream = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The files are all about this stream: one column of numbers is its outcomes, "
        "and several are its agents.",
    ),
]
Timezone = Annotated[
    str | None,
    Option(metavar="ZONE", help="Of times that state none, and of days.", show_default="UTC"),
]
DayAhead = Annotated[
    str | None,
    Option(metavar="HH:MM", help="Forecasts without a time were issued then, on the day before."),
]
Benchmarks = Annotated[str | None, Option(metavar="A,B", help="Agents to score but not combine.")]


def checked_settings(config: Path | None, **flags: object) -> Settings:
    """Load the settings, and check their methods' options too. This imports the mathematics."""
    from ..engine.methods.plan import check_methods

    settings = load_settings(config, None, **flags)
    check_methods(settings, config)
    return settings


def client(settings: Settings, url: str | None = None, lesser: SecretStr | None = None) -> Client:
    """Return a client for `url`, or else for the daemon that these settings would start.

    `lesser` is a token that will do if the settings lack the one that may do everything.
    """
    url = url or address(settings.host, settings.port, tls=bool(settings.tls_cert))
    token = settings.token or lesser
    return Client(url, token.get_secret_value() if token else None, ca=settings.tls_ca)


def running_at(settings: Settings) -> str | None:
    """Return the URL that a daemon left in the data folder, if any. A killed one leaves it too."""
    path = settings.data / ADDRESS_FILE
    return path.read_text().strip() if path.is_file() else None
