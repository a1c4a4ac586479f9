"""The demo: two built-in agents forecast three US series, a quarter at a time.

`us-macro.csv` is in the public domain. It derives from the Bureau of Economic Analysis's and the
Bureau of Labor Statistics' figures, as FRED gave them in December 2009 and statsmodels ships them.
"""

import shlex
import threading
import time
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

METHODS = {"agents": "random_walk,dlm", "combiners": "bps,equal_pool,median"}

_FIRST_LIVE = "1990Q1"
_SHOWN = "demo/unemployment"
_RELEASE_LAG = 30 * DAY

_WELCOME = """\
densecast is at {url}. Ctrl-C stops it. In another terminal, try:

  curl {url}/v1/forecasts/latest
  curl -N {url}/v1/forecasts/live
  curl {url}/metrics
  densecast query --data {data} "SELECT name, avg(crps) FROM scores GROUP BY ALL"

Learning from 1959-1989. The first run also compiles, which takes about half a minute.
"""


def run_demo(settings: Settings, pace: float) -> None:
    with Database(settings.data) as store:
        if any(not stream.startswith("demo/") for stream in log.setups(store)):
            raise InputError(f"{settings.data} holds other streams; give the demo its own folder")

    def start(_: object, url: str) -> None:
        print(_WELCOME.format(url=url, data=shlex.quote(str(settings.data))), flush=True)
        threading.Thread(target=_replay, args=(url, pace), daemon=True).start()

    serve(settings, start)


def _replay(url: str, pace: float) -> None:
    with as_file(files(__package__) / "us-macro.csv") as path:
        events = sorted(map(_released, read_paths([path]).events), key=lambda e: str(e.period))
    try:
        with Client(url) as client:
            client.send([e for e in events if str(e.period) < _FIRST_LIVE], history=True, wait=True)
            for period, group in groupby(events, lambda event: str(event.period)):
                quarter = list(group)
                if period >= _FIRST_LIVE and client.send(quarter, wait=True)["accepted"]:
                    _show(client, next(each for each in quarter if each.stream == _SHOWN))
                    time.sleep(pace)
        print(f"\nThe data end here. densecast is still at {url}.", flush=True)
    except DaemonError as error:
        print(f"\nThe replay has stopped: {error}", flush=True)


def _released(event: Event) -> Event:
    unit, ordinal = parse_period(event.period)
    as_of = parse_time(to_datetime(Calendar(unit).end(ordinal) + _RELEASE_LAG))
    return event.model_copy(update={"as_of": as_of, "stream": f"demo/{event.stream}"})


def _show(client: Client, observation: Event) -> None:
    line = "{0.period}: unemployment was {0.value:.1f}%. "
    line += "For {period}, bps says {q50:.1f}% (90%: {q05:.1f} to {q95:.1f})."
    for row in client.latest(_SHOWN, "bps"):
        print(line.format(observation, **row), flush=True)
