"""Where the daemon fetches events by itself."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ByteSize, Field, model_validator

from .cron import parse_cron
from .densities import Strict
from .durations import Duration
from .tables import TableSettings
from .zones import Zone

_ONLY_FOR = {
    "path": {"settle", "patience", "ignore"},
    "url": {"format", "headers", "timeout", "max_bytes"},
}


def _check_cron(expression: str) -> str:
    parse_cron(expression)
    return expression


def _check_url(url: str) -> str:
    if not url.lower().startswith(("http://", "https://", "${")):
        raise ValueError("it must start with http:// or https://; for a file, set path")
    return url


def _check_path(path: object) -> object:
    if path == "" or "://" in str(path):
        raise ValueError("it must name a file or folder; for a web address, set url")
    return path


def _check_headers(headers: object) -> object:
    """The usual error would quote a value, which may be a secret."""
    if not isinstance(headers, dict) or not all(isinstance(x, str) for x in headers.values()):
        raise ValueError("it must be a table, with each value in quotes")
    return headers


class FeedSettings(Strict):
    """A watched `path` or a polled `url`. `${NAME}` in a URL or header is from the environment."""

    path: Annotated[Path, BeforeValidator(_check_path)] | None = None
    url: Annotated[str, AfterValidator(_check_url)] | None = Field(default=None, repr=False)
    every: Duration | None = None
    cron: Annotated[str, AfterValidator(_check_cron)] | None = None
    timezone: Zone = "UTC"
    max_backoff: Duration | None = None
    stale_after: Duration = timedelta(days=100)  # long enough for quarterly data
    tables: TableSettings | None = None

    settle: Duration = timedelta(seconds=2)
    patience: Duration = timedelta(seconds=30)
    ignore: list[str] = []

    format: Literal["csv", "tsv", "json", "jsonl", "parquet", "xlsx"] | None = None
    headers: Annotated[dict[str, str], BeforeValidator(_check_headers)] = Field(
        default={}, repr=False
    )
    timeout: Duration = timedelta(minutes=1)
    max_bytes: ByteSize = Field(default=ByteSize(64 * 2**20), gt=0)

    @property
    def interval(self) -> timedelta:
        return self.every or timedelta(seconds=2 if self.path else 900)

    @property
    def longest_backoff(self) -> timedelta:
        return self.max_backoff or timedelta(seconds=10 if self.path else 3_600)

    def starting_from(self, folder: Path) -> Self:
        """These settings, with a relative path taken to start from `folder`."""
        path = self.path and (folder / self.path.expanduser()).absolute()
        return self.model_copy(update={"path": path})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError("a feed needs either a path or a url")
        if self.every and self.cron:
            raise ValueError("set every or cron, but not both")
        if "timezone" in self.model_fields_set and not self.cron:
            raise ValueError("timezone is only for a feed with a cron expression")
        other = "url" if self.path else "path"
        if misplaced := sorted(self.model_fields_set & _ONLY_FOR[other]):
            raise ValueError(f"{misplaced[0]} is only for a feed with a {other}")
        return self
