"""Reporting the Dask cluster's health as if it were a feed, so that `status` and alerts show it."""

import math
import threading
from typing import Any

from ..feeds.health import CheckTimes, HealthTracker
from .service import Service

_PACE = 0.5  # seconds


class ClusterHealth:
    """A pseudo-feed that fails while the cluster has no scheduler or no workers."""

    name = "dask:refits"
    stale_after = math.inf  # it adds no events

    def __init__(self, service: Service) -> None:
        self._service = service
        self.tracker = HealthTracker(self.name, CheckTimes())

    def run(self, stopping: threading.Event) -> None:
        while not stopping.wait(_PACE):
            if problem := self._service.workers.problem():
                self.tracker.fail(problem)
            else:
                self.tracker.succeed()

    def health(self) -> dict[str, Any]:
        return self.tracker.health("dask", str(self._service.settings.dask), 0)


def links(service: Service) -> list[ClusterHealth]:
    """Return the cluster's pseudo-feed, if the daemon uses Dask."""
    return [ClusterHealth(service)] if service.settings.dask else []
