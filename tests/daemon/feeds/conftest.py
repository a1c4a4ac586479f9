"""A real service, with a feed whose checks the test makes."""

import threading

import pytest

from densecast.config import load_settings
from densecast.config.feeds import FeedSettings
from densecast.daemon.feeds.feed import Feed
from densecast.daemon.service.service import Service

AT_ONCE = 1e-6  # seconds


class Bench:
    def __init__(self, folder):
        self.folder, self.service = folder, None
        folder.mkdir()

    def start(self, settings=None, **feed):
        """Start, or start again on the same store, which lies in the watched folder."""
        self.stop()
        given = {"data": self.folder / "store", "combiners": "equal_pool"} | (settings or {})
        self.service = Service(load_settings(None, {}, **given)).__enter__()
        if not feed.keys() & {"url", "service"}:
            feed = {"path": self.folder, "settle": AT_ONCE} | feed
        self.stopping = threading.Event()
        self.feed = Feed("f", FeedSettings(**feed), self.service, self.stopping)
        return self

    def stop(self):
        if self.service:
            self.service.__exit__()
            self.service = None

    def check(self, times=1):
        for _ in range(times):
            self.feed.check()
        return self.feed.health()

    def settle(self):
        """One check sees a change, and the next that it has ended."""
        return self.check(2)

    def write(self, name, *rows, end="\n"):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(["stream,period,value", *rows]) + end)
        return path

    def logged(self, what="content::JSON::DOUBLE[]"):
        sql = f"SELECT {what} FROM raw.log WHERE kind IN ('forecast', 'observation') ORDER BY seq"
        self.service.database.settle()
        return [row[0] for row in self.service.database.execute(sql)]

    def values(self):
        return [value for [value] in self.logged()]


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path / "in")
    yield made
    made.stop()
