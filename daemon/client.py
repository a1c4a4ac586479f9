"""A small client for a running daemon."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Self

import httpx
from pydantic import BaseModel

from ..config import InputError, Problem

DEFAULT_URL = "http://127.0.0.1:8750"
ADDRESS_FILE = "daemon.url"
"""In the data folder, while a daemon runs."""

Row = dict[str, Any]


class DaemonError(RuntimeError):
    """The daemon could not be started or reached, or refused for a reason other than bad input."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """Bad input raises `InputError`, and any other failure `DaemonError`.

    The token defaults to `DENSECAST_TOKEN`. A `timeout` of None waits as long as the work takes.
    """

    def __init__(
        self, url: str = DEFAULT_URL, token: str | None = None, timeout: float | None = None
    ) -> None:
        self.url = url if "://" in url else f"http://{url}"
        token = token or os.environ.get("DENSECAST_TOKEN")
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers={b"Authorization": f"Bearer {token}".encode()} if token else {},
                timeout=httpx.Timeout(timeout, connect=10),
                trust_env=httpx.URL(self.url).host not in ("127.0.0.1", "::1", "localhost"),
            )
        except httpx.InvalidURL as error:
            raise InputError(f"{url!r} is not a URL: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def send(
        self,
        events: Mapping[str, Any] | BaseModel | Iterable[Mapping[str, Any] | BaseModel],
        *,
        history: bool = False,
        wait: bool = False,
    ) -> Row:
        """Post one event or several, and return `accepted`, `duplicates` and `seq`."""
        listed = [events] if isinstance(events, Mapping | BaseModel) else list(events)
        body = json.dumps(listed, default=_plain)
        return self._call("POST", "/v1/events", body, history=history, wait=wait)

    def latest(self, stream: str | None = None, combiner: str | None = None) -> list[Row]:
        return self._call("GET", "/v1/forecasts/latest", stream=stream, combiner=combiner)

    def forecasts(
        self, stream: str, period: str | int | None = None, as_of: str | date | None = None
    ) -> list[Row]:
        """The versions that had been issued by `as_of`, oldest first."""
        return self._call("GET", "/v1/forecasts", stream=stream, period=period, as_of=as_of)

    def density(
        self,
        stream: str,
        period: str | int,
        *,
        horizon: int | None = None,
        combiner: str | None = None,
        variable: str | None = None,
        given: Mapping[str, float] | None = None,
        draws: int | None = None,
        quantiles: Sequence[float] = (),
        cdf: Sequence[float] = (),
        seed: int = 0,
    ) -> list[Row]:
        """A row for each horizon and combiner of a period that is still open.

        `given` is a scenario: values of some variables, on which the others are conditioned.
        """
        which = {"stream": stream, "period": period, "horizon": horizon, "combiner": combiner}
        what = {"draws": draws, "quantiles": list(quantiles), "cdf": list(cdf), "seed": seed}
        scenario = [f"{name}:{value}" for name, value in (given or {}).items()]
        path = "/v1/forecasts/density"
        return self._call("GET", path, None, variable=variable, given=scenario, **which, **what)

    def streams(self) -> list[Row]:
        return self._call("GET", "/v1/streams")

    def verify(self) -> list[Row]:
        return self._call("POST", "/v1/verify")

    def _call(self, method: str, path: str, body: str | None = None, **parameters: Any) -> Any:
        given = {name: value for name, value in parameters.items() if value is not None}
        try:
            response = self._http.request(method, path, content=body, params=given)
        except httpx.HTTPError as error:
            raise DaemonError(f"cannot reach a daemon at {self.url}: {error}") from None
        try:
            answer = response.json()
            if response.is_success:
                return answer
            if response.status_code == 422:
                problems = [Problem(**problem) for problem in answer["problems"]]
            else:
                raise DaemonError(f"{self.url} refused: {answer['detail']}", response.status_code)
        except (ValueError, KeyError, TypeError):
            status = response.status_code
            raise DaemonError(f"{self.url} gave an unexpected answer ({status})", status) from None
        raise InputError(problems)


def address(host: str, port: int) -> str:
    """The URL at which this machine reaches a daemon that listens there."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _plain(value: Any) -> Any:
    """The JSON form of an event model, a date, or a NumPy value."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else str(value)
