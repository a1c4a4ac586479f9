"""A stream's health, for `/v1/streams` and `status`."""

from collections.abc import Mapping
from typing import Any

from ..store.results import Progress


def with_health(progress: Mapping[str, Progress]) -> list[dict[str, Any]]:
    """A stream is `failed` if it is stuck, and `degraded` if one of its methods last failed."""
    streams = []
    for name, (applied, summary) in sorted(progress.items()):
        troubled = any(method["errors"] for method in summary["methods"])
        health = "failed" if summary["error"] else "degraded" if troubled else "ok"
        streams.append({"stream": name, "health": health, "seq": applied, **summary})
    return streams
