"""A stream's health, for `/v1/streams` and `status`."""

from collections.abc import Mapping
from typing import Any

from ..store.results import Progress

HEALTHS = ("ok", "degraded", "failed")


def health_of(summary: Mapping[str, Any]) -> str:
    """A stream is `failed` if it is stuck, and `degraded` if one of its methods last failed."""
    troubled = any(method["errors"] for method in summary["methods"])
    return "failed" if summary["error"] else "degraded" if troubled else "ok"


def with_health(progress: Mapping[str, Progress]) -> list[dict[str, Any]]:
    return [
        {"stream": name, "health": health_of(summary), "seq": applied, **summary}
        for name, (applied, summary) in sorted(progress.items())
    ]
