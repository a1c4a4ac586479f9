"""What going back costs a live hub, with some history before it and with ten times as much.

Usage: python benchmarks/going_back.py [ROUNDS [PLACES [TEAMS]]]

Each change is made three times, a round apart, and the median of its processor time is shown.
Meanwhile a stream of another group is posted to, and its longest wait by the clock is shown.
"""

import random
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import wait
from datetime import date, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from densecast.config import load_settings, parse_events
from densecast.daemon.ingest.requests import Request
from densecast.daemon.service.service import Service

Event = dict[str, Any]

_HORIZONS = range(4)
_SCORES = {0.025: -1.96, 0.25: -0.67, 0.5: 0.0, 0.75: 0.67, 0.975: 1.96}


def _day(week: int, days: int = 0) -> str:
    return str(date(2015, 1, 3) + timedelta(weeks=week, days=days))


class Hub:
    def __init__(self, places: int, teams: int) -> None:
        self.streams = [f"flu/{place:02}" for place in range(places)]
        self.teams = [f"team{team}" for team in range(teams)]

    def files(self, week: int, teams: Iterable[str]) -> list[Event]:
        events = []
        for team in teams:
            rng = random.Random(f"{week} {team}")
            for stream, horizon in ((s, h) for s in self.streams for h in _HORIZONS):
                middle = rng.gauss(100, 5)
                values = [middle + 6 * score for score in _SCORES.values()]
                events.append(
                    {"type": "forecast", "stream": stream, "agent": team, "horizon": horizon}
                    | {"period": _day(week + horizon), "issued_at": _day(week)}
                    | {"density": {"kind": "quantiles", "levels": [*_SCORES], "values": values}}
                )
        return events

    def data(self, week: int, back: int = 1, days: int = -3) -> list[Event]:
        """What is published in a round's week, of the week that is `back` before it."""
        rng = random.Random(f"{week} {back}")
        about = {"type": "observation", "period": _day(week - back), "as_of": _day(week, days)}
        return [about | {"stream": name, "value": rng.gauss(100, 5)} for name in self.streams]

    def withdrawal(self, week: int, horizon: int) -> list[Event]:
        about = {"stream": self.streams[0], "agent": self.teams[0], "horizon": horizon}
        return [{"type": "withdrawal", "period": _day(week + horizon), **about}]


def _apply(service: Service, events: Sequence[Event], **how: bool) -> tuple[float, float]:
    """Return the processor time of some events, and the longest that another group waits."""
    request = Request(parse_events(events), **how)
    started, longest, ended = time.process_time(), 0.0, []
    service.submit(request).result()
    done = service.applied({event["stream"] for event in events})
    done.add_done_callback(lambda _: ended.append(time.process_time()))
    while not ended:
        posted = time.perf_counter()
        other = {"type": "observation", "stream": "other", "period": 1, "value": posted}
        service.submit(Request(parse_events([other]))).result()
        service.applied(["other"]).result()
        longest = max(longest, time.perf_counter() - posted)
        wait([done], timeout=0.25)
    if errors := done.result():
        raise RuntimeError(errors)
    return ended[0] - started, longest


def measure(hub: Hub, rounds: int) -> dict[str, tuple[float, float]]:
    """For each change, its seconds and the longest wait of another group."""
    found = defaultdict(list)
    with (
        TemporaryDirectory() as folder,
        Service(load_settings(None, {}, data=Path(folder), combiners="auto")) as service,
    ):
        past = [e for n in range(rounds) for e in (*hub.data(n), *hub.files(n, hub.teams))]
        _apply(service, past, history=True)
        for week in range(rounds, rounds + 3):
            fed = {
                "a round's files": hub.files(week, hub.teams),
                "its data, after them": hub.data(week),
                "a late file": hub.files(week - 7, ["slow"]),
                "a revision": hub.data(week, back=3, days=1),
            }
            for name, events in fed.items():
                found[name].append(_apply(service, events, history=True, found=True))
            found["withdrawing an open forecast"].append(_apply(service, hub.withdrawal(week, 1)))
            found["withdrawing a scored forecast"].append(
                _apply(service, hub.withdrawal(week - 2, 0))
            )
    return {
        name: (median(seconds for seconds, _ in runs), max(waited for _, waited in runs))
        for name, runs in found.items()
    }


def main(rounds: int = 12, places: int = 53, teams: int = 20) -> None:
    hub = Hub(places, teams)
    measure(Hub(2, teams), 8)  # which loads the kernels
    short, long = measure(hub, rounds), measure(hub, 10 * rounds)
    print(f"{places} places, {teams} teams, {len(_HORIZONS)} horizons, `auto`\n")
    print(f"| Work | After {rounds} rounds | After {10 * rounds} | Ratio | Another group waits |")
    print("|---|---|---|---|---|")
    for name, (before, waited) in short.items():
        after, longest = long[name]
        times = f"{before:.3f} s | {after:.3f} s | {after / before:.2f}"
        print(f"| {name} | {times} | {max(longest, waited):.3f} s |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
