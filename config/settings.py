"""The daemon's settings, from a TOML file, the environment and flags."""

import os
import re
import tomllib
from collections.abc import Mapping
from datetime import date, timedelta
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from .access import AccessSettings
from .densities import Number, Strict
from .errors import InputError, Problem, explain
from .events import Horizon
from .feeds import FeedSettings, KafkaSettings, WebhookSettings
from .hubs import HubRules
from .names import Name, Names, distinct, split
from .tables import TableSettings
from .times import Duration
from .zones import TimeOfDay, Zone

HUB_LEVELS = (0.01, 0.025, *(round(0.05 * i, 2) for i in range(1, 20)), 0.975, 0.99)

TransformName = Literal["none", "log", "log1p", "sqrt", "logit"]


class CapacitySettings(Strict):
    """The limits that an operator can change. The fixed ones are in `limits`."""

    # One request
    max_body_bytes: int = Field(16 * 2**20, ge=1_024)
    max_request_events: int = Field(200_000, ge=1)
    # The store, and each stream in it
    max_streams: int = Field(100_000, ge=1)
    max_agents: int = Field(1_000, ge=1)
    max_horizons: int = Field(1_000, ge=1)
    max_variables: int = Field(1_000, ge=1)
    max_gap: int = Field(1_000_000, ge=1)
    # Each token
    max_request_rate: float = Field(2_000, ge=0.001, le=1e9)
    max_pending_requests: int = Field(1_000, ge=1)
    max_pending_bytes: int = Field(128 * 2**20, ge=1)
    # The daemon
    max_backlog: int = Field(1_000_000, ge=1)
    min_free_bytes: int = Field(64 * 2**20, ge=0)
    max_subscribers: int = Field(256, ge=0)
    stall_timeout: Duration = timedelta(minutes=1)


def _outcome(value: object) -> object:
    if value in ("latest", "first"):
        return value
    if str(value).isdecimal():
        return int(str(value))
    raise ValueError(f"{value!r} must be 'latest', 'first' or a number of periods")


Levels = Annotated[
    list[Annotated[float, Field(gt=0, lt=1)]],
    BeforeValidator(split),
    AfterValidator(lambda levels: sorted(set(levels))),
    Field(min_length=1, max_length=1_000),
]
Horizons = Annotated[
    list[Annotated[Horizon, Field(strict=False, ge=0)]],
    BeforeValidator(split),
    AfterValidator(distinct),
]


