"""Gauges of the streams' present state, read from their summaries at each scrape.

Senders choose the names of streams, variables and agents, so the series that carry them are
capped. What has no series of its own is folded into one that lacks those labels, so that the
alerts still see it.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from heapq import nsmallest
from typing import Any

import duckdb
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from ...store import Database, StoreError, queries
from ...store.results import Progress
from ..health import HEALTHS, MIN_OUTCOMES, health_of

TRACKS_PER_STREAM = 10  # on average: the streams share each gauge's allowance
MAX_AGENTS = 500

_PLACE = ("stream", "variable", "horizon")
_STATISTICS = ("mean", "sd", "q05", "q25", "q50", "q75", "q95")
_PARTS = ("step", "evidence", "predict", "news", "refit", "restore")
# By their key in a method's vitals: the name, the meaning, and which of many values is the worst.
_VITALS = {
    "ess": ("effective_sample_size", "What the particles were worth at the last step.", min),
    "diversity": ("diversity_ratio", "Share of the last refit's draws that survive.", min),
    "refit_ess": ("refit_effective_sample_size", "What the last refit's draws were worth.", min),
    "rhat": ("refit_rhat", "Split R-hat of the last refit's chains.", max),
}

ReadProgress = Callable[[], Mapping[str, Progress]]

_Summaries = Mapping[str, Mapping[str, Any]]
_Values = dict[tuple[str, ...], float]  # by labels


class StreamMetrics(Collector):
    """Collects the streams' gauges. Only the first `max_streams` get series of their own."""

    def __init__(self, database: Database, progress: ReadProgress, max_streams: int) -> None:
        self._database, self._progress = database, progress
        self._max_streams = max_streams
        self._max_tracks = TRACKS_PER_STREAM * max_streams
        self._shown: frozenset[str] = frozenset()
        self._choosing = threading.Lock()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        summaries = {name: each.summary for name, each in self._progress().items()}
        with self._choosing:  # a stream keeps its series for as long as the process runs
            self._shown = self._shown.intersection(summaries)
            room = self._max_streams - len(self._shown)
            self._shown |= {*nsmallest(room, summaries.keys() - self._shown)}
        yield _healths(summaries)
        yield _failing(summaries)
        yield _silent(summaries)
        yield from _remarked(summaries)
        yield from self._vitals(summaries)
        yield self._coverage(summaries)
        with suppress(StoreError, duckdb.Error):  # the others must tell of a store in trouble
            yield self._forecasts()

    def _vitals(self, summaries: _Summaries) -> Iterator[GaugeMetricFamily]:
        values: dict[str, _Values] = defaultdict(dict)
        for stream, summary in summaries.items():
            for method in summary["methods"]:
                for key, value in method["vitals"].items():
                    values[key][*_place(stream, method), method["name"]] = value
        for key, (name, meaning, worst) in _VITALS.items():
            yield _gauge(name, meaning, (*_PLACE, "method"), self._folded(values[key], worst))

    def _coverage(self, summaries: _Summaries) -> GaugeMetricFamily:
        values: _Values = {
            (*_place(stream, each), each["combiner"]): each["covered"] / each["outcomes"]
            for stream, summary in summaries.items()
            for each in summary["coverage"]
            if each["outcomes"] >= MIN_OUTCOMES
        }
        meaning = "Share of the newest outcomes that fell in the central 90% interval."
        return _gauge("coverage_ratio", meaning, (*_PLACE, "combiner"), self._folded(values, min))

    def _forecasts(self) -> GaugeMetricFamily:
        rows = queries.latest_summaries(self._database, list(self._shown), self._max_tracks)
        values: _Values = {
            (*_place(row["stream"], row), row["combiner"], statistic): row[statistic]
            for row in rows
            for statistic in _STATISTICS
            if row[statistic] is not None
        }
        labels = (*_PLACE, "combiner", "statistic")
        return _gauge("forecast", "The latest forecasts.", labels, values)

    def _folded(self, values: _Values, worst: Any) -> _Values:
        """Keep the shown streams' values, and merge the rest into each method's `worst` value."""
        own = sorted(labels for labels in values if labels[0] in self._shown)[: self._max_tracks]
        folded = {labels: values.pop(labels) for labels in own}
        for labels, value in values.items():
            rest = "", "", "", labels[-1]
            folded[rest] = worst(value, folded.get(rest, value))
        return folded


def _healths(summaries: _Summaries) -> GaugeMetricFamily:
    counts = Counter(map(health_of, summaries.values()))
    values: _Values = {(health,): counts[health] for health in HEALTHS}
    return _gauge("streams", "Streams in the store.", ("health",), values)


def _failing(summaries: _Summaries) -> GaugeMetricFamily:
    names = set[str]()
    counts = Counter[tuple[str, str]]()
    for methods in (summary["methods"] for summary in summaries.values()):
        names.update(each["name"] for each in methods)
        if failing := {(each["name"], part) for each in methods for part in each["errors"]}:
            counts.update(failing)
    values: _Values = {(name, part): counts[name, part] for name in names for part in _PARTS}
    meaning = "Streams on which a method's last try at some work failed."
    return _gauge("failing_streams", meaning, ("method", "part"), values)


def _remarked(summaries: _Summaries) -> Iterator[GaugeMetricFamily]:
    """Yield the counts of streams with stray events, and with notes on their predictors."""
    for name, key, meaning in (
        ("stray_streams", "strays", "Streams that hold a stray event."),
        (
            "noted_streams",
            "notes",
            "Streams whose built-in agents have a note on their predictors.",
        ),
    ):
        yield _gauge(name, meaning, (), {(): sum(bool(s.get(key)) for s in summaries.values())})


def _silent(summaries: _Summaries) -> GaugeMetricFamily:
    agents, counts = set[str](), Counter[str]()
    for summary in summaries.values():
        agents.update(summary["agents"], summary["benchmarks"])
        counts.update(summary["silent"])
    values: _Values = {(name,): counts.pop(name, 0) for name in nsmallest(MAX_AGENTS, agents)}
    if len(agents) > MAX_AGENTS:
        values[("",)] = counts.total()
    meaning = "Streams on which an agent has missed the last two periods or more."
    return _gauge("silent_streams", meaning, ("agent",), values)


def _place(stream: str, track: Mapping[str, Any]) -> tuple[str, str, str]:
    """Return the stream, variable and horizon labels.

    A joint method has an empty variable, and a built-in agent an empty horizon.
    """
    horizon = track["horizon"]
    return stream, track["variable"] or "", "" if horizon is None else str(horizon)


def _gauge(name: str, meaning: str, labels: tuple[str, ...], values: _Values) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"densecast_{name}", meaning, labels=labels)
    for key, value in values.items():
        family.add_metric(key, value)
    return family
