"""One account of trouble: whatever `status` or an alert would report, each with its reason."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..health import concerns_of, faults_of
from .cards import counted

Summary = Mapping[str, Any]

LISTED = 100  # the rest are only counted

_NAMED = 3  # streams that share a trouble, or problems of a feed


class Entry(NamedTuple):
    kind: str  # daemon, feed, stream, or note for what is no fault
    text: str
    stream: str | None = None  # to link to


def of_daemon(troubles: Iterable[object], feeds: Iterable[Summary]) -> list[Entry]:
    """The daemon's own troubles, and those of its feeds, topics and webhooks."""
    found = [Entry("daemon", f"The daemon: {each}") for each in troubles]
    for feed in feeds:
        if feed["health"] in ("degraded", "failed"):
            found.append(Entry("feed", f"The feed {feed['feed']}: {feed_reason(feed)}"))
    return found


def feed_reason(feed: Summary) -> str | None:
    """Its error, what is wrong with its files and events, and how much it has set aside."""
    counts = ", ".join(f"{count:,} {reason}" for reason, count in feed["set_aside"].items())
    reasons = [feed["error"], *feed["problems"][:_NAMED], counts and f"set aside: {counts}"]
    return "; ".join(dict.fromkeys(filter(None, reasons))) or None


def of_streams(summaries: Iterable[Summary]) -> list[Entry]:
    """A trouble that several streams share, such as an agent that has stopped, is one entry."""
    streams: dict[tuple[int, str, str], list[str]] = defaultdict(list)
    for summary in summaries:
        for reason in _reasons(summary):
            streams[reason].append(summary["stream"])
    found = []
    for (_, kind, why), names in sorted(streams.items(), key=lambda item: item[0][0]):
        text = f"{', '.join(names)}: {why}"
        if len(names) > _NAMED:
            text = f"{counted(len(names), 'stream')}: {why}, as on {names[0]}"
        found.append(Entry(kind, text, names[0]))
    return found


def standing(summary: Summary) -> str:
    """A stream's health, or `warning` if it works but an alert would speak of it."""
    return "warning" if summary["health"] == "ok" and concerns_of(summary) else summary["health"]


def account(entries: Sequence[Entry]) -> dict[str, Any]:
    """The part of a page that stands above all else."""
    faults = sum(each.kind != "note" for each in entries)
    listed = [each._asdict() for each in entries[:LISTED]]
    return {"count": faults, "listed": listed, "unlisted": len(entries) - len(listed)}


def _reasons(summary: Summary) -> Iterator[tuple[int, str, str]]:
    """Each with its rank, which is 0 for the gravest, and its kind."""
    if summary["error"]:
        yield 0, "stream", f"the stream is stuck: {summary['error']}"
    yield from ((1, "stream", fault) for fault in faults_of(summary))
    yield from ((2, "stream", concern) for concern in concerns_of(summary))
    yield from ((3, "note", note) for note in summary.get("notes", ()))
