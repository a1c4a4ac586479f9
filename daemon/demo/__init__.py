"""The demo: a nowcast of US GDP growth that moves through 2008-2010, as each release comes in."""

import os
import shlex
import sys
import threading
import time
import webbrowser
from datetime import date, timedelta
from itertools import groupby

from ...config import InputError, Settings
from ...store import Database, log
from ..client import Client, DaemonError
from ..http.server import serve
from .releases import GDP, DataRelease, releases

METHODS = {
    "stream": {GDP: {"agents": ["dfm", "bridge", "dlm"], "predictors": ["*"], "horizons": [0, 2]}}
}

_FIRST_KNOWN, _FIRST_LIVE = date(2003, 1, 1), date(2008, 1, 1)
_CHART = f"/#stream={GDP}"
_DAYS_IN_A_QUARTER = 91

_WELCOME = """\
densecast is at {url}. Ctrl-C stops it.

The live chart: {url}{chart}

In another terminal, try:

  densecast explain --data {data} demo/gdp
  curl {url}/v1/forecasts/open
  curl -N {url}/v1/forecasts/live
  curl {url}/metrics
  densecast query --data {data} "SELECT name, avg(crps) FROM scores GROUP BY ALL"

Learning from 1993-2007. The first run also compiles, which takes about a minute.
"""


def run_demo(settings: Settings, pace: float, browse: bool) -> None:
    """Run a daemon, and feed it the demo's releases until it is stopped.

    Each quarter takes `pace` seconds. `browse` opens the chart if there is a desktop.
    """
    with Database(settings.data) as store:
        if any(not stream.startswith("demo/") for stream in log.setups(store)):
            raise InputError(f"{settings.data} holds other streams; give the demo its own folder")

    def start(_: object, url: str) -> None:
        data = shlex.quote(str(settings.data))
        print(_WELCOME.format(url=url, chart=_CHART, data=data), flush=True)
        token = settings.token.get_secret_value() if settings.token else None
        threading.Thread(target=_replay, args=(url, token, pace, browse), daemon=True).start()

    serve(settings, start)


def _replay(url: str, token: str | None, pace: float, browse: bool) -> None:
    """Send the past as history, and then each day's releases live, printing what they did."""
    # The first ten years come at once, since a nowcast needs a past.
    dated = [each._replace(day=max(each.day, _FIRST_KNOWN)) for each in releases()]
    try:
        with Client(url, token) as client:
            past = [each.event() for each in dated if each.day < _FIRST_LIVE]
            client.send(past, history=True, wait=True)
            if browse and _has_desktop():  # opening may wait until the browser is closed
                threading.Thread(target=webbrowser.open, args=[url + _CHART], daemon=True).start()
            before = _FIRST_LIVE - timedelta(days=1)
            for day, group in groupby(dated[len(past) :], lambda each: each.day):
                news = [*group]
                if client.send([each.event() for each in news], wait=True)["accepted"]:
                    print(_report(client, news, before), flush=True)
                    time.sleep(pace * (day - before).days / _DAYS_IN_A_QUARTER)
                before = day
        print(f"\nThe data end here. The chart is still at {url}{_CHART}", flush=True)
    except DaemonError as error:
        print(f"\nThe replay has stopped: {error}", flush=True)


def _has_desktop() -> bool:
    """Return whether a browser can open. Without a desktop, a text one would take the terminal."""
    windows = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.stdout.isatty() and (sys.platform in ("darwin", "win32") or bool(windows))


def _report(client: Client, news: list[DataRelease], before: date) -> str:
    """Return a day's line of output: the nowcast, and the release that moved it most."""
    day = news[0].day
    first = news[0]
    nowcast = min(client.open(GDP, "auto"), key=lambda row: row["period"])
    line = "{period} growth: {mean:4.1f}% (90%: {q05:4.1f} to {q95:4.1f})".format(**nowcast)
    if first.stream == GDP:
        return f"{day}  {line}  GDP grew by {first.value:.1f}% in {first.period}"
    [move] = client.explain(GDP, nowcast["period"], since=before, combiner="auto")
    part = next((each for each in move["parts"] if each["kind"] == "release"), None)
    reason = (
        "; {source} was {actual:g}, where {expected:.3g} was expected".format(**part)
        if part
        else ""
    )
    return f"{day}  {line}  {move['change']:+.2f}{reason.replace('demo/', '')}"