class StreamSettings(Strict):
    """The settings that shape one stream's results.

    The log records them, so a replay needs no file.
    """

    combiners: Names = Field(["auto", "bps", "equal_pool"], min_length=1)
    agents: Names = []
    benchmarks: Names = []
    leave_out: dict[date, Names] = {}  # agents, by the day of their forecasts
    designated_only: bool = False
    hub: HubRules | None = None
    horizons: Horizons = [1]
    predictors: Names = []
    predictor_groups: Annotated[int, Field(ge=0, le=50)] | dict[Name, Names] = 0
    group: Name | None = None
    frequency: Literal["integer", "year", "quarter", "month", "day", "second"] | None = None
    multivariate: bool | None = None
    timezone: Zone | None = None  # of times that state none, and of days
    day_ahead: TimeOfDay | None = None  # when forecasts without a time were issued
    transform: TransformName = "none"
    lower: Number | None = Field(None, strict=False)
    upper: Number | None = Field(None, strict=False)
    infer_counts: bool = True
    outcome: Annotated[Literal["latest", "first"] | int, BeforeValidator(_outcome)] = "latest"
    min_agents: int = Field(1, ge=1)
    max_age: Duration | None = None
    by_lead: bool = True
    levels: Levels = list(HUB_LEVELS)
    seed: int = Field(0, ge=0)
    combiner: dict[Name, dict[str, Any]] = {}
    agent: dict[Name, dict[str, Any]] = {}

    def with_group_agents(self) -> Self:
        """Return these settings with a `dlm` agent added for each group of predictors."""
        groups = self.predictor_groups
        everything = self.predictors or ["*"]
        tables: dict[str, dict[str, Any]] = (
            {name: {"predictors": patterns} for name, patterns in groups.items()}
            if isinstance(groups, dict)
            else {
                f"cluster_{number}": {"predictors": everything, "cluster": [number, groups]}
                for number in range(1, groups + 1)
            }
        )
        base = self.agent.get("dlm", {}) | {"method": "dlm"}
        agent = self.agent | {n: base | own | self.agent.get(n, {}) for n, own in tables.items()}
        return self.model_copy(update={"agents": distinct([*self.agents, *tables]), "agent": agent})

    def in_hub(self, rules: HubRules | None) -> Self:
        """Return these settings with a hub's rules applied.

        A `hub` that the user set takes priority.
        """
        if (rules := self.hub or rules) is None:
            return self
        benchmarks = distinct([*self.benchmarks, *rules.undesignated * self.designated_only])
        return self.model_copy(update={"hub": rules, "benchmarks": benchmarks})

    def group_of(self, stream: str) -> str:
        """Return a stream's group: a name that ends in `/`, or the stream's own if it is alone."""
        if self.group is not None:
            return self.group.removesuffix("/") + "/"
        return stream[: stream.rfind("/") + 1] or stream

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower is {self.lower:g}; it must be below upper, {self.upper:g}")
        if self.transform != "none" and self.upper is not None and self.upper <= 0:
            raise ValueError(f"upper is {self.upper:g}; under {self.transform} it must be above 0")
        if self.transform == "logit" and self.lower is not None and self.lower >= 1:
            raise ValueError(f"lower is {self.lower:g}; under logit it must be below 1")
        return self


class Settings(CapacitySettings, AccessSettings, StreamSettings):
    """The process's settings, the defaults for every stream, and exceptions by pattern."""

    data: Path = Path("densecast-data")
    published_path: str | None = None
    threads: int = Field(2, ge=1, le=1_024)
    dask: str | None = Field(None, min_length=1)
    refit_interval: Duration = timedelta(hours=1)
    idle_after: Duration = timedelta(minutes=10)
    retention: Duration | None = None
    max_loaded_streams: int = Field(256, ge=1)
    max_metric_streams: int = Field(200, ge=0)
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    tables: TableSettings = TableSettings()
    feed: dict[Name, FeedSettings] = {}
    kafka: KafkaSettings | None = None
    webhook: dict[Name, WebhookSettings] = {}
    stream: dict[str, dict[str, Any]] = {}

    def about(self, single_stream: str | None) -> Self:
        """Return these settings with `tables.single_stream` set, unless the argument is None."""
        if single_stream is None:
            return self
        tables = self.tables.model_dump() | {"single_stream": single_stream}
        return self.model_copy(update={"tables": load_settings(None, {}, tables=tables).tables})

    def zone_of(self, stream: str) -> str | None:
        """Return a stream's `timezone`, more cheaply than `for_stream` does."""
        tables = (own for pattern, own in self.stream.items() if matches(stream, pattern))
        return [self.timezone, *(own["timezone"] for own in tables if "timezone" in own)][-1]

    def for_stream(self, name: str) -> StreamSettings:
        """Return the defaults, overridden in order by each `[stream."pattern"]` that matches."""
        values = {field: getattr(self, field) for field in StreamSettings.model_fields}
        for pattern, overrides in self.stream.items():
            if matches(name, pattern):
                values = _merge(values, overrides)
        try:
            return StreamSettings(**values)
        except ValidationError as error:
            raise InputError(
                Problem(
                    f"for stream {name!r}, {problem.message}",
                    f"stream.{name}" + (f".{problem.field}" if problem.field else ""),
                    kind=problem.kind,
                )
                for problem in explain(error)
            ) from None


def matches(stream: str, pattern: str) -> bool:
    return stream == pattern or fnmatchcase(stream, pattern)


