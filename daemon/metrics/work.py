"""Counts and timings of the daemon's work, and the registry that holds every metric."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from ...config import InputError
from ...store import Database
from ...store.database import FILE
from ...store.entries import EVENT_KINDS, Entry
from ..engine.engine import Engine, Played
from ..engine.methods.issue import STALE_NOTE
from ..engine.queue import Backlog
from ..engine.state.track import Note
from ..health import PARTS, Trouble
from ..ingest.requests import Receipt
from .streams import ReadProgress, StreamMetrics

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_STALE = STALE_NOTE.partition("{")[0]
_LONGEST_REASON = 200  # characters


class Metrics(Collector):
    """The daemon's counters and timers, and a collector of its lag, memory and disk gauges."""

    def __init__(
        self,
        database: Database,
        engine: Engine,
        backlog: Backlog,
        max_streams: int,
        progress: ReadProgress | None = None,
    ) -> None:
        """Register every metric. `progress` gives the streams' summaries, if not the engine's."""
        self._database, self._engine, self._backlog = database, engine, backlog
        self.registry = CollectorRegistry()
        counter = partial(Counter, namespace="densecast", registry=self.registry)
        timer = partial(Histogram, namespace="densecast", registry=self.registry, buckets=_SECONDS)
        self.events = counter("events", "Events accepted into the log.", ["type"])
        self.duplicates = counter("duplicate_events", "Events ignored as repeats.")
        self.refusals = counter("refusals", "Requests refused.", ["reason"])
        self.late = counter("late_forecasts", "Forecasts that came after their outcome.")
        self.issued = counter("forecasts_issued", "Versions issued.", ["combiner", "cause"])
        self.stale = counter("stale_panels", "Panels combined with a stale forecast among them.")
        self.refits = counter("refits", "Refits, by how they ended.", ["method", "status"])
        self.failures = counter("failures", "Work that failed.", ["part", "method"])
        self.step_seconds = timer("step_seconds", "Time taken by a filter step.", ["method"])
        self.refit_seconds = timer("refit_seconds", "Time taken by a refit.", ["method"])
        self.publish_seconds = timer("publish_seconds", "Time taken to write forecasts.duckdb.")
        self._timers: dict[tuple[Histogram, str], Histogram] = {}  # by method, as `labels` is slow
        # A series that starts at 0 lets Prometheus see its first rise.
        self._events_of = {kind: self.events.labels(kind) for kind in EVENT_KINDS}
        for reason in ("invalid", "too_large", "unauthorized", "forbidden", "busy", "unavailable"):
            self.refusals.labels(reason)
        for part in ("log", "results", "checkpoint", "publish", "reopen", "stream"):
            self.failures.labels(part, "")
        build = Gauge("densecast_build_info", "The release.", ["version"], registry=self.registry)
        build.labels(version("densecast")).set(1)
        ProcessCollector("densecast", registry=self.registry)
        self.registry.register(self)
        self.registry.register(
            StreamMetrics(database, progress or engine.progress.copy, max_streams)
        )

    def count_admitted(self, answers: Iterable[Receipt | InputError], entries: list[Entry]) -> None:
        """Count the events that were logged, and the duplicates that were not."""
        for kind in {each.kind for each in entries} & self._events_of.keys():
            self._events_of[kind].inc(sum([each.events for each in entries if each.kind == kind]))
        if count := sum([each.duplicates for each in answers if isinstance(each, Receipt)]):
            self.duplicates.inc(count)

    def count_applied(self, played: Played) -> None:
        """Count the versions, refits and failures from one turn of the engine."""
        if played.error:
            self.failures.labels("stream", "").inc(len(played.output.streams))
        if played.output.late:
            self.late.inc(played.output.late)
        for labels, count in played.output.issued().items():
            self.issued.labels(*labels).inc(count)
        for _, note in played.output.notes:
            self._count_note(note.track.name, note)

    def _count_note(self, method: str, note: Note) -> None:
        if note.kind == "refit":
            for status in ("ok", "dropped", "failed"):
                self.refits.labels(method, status).inc(status == note.status)
        if note.message and note.message.startswith(_STALE):
            self.stale.inc()
        if note.status == "failed":
            self.failures.labels(note.kind, method).inc()
        if note.seconds is not None:
            timer = self.refit_seconds if note.kind == "refit" else self.step_seconds
            if (timer, method) not in self._timers:
                self._timers[timer, method] = timer.labels(method)
            self._timers[timer, method].observe(note.seconds)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for name, meaning, value in self._readings():
            yield GaugeMetricFamily(f"densecast_{name}", meaning, value)

    def _readings(self) -> Iterator[tuple[str, str, float]]:
        behind, seconds = self._backlog.lag()
        yield "lag_seconds", "How long the oldest entry still to be applied has waited.", seconds
        yield "lagging_streams", "Streams with entries still to be applied.", behind
        yield "backlog_events", "Events that wait to be applied.", self._backlog.depth
        yield "loaded_streams", "Streams in memory.", self._engine.loaded
        folder = self._database.folder
        with suppress(OSError):  # a disk in trouble must not take the other metrics with it
            yield "store_size_bytes", f"The size of {FILE}.", (folder / FILE).stat().st_size
            yield "disk_free_bytes", "Free on the store's disk.", shutil.disk_usage(folder).free


class TroubleMetrics(Collector):
    """Collects how long each part has been in trouble, with a `reason` that alerts can quote."""

    def __init__(self, troubles: Callable[[], Mapping[str, Trouble]]) -> None:
        self._troubles = troubles

    def collect(self) -> Iterator[GaugeMetricFamily]:
        meaning = "How long a part of the daemon has been failing or overdue, or else 0."
        family = GaugeMetricFamily("densecast_trouble_seconds", meaning, labels=["part", "reason"])
        troubles = self._troubles()
        for part in PARTS:
            _, reason, seconds = troubles.get(part) or Trouble(part, "", 0)
            family.add_metric([part, reason[:_LONGEST_REASON]], seconds)
        yield family
