"""The demo: three built-in agents forecast three US series, as each quarter comes in.

`us-macro.csv` is in the public domain. It derives from the Bureau of Economic Analysis's and the
Bureau of Labor Statistics' figures, as FRED gave them in December 2009 and statsmodels ships them.
"""

import os
import shlex
import sys
import threading
import time
import webbrowser
from importlib.resources import as_file, files
from itertools import groupby

from ...config import Event, InputError, Settings
from ...config.calendars import Calendar
from ...config.periods import parse_period
from ...config.times import DAY, parse_time, to_datetime
from ...store import Database, log
from ..client import Client, DaemonError
from ..http.server import serve
from ..readers import read_paths

METHODS = {
    "agents": "random_walk,dlm,mean",
    "combiners": "auto,bps,vecm_ms,equal_pool",
    "horizons": [1, 2, 3, 4],
}

_FIRST, _FIRST_LIVE = "1990Q1", "1998Q1"
_SHOWN = "demo/unemployment"
_CHART = f"/#stream={_SHOWN}"
_RELEASE_LAG = 30 * DAY

_WELCOME = """\
densecast is at {url}. Ctrl-C stops it.

The live chart: {url}{chart}

In another terminal, try:

  curl {url}/v1/forecasts/latest
  curl -N {url}/v1/forecasts/live
  curl {url}/metrics
  densecast query --data {data} "SELECT name, avg(crps) FROM scores GROUP BY ALL"

Learning from 1990-1997. The first run also compiles, which takes about a minute.
"""


def run_demo(settings: Settings, pace: float, browse: bool) -> None:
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
    with as_file(files(__package__) / "us-macro.csv") as path:
        events = sorted(map(_released, read_paths([path]).events), key=lambda e: str(e.period))
    try:
        with Client(url, token) as client:
            past = [event for event in events if _FIRST <= str(event.period) < _FIRST_LIVE]
            client.send(past, history=True, wait=True)
            if browse and _has_desktop():  # opening may wait until the browser is closed
                threading.Thread(target=webbrowser.open, args=[url + _CHART], daemon=True).start()
            for period, group in groupby(events, lambda event: str(event.period)):
                quarter = list(group)
                if period >= _FIRST_LIVE and client.send(quarter, wait=True)["accepted"]:
                    _show(client, next(each for each in quarter if each.stream == _SHOWN))
                    time.sleep(pace)
        print(f"\nThe data end here. The chart is still at {url}{_CHART}", flush=True)
    except DaemonError as error:
        print(f"\nThe replay has stopped: {error}", flush=True)


def _has_desktop() -> bool:
    """Without one, a text browser would take over the terminal."""
    windows = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.stdout.isatty() and (sys.platform in ("darwin", "win32") or bool(windows))


def _released(event: Event) -> Event:
    unit, ordinal = parse_period(event.period)
    as_of = parse_time(to_datetime(Calendar(unit).end(ordinal) + _RELEASE_LAG))
    return event.model_copy(update={"as_of": as_of, "stream": f"demo/{event.stream}"})


def _show(client: Client, observation: Event) -> None:
    line = "{0.period}: unemployment was {0.value:.1f}%. "
    line += "For {period}, auto says {q50:.1f}% (90%: {q05:.1f} to {q95:.1f})."
    for row in client.latest(_SHOWN, "auto"):
        if row["horizon"] == 1:
            print(line.format(observation, **row), flush=True)
