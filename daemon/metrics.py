"""What `/metrics` shows. At most `max_streams` streams get series of their own."""

from collections.abc import Iterable, Iterator
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from ..config import InputError
from ..store import Database, queries
from ..store.log import EVENT_KINDS, Entry
from .backlog import Backlog
from .engine.admission import Receipt
from .engine.engine import Advance, Engine
from .engine.state import TrackName
from .engine.tracks import Note

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_TRACK = ("stream", "variable", "horizon", "combiner")
_STATISTICS = ("mean", "sd", "q05", "q25", "q50", "q75", "q95")


class Metrics(Collector):
    def __init__(
        self, database: Database, engine: Engine, backlog: Backlog, max_streams: int
    ) -> None:
        self._database, self._engine, self._backlog = database, engine, backlog
        self._max_streams = max_streams
        self._shown = set(sorted(engine.progress)[:max_streams])
        self.registry = CollectorRegistry()
        counter = partial(Counter, namespace="densecast", registry=self.registry)
        gauge = partial(Gauge, namespace="densecast", registry=self.registry)
        timer = partial(Histogram, namespace="densecast", registry=self.registry, buckets=_SECONDS)
        self.events = counter("events", "Events accepted into the log.", ["type"])
        self.duplicates = counter("duplicate_events", "Events ignored as repeats.")
        self.refusals = counter("refusals", "Requests refused.", ["reason"])
        self.late = counter("late_forecasts", "Forecasts that came after their outcome.")
        self.issued = counter("forecasts_issued", "Versions issued.", ["combiner", "cause"])
        self.refits = counter("refits", "Refits, by how they ended.", ["method", "status"])
        self.failures = counter("failures", "Work that failed.", ["part", "method"])
        self.step_seconds = timer("step_seconds", "Time taken by a filter step.", ["method"])
        self.refit_seconds = timer("refit_seconds", "Time taken by a refit.", ["method"])
        self.publish_seconds = timer("publish_seconds", "Time taken to write forecasts.duckdb.")
        self.ess = gauge("effective_sample_size", "Particles' worth at the last step.", _TRACK)
        self.diversity = gauge("diversity_ratio", "Share of a refit's draws that survive.", _TRACK)
        self.refit_ess = gauge(
            "refit_effective_sample_size", "The last refit's draws' worth.", _TRACK
        )
        self.rhat = gauge("refit_rhat", "Split R-hat of the last refit's chains.", _TRACK)
        # A series that starts at 0 lets Prometheus see its first rise.
        for kind in EVENT_KINDS:
            self.events.labels(kind)
        for reason in ("invalid", "too_large", "unauthorized", "unavailable"):
            self.refusals.labels(reason)
        for part in ("log", "results", "checkpoint", "publish", "stream"):
            self.failures.labels(part, "")
        ProcessCollector("densecast", registry=self.registry)
        self.registry.register(self)

    def count_admitted(self, answers: Iterable[Receipt | InputError], entries: list[Entry]) -> None:
        for kind in EVENT_KINDS:
            self.events.labels(kind).inc(sum(entry.kind == kind for entry in entries))
        self.duplicates.inc(sum(each.duplicates for each in answers if isinstance(each, Receipt)))

    def count_applied(self, advances: Iterable[Advance]) -> None:
        for stream, output, error in advances:
            if len(self._shown) < self._max_streams:
                self._shown.add(stream)
            self.failures.labels("stream", "").inc(bool(error))
            for table, row in output.rows:
                if table == "forecasts":
                    self.issued.labels(row["combiner"], row["cause"]).inc()
                elif table == "agent_forecasts" and row.get("late"):
                    self.late.inc()
            for track, note in output.notes:
                self._count_note(stream, track, note)

    def _count_note(self, stream: str, track: TrackName, note: Note) -> None:
        if note.kind == "refit":
            self.refits.labels(track.name, note.status).inc()
        if note.status == "failed":
            self.failures.labels(note.kind, track.name).inc()
        if note.seconds is not None:
            timer = self.refit_seconds if note.kind == "refit" else self.step_seconds
            timer.labels(track.name).observe(note.seconds)
        ess = self.refit_ess if note.kind == "refit" else self.ess
        values = note.info.ess, note.info.diversity, note.info.rhat
        for gauge, value in zip((ess, self.diversity, self.rhat), values, strict=True):
            if value is not None and stream in self._shown:
                gauge.labels(stream, track.variable or "", track.horizon, track.name).set(value)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        behind, seconds = self._backlog.lag()
        for name, meaning, value in (
            ("lag_seconds", "How long the oldest entry still to be applied has waited.", seconds),
            ("lagging_streams", "Streams with entries still to be applied.", behind),
            ("streams", "Streams in the store.", len(self._engine.progress)),
            ("loaded_streams", "Streams in memory.", self._engine.loaded),
        ):
            yield GaugeMetricFamily(f"densecast_{name}", meaning, value)
        latest = GaugeMetricFamily(
            "densecast_forecast", "The latest forecasts.", labels=[*_TRACK, "statistic"]
        )
        for row in queries.latest(self._database):
            for statistic in _STATISTICS if row["stream"] in self._shown else ():
                if row[statistic] is not None:
                    latest.add_metric(
                        [*(str(row[key]) for key in _TRACK), statistic], row[statistic]
                    )
        yield latest
