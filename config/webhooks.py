"""Where the daemon posts a forecast that has moved."""

from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator, Field, SecretStr

from .densities import Strict
from .durations import Duration
from .feeds import Headers, check_address
from .names import Names


class WebhookSettings(Strict):
    """`${NAME}` in the URL, the secret or a header is from the environment."""

    url: Annotated[str, AfterValidator(check_address)] = Field(repr=False)
    secret: SecretStr
    min_move: float = Field(default=0, ge=0, allow_inf_nan=False)  # in the stream's units
    streams: Names = Field(default=["*"], min_length=1)
    combiners: Names = []  # by default `auto`, or else a stream's first
    headers: Headers = Field(default={}, repr=False)
    timeout: Duration = timedelta(seconds=30)
    max_backoff: Duration = timedelta(minutes=5)