@lru_cache(maxsize=65_536)
def is_among(stream: str, patterns: tuple[str, ...]) -> bool:
    return any(matches(stream, pattern) for pattern in patterns)


def load_settings(
    path: Path | None = None, environment: Mapping[str, str] | None = None, **flags: object
) -> Settings:
    """Load and validate the settings, or raise an InputError that says where each mistake is.

    Args:
        path: A TOML file, if there is one.
        environment: Variables, of which `DENSECAST_*` override the file. By default, the process's.
        flags: Settings by name, which override both. Those that are None are ignored.
    """
    environment = os.environ if environment is None else environment
    variables = {
        name: value
        for name in Settings.model_fields
        if (value := environment.get(f"DENSECAST_{name.upper()}"))
    }
    given = {name: value for name, value in flags.items() if value is not None}
    values = _read_toml(path) if path else {}
    for overrides in values["stream"].values() if isinstance(values.get("stream"), dict) else ():
        for name in (*variables, *given) if isinstance(overrides, dict) else ():
            overrides.pop(name, None)
    try:
        settings = Settings.model_validate(values | variables | given)
    except ValidationError as error:
        sources = {name: f"DENSECAST_{name.upper()}" for name in variables}
        sources |= {name: f"--{name.replace('_', '-')}" for name in given}
        raise InputError(
            problem._replace(source=sources.get(str(problem.field).split(".")[0]))
            if str(problem.field).split(".")[0] in sources
            else locate(problem, path)
            for problem in map(_with_advice, explain(error))
        ) from None
    try:
        for pattern in settings.stream:
            settings.for_stream(pattern)
        _check_webhooks(settings)
    except InputError as error:
        raise InputError(locate(_with_advice(each), path) for each in error.problems) from None
    return settings


def _with_advice(problem: Problem) -> Problem:
    """Say where a misplaced setting belongs, or what a misspelt one at the top may have been."""
    if problem.kind != "extra_forbidden":
        return problem
    table, _, name = str(problem.field).rpartition(".")
    advice = ""
    if name in StreamSettings.model_fields:
        advice = ' here; put it at the top of the file, or under [stream."NAME"]'
    elif name in Settings.model_fields:
        advice = " here; put it at the top of the file"
    elif name in TableSettings.model_fields:
        advice = " here; put it under [tables]"
    elif not table and (near := get_close_matches(name, Settings.model_fields, 1, cutoff=0.75)):
        advice = f"; did you mean {near[0]}?"
    return problem._replace(message=problem.message + advice)


def _check_webhooks(settings: Settings) -> None:
    """Refuse a webhook that names a combiner which no stream publishes, as it would never post."""
    owns = [settings, *map(settings.for_stream, settings.stream)] if settings.webhook else []
    for name, webhook in settings.webhook.items():
        if unknown := set(webhook.combiners).difference(*(own.combiners for own in owns)):
            message = f"webhook {name} names {min(unknown)!r}, which is not among the combiners"
            raise InputError([Problem(message, f"webhook.{name}.combiners")])


def locate(problem: Problem, path: Path | None) -> Problem:
    """Name the line of the config file that a problem is about, as nearly as can be told."""
    if path is None:
        return problem
    text = path.read_text(encoding="utf-8-sig")
    lines = ["" if line.lstrip().startswith("#") else line for line in text.split("\n")]
    found = None
    for part in (problem.field or "").split("."):
        if not part or part.isdecimal():  # a place in a list is not a key
            continue
        key = re.compile(rf"""(^\s*|[\[.{{,]\s*)["']?{re.escape(part)}["']?\s*[=.\]]""")
        later = range(found or 0, len(lines))
        found = next((number for number in later if key.search(lines[number])), found)
    return problem._replace(source=str(path) if found is None else f"{path} line {found + 1}")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: a TOML file must be saved as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _merge(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _merge(base[key], value)
        if isinstance(value, dict) and isinstance(base.get(key), dict)
        else value
        for key, value in overrides.items()
    }
