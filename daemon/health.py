"""The health of the daemon and of its streams, as every route, command and page reports it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..store.results import Progress

HEALTHS = ("ok", "degraded", "failed")

PARTS = {
    "log": "events cannot be stored",
    "results": "results cannot be committed",
    "checkpoint": "checkpoints cannot be written",
    "publish": "forecasts.duckdb or its history cannot be brought up to date",
    "reopen": "the store cannot be reopened",
    "backlog": "results are behind the log",
}
"""What it means that each part of the daemon is in trouble."""

MIN_OUTCOMES = 20  # before a coverage is judged
# The thresholds of the alerts in deploy/prometheus/alerts.yml.
LEAST_COVERAGE, LEAST_DIVERSITY, LEAST_DISK = 0.6, 0.01, 2**30


class Trouble(NamedTuple):
    """A part of the daemon whose work keeps failing, or is overdue."""

    part: str
    reason: str
    seconds: float  # for which it has lasted

    def __str__(self) -> str:
        return f"{PARTS[self.part]}: {self.reason}"


def faults_of(summary: Mapping[str, Any]) -> list[str]:
    """Return the reasons for which a stream is `degraded`: failed methods, strays and staleness."""
    faults = [
        f"{kind} of {method['name']} failed: {why}"
        for method in summary["methods"]
        for kind, why in method["errors"].items()
    ]
    faults += summary.get("strays", ())
    faults += filter(None, [summary.get("stale")])
    return list(dict.fromkeys(faults))


def concerns_of(summary: Mapping[str, Any]) -> list[str]:
    """Return the warnings that alerts would raise about a stream. They leave its health `ok`."""
    concerns = [f"the agent {name} has missed two periods or more" for name in summary["silent"]]
    concerns += [
        f"{each['combiner']}'s 90% intervals hold under {LEAST_COVERAGE:.0%} of recent outcomes"
        for each in summary["coverage"]
        if each["outcomes"] >= MIN_OUTCOMES and each["covered"] / each["outcomes"] < LEAST_COVERAGE
    ]
    concerns += [
        f"the particles of {method['name']} have collapsed"
        for method in summary["methods"]
        if method["vitals"].get("diversity", 1) < LEAST_DIVERSITY
    ]
    return list(dict.fromkeys(concerns))


def health_of(summary: Mapping[str, Any]) -> str:
    """Return `failed` for a stream that is stuck, `degraded` for one with a fault, or else `ok`."""
    return "failed" if summary["error"] else "degraded" if faults_of(summary) else "ok"


def with_health(progress: Mapping[str, Progress]) -> list[dict[str, Any]]:
    """Return each stream's summary with its name and health, as `/v1/streams` gives them."""
    return [
        {"stream": name, "health": health_of(summary), "seq": applied, "stale": None, **summary}
        for name, (applied, summary) in sorted(progress.items())
    ]
