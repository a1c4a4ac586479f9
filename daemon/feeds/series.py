"""Following a named series: turning its service's answers into observations of one stream."""

import json
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

from ...config import Problem
from ...config.feeds import FeedSettings
from ...config.times import spell_time
from ..engine.state.period import fingerprint
from .address import WebAddress
from .data_services import FRED_HISTORY, NO_FRED_HISTORY, read_answer
from .health import FeedError
from .http_client import Download
from .intake import Arrival, Intake
from .measures import measured
from .polling import ITEM, Poller

_NO_VINTAGES = (
    "the service gives no past vintages, so the first load holds today's values, as if each had "
    "been known at its period's end; later ones are dated when they are found"
)


class SeriesPoller(Poller):
    """The source of a feed with a series' name.

    It asks for all vintages if the service has them.
    """

    def __init__(
        self,
        address: WebAddress,
        settings: FeedSettings,
        intake: Intake,
        stopping: threading.Event,
        stream: str,
    ) -> None:
        super().__init__(address, settings, intake, stopping, stream)
        self._subject = f"the {settings.measure} of {settings.series}"
        self._request = fingerprint(address.template, self._subject)
        self._has_vintages = True

    def check(self) -> None:
        place = self._intake.places.get(ITEM)
        earlier = place.version[3:] if place and place.loaded else []
        if earlier not in ([], [self._subject]) and self._intake.has_stream(self._stream):
            raise FeedError(
                f"the stream holds {earlier[0]}, which {self._subject} would revise; "
                "give the feed another name, or delete the stream"
            )
        try:
            super().check()
        except FeedError as error:
            if not (self._has_vintages and NO_FRED_HISTORY.search(str(error))):
                raise
            for parameter in FRED_HISTORY:
                self._url = self._url.copy_remove_param(parameter)
            self._has_vintages = False
            super().check()

    def _take(self, answer: Download) -> None:
        if self._settings.kind != "fred":  # whose JSON shows by itself that it is whole
            self._confirm_whole(answer)
        releases = read_answer(self._settings.kind, answer.body, self._has_vintages)
        values, lost = measured(releases, self._settings.measure)
        if not values:
            raise FeedError(f"the answer gives no value for {self._subject}")
        notes = []
        if any(each.time is None for each in values):
            notes.append(Problem(_NO_VINTAGES, kind="no_vintages"))
        if lost:
            why = "the level to compare with is missing, or a level is not above 0"
            notes.append(Problem(f"{lost} observations are left out, as {why}", kind="undefined"))
        about = {"type": "observation", "stream": self._stream}
        text = "\n".join(
            json.dumps(
                about | {"period": period, "value": value, "as_of": time and spell_time(time)}
            )
            for period, time, value in values
        )
        version = [*self._version(answer), self._subject]
        arrival = Arrival(ITEM, version, fingerprint(text), notes=notes, dates_news=True)
        with TemporaryDirectory(prefix="densecast-feed-") as scratch:
            path = Path(scratch, "series.jsonl")
            path.write_text(text)
            self._intake.take({path: arrival})
