"""The Prometheus metrics: `work` measures the daemon itself, and `streams` each stream's state."""

from .work import Metrics, TroubleMetrics

__all__ = ["Metrics", "TroubleMetrics"]
