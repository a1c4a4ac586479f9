"""DuckDB: the event log, checkpoints, results, and the file that users query."""

from .database import Database, StoreBusyError, StoreError

__all__ = ["Database", "StoreBusyError", "StoreError"]
