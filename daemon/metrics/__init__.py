"""What `/metrics` shows."""

from .work import Metrics

__all__ = ["Metrics"]
