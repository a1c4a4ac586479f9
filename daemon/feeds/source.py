"""What a watched folder and a polled URL have in common."""

from typing import Protocol


class FeedError(Exception):
    """A check failed. The source may have asked to be left alone for some seconds."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Source(Protocol):
    items: list[str]  # those that are there now
    waiting: list[str]  # those that have changed, and are not yet read

    def check(self) -> None:
        """Take in what has changed."""
