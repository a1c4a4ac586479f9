"""A small client for a running daemon."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel

from ..config import InputError, Problem
from ..config.access import clean_token, is_loopback
from ..store.files import drafting
from .outlook.choices import Given, write_given

if TYPE_CHECKING:  # these are slow to import, and most commands call no daemon
    import ssl

    import httpx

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
    """A connection to a daemon. Bad input raises `InputError`, and any other failure `DaemonError`.

    Args:
        url: The daemon's address.
        token: By default, `DENSECAST_TOKEN`.
        timeout: In seconds. None waits as long as the work takes.
        ca: A PEM file of the authorities to trust. By default, `DENSECAST_TLS_CA`.
        patience: For how many seconds to go on trying a daemon that says when to try again.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        timeout: float | None = None,
        *,
        ca: str | Path | None = None,
        patience: float = 60,
    ) -> None:
        import httpx

        self.url, self.patience = url if "://" in url else f"http://{url}", patience
        token = token or os.environ.get("DENSECAST_TOKEN")
        ca = ca or os.environ.get("DENSECAST_TLS_CA")
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers=_bearing(token) if token else {},
                verify=_trusting(ca) if ca else True,
                timeout=httpx.Timeout(timeout, connect=10),
                trust_env=not is_loopback(httpx.URL(self.url).host),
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
        hub: Mapping[str, Any] | None = None,
    ) -> Row:
        """Post one event or several, and return `accepted`, `duplicates` and `seq`.

        `hub` gives, for each target, the `levels`, `lower` and `upper` that its hub has set.
        """
        listed = [events] if isinstance(events, Mapping | BaseModel) else list(events)
        body = json.dumps(listed, default=_plain)
        rules = json.dumps(hub, default=_plain, separators=(",", ":")) if hub else None
        return self._call("POST", "/v1/events", body, history=history, wait=wait, hub=rules)

    def issued(self, stream: str) -> list[Row]:
        """The whole density of each of a stream's versions that may be final, packed."""
        return self._call("GET", "/v1/forecasts/issued", stream=stream)

    def latest(self, stream: str | None = None, combiner: str | None = None) -> list[Row]:
        return self._call("GET", "/v1/forecasts/latest", stream=stream, combiner=combiner)

    def open(self, stream: str | None = None, combiner: str | None = None) -> list[Row]:
        """The newest version, at any horizon, of each period that has no outcome yet."""
        return self._call("GET", "/v1/forecasts/open", stream=stream, combiner=combiner)

    def explain(
        self,
        stream: str,
        period: str | int | None = None,
        *,
        since: str | date | None = None,
        until: str | date | None = None,
        combiner: str | None = None,
        variable: str | None = None,
    ) -> list[Row]:
        """For each variable, a forecast's move and its `parts`, largest first.

        By default it is `auto`'s move for the first open period, from its first version to now.
        """
        which = {"stream": stream, "period": period, "combiner": combiner, "variable": variable}
        return self._call("GET", "/v1/forecasts/explain", None, since=since, until=until, **which)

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

    def paths(
        self,
        stream: str,
        span: str | int | None = None,
        *,
        combiner: str | None = None,
        variable: str | None = None,
        given: Given | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> list[Row]:
        """A row for each combiner and variable: the open `periods`, and joint `draws` over them.

        A `span` is a period such as `2026` or `2026-03-01`, or a range such as `2026Q2..2027Q1`.
        `given` is a scenario, such as `{"rate": 0.1}` throughout or `{"rate": [0.1, None, 0.5]}`.
        """
        which = {"stream": stream, "span": span, "combiner": combiner, "variable": variable}
        return self._call(
            "GET",
            "/v1/forecasts/paths",
            None,
            given=write_given(given),
            draws=draws,
            seed=seed,
            **which,
        )

    def aggregate(
        self,
        stream: str,
        span: str | int | None = None,
        statistic: str = "mean",
        *,
        values: str | None = None,
        above: float | None = None,
        below: float | None = None,
        quantiles: Sequence[float] = (),
        combiner: str | None = None,
        variable: str | None = None,
        given: Given | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> list[Row]:
        """A span's `sum`, `mean`, `min`, `max`, `growth` or `average_growth`, for each combiner.

        Observed periods are filled in. Growth is in percent, and must be told what the stream's
        `values` are, such as `annualised`. `above` and `below` add a `probability`.
        """
        which = {"stream": stream, "span": span, "combiner": combiner, "variable": variable}
        what = {"statistic": statistic, "values": values, "quantiles": list(quantiles)}
        rest = {"above": above, "below": below, "draws": draws, "seed": seed}
        return self._call(
            "GET",
            "/v1/forecasts/aggregate",
            None,
            given=write_given(given),
            **which,
            **what,
            **rest,
        )

    def probability(
        self,
        stream: str,
        span: str | int | None = None,
        *,
        above: float | None = None,
        below: float | None = None,
        running: int = 1,
        combiner: str | None = None,
        variable: str | None = None,
        given: Given | None = None,
        draws: int | None = None,
        seed: int = 0,
    ) -> list[Row]:
        """For each combiner, the chance of values within bounds for `running` periods of a span."""
        which = {"stream": stream, "span": span, "combiner": combiner, "variable": variable}
        what = {"above": above, "below": below, "running": running, "draws": draws, "seed": seed}
        return self._call(
            "GET", "/v1/forecasts/probability", None, given=write_given(given), **which, **what
        )

    def health(self) -> Row:
        """The daemon's own `health`, its `troubles`, and its `backlog` of events."""
        return self._call("GET", "/v1/health")

    def streams(self) -> list[Row]:
        return self._call("GET", "/v1/streams")

    def delete(self, stream: str) -> Row:
        """Remove a stream for good, with its events and all that was issued."""
        return self._call("DELETE", "/v1/streams", stream=stream)

    def rename(self, stream: str, to: str) -> Row:
        """Give a stream another name. The answer has its `group`, which may have changed."""
        return self._call("POST", "/v1/streams/rename", stream=stream, to=to)

    def feeds(self) -> list[Row]:
        return self._call("GET", "/v1/feeds")

    def verify(self) -> list[Row]:
        return self._call("POST", "/v1/verify")

    def backup(self, file: str | Path) -> None:
        """Download the whole store into one file, which appears only once it is complete."""
        import httpx

        try:
            with self._http.stream("POST", "/v1/backup") as response:
                if not response.is_success:
                    response.read()
                    self._answer(response)
                with drafting(Path(file)) as draft, draft.open("wb") as sink:
                    sink.writelines(response.iter_bytes())
        except httpx.HTTPError as error:
            raise self._unreachable(error) from None

    def _call(self, method: str, path: str, body: str | None = None, **parameters: Any) -> Any:
        given = {name: value for name, value in parameters.items() if value is not None}
        return self._answer(self._request(method, path, body, given))

    def _answer(self, response: "httpx.Response") -> Any:
        try:
            answer = response.json()
            if response.is_success:
                return answer
            if response.status_code == 401:
                why = "the token is missing or wrong; set DENSECAST_TOKEN"
                raise DaemonError(f"{self.url} refused: {why}", 401)
            if response.status_code == 422:
                problems = [Problem(**problem) for problem in answer["problems"]]
            else:
                raise DaemonError(f"{self.url} refused: {answer['detail']}", response.status_code)
        except (ValueError, KeyError, TypeError):
            status = response.status_code
            raise DaemonError(f"{self.url} gave an unexpected answer ({status})", status) from None
        raise InputError(problems)

    def _request(self, method: str, path: str, body: str | None, given: Row) -> "httpx.Response":
        import httpx

        waited = 0.0
        while True:
            try:
                response = self._http.request(method, path, content=body, params=given)
            except httpx.HTTPError as error:
                raise self._unreachable(error) from None
            pause = response.headers.get("retry-after", "")
            if response.status_code not in (429, 503) or not pause.isdecimal():
                return response
            if (waited := waited + max(float(pause), 1)) > self.patience:
                return response
            sleep(max(float(pause), 1))

    def _unreachable(self, error: "httpx.HTTPError") -> DaemonError:
        hint = "; name its authority with tls_ca" if "CERTIFICATE" in str(error) else ""
        return DaemonError(f"cannot reach a daemon at {self.url}: {error}{hint}")


def address(host: str, port: int, tls: bool = False) -> str:
    """The URL at which this machine reaches a daemon that listens there."""
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def _bearing(token: str) -> dict[bytes, bytes]:
    try:
        return {b"Authorization": f"Bearer {clean_token(token)}".encode()}
    except ValueError as error:
        raise InputError(str(error)) from None


def _trusting(ca: str | Path) -> "ssl.SSLContext":
    import ssl

    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        reason = (
            "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        )
        raise InputError(f"tls_ca: cannot use {ca}: {reason}") from None


def _plain(value: Any) -> Any:
    """The JSON form of an event model, a date, or a NumPy value."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else str(value)
