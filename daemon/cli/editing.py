"""`densecast withdraw`, `rename` and `delete`: the commands that correct a daemon's data."""

from typing import Annotated

from typer import Argument, Option, confirm

from ...config import load_settings
from . import options

_Text = str | None
_Stream = Annotated[str, Argument(help="The stream's name.")]


def withdraw(
    stream: Annotated[str, Argument(help="The stream's name.")],
    period: Annotated[str, Argument(help="The period that the wrong event is about.")],
    agent: Annotated[_Text, Option(help="Whose forecasts. Without it, the observations.")] = None,
    horizon: Annotated[int | None, Option(help="Only the forecasts at this horizon.")] = None,
    variable: Annotated[_Text, Option(help="Only this variable.")] = None,
    issued_at: Annotated[_Text, Option(help="Only the forecast of this time.")] = None,
    as_of: Annotated[_Text, Option(help="Only the vintage of this time.")] = None,
    reason: Annotated[_Text, Option(help="Kept in the withdrawals view.")] = None,
    url: options.Url = None,
    config: options.Config = None,
    tls_ca: options.Authority = None,
) -> None:
    """Take back a wrong forecast or observation from a running daemon. What was issued stays."""
    event: dict[str, object] = {"type": "withdrawal", "stream": stream, "period": period}
    event |= {"agent": agent, "horizon": horizon, "variable": variable, "reason": reason}
    event |= {"issued_at": issued_at, "as_of": as_of}
    with options.client(load_settings(config, tls_ca=tls_ca), url) as client:
        answer = client.send(event, wait=True)
    print("Withdrawn." if answer["accepted"] else "Nothing was left to withdraw.")


def delete(
    stream: _Stream,
    yes: Annotated[bool, Option("--yes", help="Do not ask first.")] = False,
    url: options.Url = None,
    config: options.Config = None,
    tls_ca: options.Authority = None,
) -> None:
    """Remove a stream from a running daemon for good, with its events and all that was issued."""
    with options.client(load_settings(config, tls_ca=tls_ca), url) as client:
        if not yes:
            confirm(f"Delete {stream!r} and all its past from {client.url}?", abort=True)
        client.delete(stream)
    print("Deleted.")


def rename(
    stream: _Stream,
    name: Annotated[str, Argument(help="Its new name.")],
    url: options.Url = None,
    config: options.Config = None,
    tls_ca: options.Authority = None,
) -> None:
    """Give a stream of a running daemon another name. It keeps its past and its learning."""
    with options.client(load_settings(config, tls_ca=tls_ca), url) as client:
        answer = client.rename(stream, name)
    print(f"Renamed. Its group is {answer['group']!r}.")
