"""The errors that are raised when a store cannot be used."""

from pathlib import Path


class StoreError(RuntimeError):
    """The store cannot be used, for a reason that the message gives."""


class StoreBusyError(StoreError):
    """Another daemon holds the store."""


class PublishBlockedError(StoreError):
    """The published file cannot be replaced while a reader has it open, as on Windows."""


def is_locked_out(error: Exception) -> bool:
    """Return whether a DuckDB error means that another process holds the file."""
    return "set lock" in str(error) or "used by another process" in str(error)


def busy(folder: Path) -> StoreBusyError:
    """Return the error for a folder whose store is already open."""
    return StoreBusyError(
        f"{folder} is in use by another densecast process; stop it, or choose another --data folder"
    )
