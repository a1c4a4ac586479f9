"""The banner at the top of a page, which lists whatever `status` or an alert would report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ..health import concerns_of, faults_of
from .cards import counted

Summary = Mapping[str, Any]

LISTED = 100  # the rest are only counted

_NAMED = 3  # streams that share a trouble, or problems of a feed


class Notice(NamedTuple):
    """One line of the banner."""

    kind: str  # daemon, feed, stream, or note for what is no fault
    text: str
    stream: str | None = None  # to link to


def of_daemon(troubles: Iterable[object], feeds: Iterable[Summary]) -> list[Notice]:
    """Return notices of the daemon's own troubles, and those of its feeds, topics and webhooks."""
    found = [Notice("daemon", f"The daemon: {each}") for each in troubles]
    for feed in feeds:
        if feed["health"] in ("degraded", "failed"):
            found.append(Notice("feed", f"The feed {feed['feed']}: {feed_reason(feed)}"))
    return found


def feed_reason(feed: Summary) -> str | None:
    """Return a feed's error, its first few problems and what it set aside, as one line or None."""
    counts = ", ".join(f"{count:,} {reason}" for reason, count in feed["set_aside"].items())
    reasons = [feed["error"], *feed["problems"][:_NAMED], counts and f"set aside: {counts}"]
    return "; ".join(dict.fromkeys(filter(None, reasons))) or None


def of_streams(summaries: Iterable[Summary]) -> list[Notice]:
    """Return the streams' notices, gravest first. A trouble that several share is one notice."""
    streams: dict[tuple[int, str, str], list[str]] = defaultdict(list)
    for summary in summaries:
        for reason in _reasons(summary):
            streams[reason].append(summary["stream"])
    found = []
    for (_, kind, why), names in sorted(streams.items(), key=lambda item: item[0][0]):
        text = f"{', '.join(names)}: {why}"
        if len(names) > _NAMED:
            text = f"{counted(len(names), 'stream')}: {why}, as on {names[0]}"
        found.append(Notice(kind, text, names[0]))
    return found


def shown_health(summary: Summary) -> str:
    """Return a stream's health, or `warning` if it is `ok` but an alert would fire."""
    return "warning" if summary["health"] == "ok" and concerns_of(summary) else summary["health"]


def banner(entries: Sequence[Notice]) -> dict[str, Any]:
    """Return the banner's content: the count of faults, and the first notices."""
    faults = sum(each.kind != "note" for each in entries)
    listed = [each._asdict() for each in entries[:LISTED]]
    return {"count": faults, "listed": listed, "unlisted": len(entries) - len(listed)}


def _reasons(summary: Summary) -> Iterator[tuple[int, str, str]]:
    """Yield the rank (0 is gravest), kind and text of each of a stream's troubles."""
    if summary["error"]:
        yield 0, "stream", f"the stream is stuck: {summary['error']}"
    yield from ((1, "stream", fault) for fault in faults_of(summary))
    yield from ((2, "stream", concern) for concern in concerns_of(summary))
    yield from ((3, "note", note) for note in summary.get("notes", ()))
