"""The topics that a daemon reads and writes."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .densities import Strict
from .durations import Duration
from .names import distinct

Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,240}$")]


def _check_options(options: object) -> object:
    """The usual error would quote a value, which may be a secret."""
    if not isinstance(options, dict) or not all(
        isinstance(each, str | int | float) for each in options.values()
    ):
        raise ValueError('it must be a table, with names in quotes: "security.protocol" = "SSL"')
    return options


class KafkaSettings(Strict):
    """`${NAME}` in an option is from the environment."""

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
