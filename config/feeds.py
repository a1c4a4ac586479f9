"""Settings for the daemon's connections: feeds, webhooks and Kafka topics."""

import re
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ByteSize, Field, SecretStr, model_validator

from .cron import check_cron
from .densities import Strict
from .names import Names, distinct
from .tables import TableSettings
from .times import Duration
from .zones import Zone

Measure = Literal["level", "change", "growth", "annualised_growth", "yearly_growth", "log_growth"]

_SERVICES = "fred", "ecb", "eurostat", "sdmx"
_REQUESTS = {"headers", "timeout", "max_bytes"}
_OPTIONS = {  # those that not every kind of feed takes
    "path": {"tables", "settle", "patience", "ignore"},
    "url": {"tables", "format", *_REQUESTS},
    **{service: {"service", "measure", "since", *_REQUESTS} for service in _SERVICES},
}

Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,240}$")]


def check_address(url: str) -> str:
    if not url.lower().startswith(("http://", "https://", "${")):
        raise ValueError("it must start with http:// or https://")
    return url


def _check_url(url: str) -> str:
    try:
        return check_address(url)
    except ValueError as error:
        raise ValueError(f"{error}; for a file, set path") from None


def _check_id(series: str) -> str:
    if not re.fullmatch(r"[\w-]+", series, re.ASCII):
        raise ValueError("it must be the id of a series, such as GDPC1")
    return series


def _check_key(series: str) -> str:
    if not re.fullmatch(r"\w[\w@,.-]*[./][\w@$.+-]*[\w@$][.]*", series, re.ASCII):
        raise ValueError("it must be a dataflow and a series' key, such as EXR/M.USD.EUR.SP00.A")
    return series


def _check_path(path: object) -> object:
    if path == "" or "://" in str(path):
        raise ValueError("it must name a file or folder; for a web address, set url")
    return path


def _check_headers(headers: object) -> object:
    """Check the type here, since pydantic's error would quote a value that may be a secret."""
    if not isinstance(headers, dict) or not all(isinstance(x, str) for x in headers.values()):
        raise ValueError("it must be a table, with each value in quotes")
    return headers


Headers = Annotated[dict[str, str], BeforeValidator(_check_headers)]
SeriesKey = Annotated[str, AfterValidator(_check_key)]


class FeedSettings(Strict):
    """One feed: a watched `path`, a polled `url`, or a named series at a service such as `fred`.

    `${NAME}` in a URL or header comes from the environment.
    """

    path: Annotated[Path, BeforeValidator(_check_path)] | None = None
    url: Annotated[str, AfterValidator(_check_url)] | None = Field(default=None, repr=False)
    fred: Annotated[str, AfterValidator(_check_id)] | None = None
    ecb: SeriesKey | None = None
    eurostat: SeriesKey | None = None
    sdmx: SeriesKey | None = None

    every: Duration | None = None
    cron: Annotated[str, AfterValidator(check_cron)] | None = None
    timezone: Zone = "UTC"
    max_backoff: Duration | None = None
    stale_after: Duration = timedelta(days=100)  # long enough for quarterly data
    tables: TableSettings | None = None

    settle: Duration = timedelta(seconds=2)
    patience: Duration = timedelta(seconds=30)
    ignore: list[str] = []

    format: Literal["csv", "tsv", "json", "jsonl", "parquet", "xlsx"] | None = None
    headers: Headers = Field(default={}, repr=False)
    timeout: Duration = timedelta(minutes=1)
    max_bytes: ByteSize = Field(default=ByteSize(64 * 2**20), gt=0)

    service: Annotated[str, AfterValidator(check_address)] | None = Field(default=None, repr=False)
    measure: Measure = "level"
    since: int | None = Field(default=None, ge=1776, le=9000)  # the first year

    @property
    def kind(self) -> str:
        """The name of the setting that gives the feed's source: `path`, `url`, `fred` and so on."""
        return next(kind for kind in _OPTIONS if getattr(self, kind))

    @property
    def series(self) -> str:
        """The series' name at its service, or "" for a path or a URL."""
        return getattr(self, self.kind) if self.kind in _SERVICES else ""

    @property
    def interval(self) -> timedelta:
        return self.every or timedelta(seconds=2 if self.path else 900)

    @property
    def longest_backoff(self) -> timedelta:
        return self.max_backoff or timedelta(seconds=10 if self.path else 3_600)

    def starting_from(self, folder: Path) -> Self:
        """Return these settings, with a relative path taken to start from `folder`."""
        path = self.path and (folder / self.path.expanduser()).absolute()
        return self.model_copy(update={"path": path})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _OPTIONS) != 1:
            names = ", ".join(_SERVICES)
            raise ValueError(f"a feed needs either a path or a url, or else one of {names}")
        if self.sdmx and not self.service:
            raise ValueError("sdmx needs service, the part of its address before /data/")
        if self.every and self.cron:
            raise ValueError("set every or cron, but not both")
        if "timezone" in self.model_fields_set and not self.cron:
            raise ValueError("timezone is only for a feed with a cron expression")
        for name in sorted(self.model_fields_set - _OPTIONS[self.kind]):
            if kinds := [kind for kind, options in _OPTIONS.items() if name in options]:
                wording = (f"a {kind}" if kind in ("path", "url") else kind for kind in kinds)
                raise ValueError(f"{name} is only for a feed with {' or '.join(wording)}")
        return self


class WebhookSettings(Strict):
    """Where to post forecasts that have moved.

    `${NAME}` in the URL, the secret or a header comes from the environment.
    """

    url: Annotated[str, AfterValidator(check_address)] = Field(repr=False)
    secret: SecretStr
    min_move: float = Field(default=0, ge=0, allow_inf_nan=False)  # in the stream's units
    streams: Names = Field(default=["*"], min_length=1)
    combiners: Names = []  # by default `auto`, or else a stream's first
    headers: Headers = Field(default={}, repr=False)
    timeout: Duration = timedelta(seconds=30)
    max_backoff: Duration = timedelta(minutes=5)


def _check_options(options: object) -> object:
    """Check the type here, since pydantic's error would quote a value that may be a secret."""
    if not isinstance(options, dict) or not all(
        isinstance(each, str | int | float) for each in options.values()
    ):
        raise ValueError('it must be a table, with names in quotes: "security.protocol" = "SSL"')
    return options


class KafkaSettings(Strict):
    """The topics to read and write. `${NAME}` in an option comes from the environment."""

    brokers: str = Field(min_length=1)
    events: Topic | None = None
    forecasts: Topic | None = None
    dead_letters: Topic | None = None
    partitions: Annotated[list[Annotated[int, Field(ge=0)]], AfterValidator(distinct)] = []
    consumer_group: str = Field("densecast", min_length=1)
    stale_after: Duration = timedelta(days=100)
    options: Annotated[dict[str, str | bool | int | float], BeforeValidator(_check_options)] = (
        Field({}, repr=False)
    )

    @property
    def dead_letter_topic(self) -> str:
        return self.dead_letters or f"{self.events}.dead"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.events or self.forecasts):
            raise ValueError("name a topic for events, or for forecasts, or both")
        if not self.events and (self.partitions or self.dead_letters):
            raise ValueError("partitions and dead_letters need a topic for events")
        if self.events in (self.forecasts, self.dead_letter_topic):
            raise ValueError("events must not name a topic that the daemon writes to")
        return self
