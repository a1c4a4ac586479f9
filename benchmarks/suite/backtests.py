"""A backtest of many groups, on one core and on two."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from daemons import period_of

from densecast.config import load_settings, parse_events
from densecast.daemon import backtesting
from densecast.daemon.readers import Input

from .figures import Figure, race, ratio, seconds

GROUPS, PERIODS, AGENTS = 12, 60, 5


def measure() -> Iterator[Figure]:
    one, two, alone, together = race(
        3, partial(_backtest, threads=1), partial(_backtest, threads=2), *map(_hashing, (1, 2))
    )
    yield ratio("A backtest on one thread / on two", one, two)
    yield ratio("  work with no Python in it", alone, together)
    if find_spec("distributed"):
        yield ratio('  one thread / dask = "local"', one[-1:], [_backtest(dask="local")])


def _backtest(**settings: object) -> float:
    streams = (period_of(f"s{n}", t, AGENTS) for n in range(GROUPS) for t in range(PERIODS))
    events = parse_events(event for each in streams for event in each)
    data, chosen = Input(events, [""] * len(events), []), load_settings(None, {}, **settings)
    with TemporaryDirectory() as out:
        return seconds(lambda: backtesting.run(data, chosen, Path(out)))


def _hashing(threads: int):
    """What the machine's second core is worth."""

    def work() -> None:
        with ThreadPoolExecutor(threads) as pool:
            [*pool.map(sha256, [bytes(2**24)] * 32)]

    return partial(seconds, work)
