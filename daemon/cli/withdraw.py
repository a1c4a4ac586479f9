"""`densecast withdraw`"""

from typing import Annotated

from typer import Argument, Option

from ...config import load_settings
from . import options

_Text = str | None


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
